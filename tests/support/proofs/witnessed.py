"""A batch with the signatures of its facilitator and witnesses, and the ways to get those wrong."""

from functools import cache

from support.proofs import folds
from support.proofs.case import ALICE, BOB, Case
from support.proofs.tampering import other_values
from support.proofs.verifiers import fold_statement
from themis_client.crypto.curve import G, Point, keccak
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.crypto.signing import SECP256K1_ORDER, SigningKey, typed_digest
from themis_client.proofs import witnesses

FACILITATOR_SECRET, VALIDATOR_SECRETS = 0xFAC, list(range(1, 33))
FACILITATOR = SigningKey(FACILITATOR_SECRET)
# In the registry's order, which is not that of their addresses.
VALIDATORS = [SigningKey(number) for number in VALIDATOR_SECRETS]


@cache
def _unsigned():
    t = folds.terms()
    made = folds.summarise(t)
    parts = {"heads": made.head, "ciphertexts": folds.sums_of([made])}
    return Case.of("witnesses", {}, **t.fields, **parts)


def digest_of(case):
    return witnesses.digest(fold_statement(case), case["heads"], case["ciphertexts"])


def batch(validators=5, signers=VALIDATORS[:3], facilitator=FACILITATOR):
    case, digest = _unsigned(), digest_of(_unsigned())
    by_witness = {key.address: key.sign(digest) for key in signers}
    fields = {
        "signatures": witnesses.join(facilitator.sign(digest), by_witness),
        "facilitator": FACILITATOR.address,
        "validators": [key.address for key in VALIDATORS[:validators]],
    }
    known = {"facilitatorKey": FACILITATOR_SECRET, "validatorKeys": VALIDATOR_SECRETS[:validators]}
    return Case("witnesses", case.fields | fields, known)


def signatures_of(case):
    return [case["signatures"][i : i + 65] for i in range(0, len(case["signatures"]), 65)]


def _other(value):
    if isinstance(value, int):
        return value + 1
    if isinstance(value, str):
        return BOB.address
    return Point.from_bytes(value) + G if len(value) == 64 else value[:-1] + bytes([value[-1] ^ 1])


def _second_signature(key, digest):
    """Another valid one by the same key: ECDSA lets its signer choose the nonce, here 1."""
    r = int.from_bytes(SigningKey(1).public[:32])
    s = (int.from_bytes(digest) + r * VALIDATOR_SECRETS[VALIDATORS.index(key)]) % SECP256K1_ORDER
    low = min(s, SECP256K1_ORDER - s)
    return r.to_bytes(32) + low.to_bytes(32) + bytes([27 + (low != s)])


def twice_by_one_witness():
    """The first witness's two signatures, each valid, and the last witness's."""
    case = batch()
    first = min(VALIDATORS[:3], key=lambda key: key.address.lower())
    own, a, _, c = signatures_of(case)
    return case.set("signatures", own + a + _second_signature(first, digest_of(case)) + c)


def breaches():
    """Each with its name and the contract's error."""
    case = batch()
    own, a, b, c = signatures_of(case)
    stranger = batch(signers=[*VALIDATORS[:2], ALICE])

    def signed(*signatures):
        return case.set("signatures", b"".join(signatures))

    yield "no signatures", "TooFewWitnesses", signed()
    yield "the facilitator alone", "TooFewWitnesses", signed(own)
    yield "a witness too few", "TooFewWitnesses", signed(own, a, b)
    yield "exactly half of the validators", "TooFewWitnesses", batch(validators=6)
    yield "a byte short", "WrongLength", signed(own, a, b, c[:-1])
    yield "a byte long", "WrongLength", signed(own, a, b, c, bytes(1))
    yield "a witness twice", "InvalidWitness", signed(own, a, a, c)
    yield "a witness twice, apart", "InvalidWitness", signed(own, a, b, a)
    yield "a witness twice, by two signatures", "InvalidWitness", twice_by_one_witness()
    yield "the first witnesses out of order", "InvalidWitness", signed(own, b, a, c)
    yield "the last witnesses out of order", "InvalidWitness", signed(own, a, c, b)
    yield "a stranger for a witness", "InvalidWitness", stranger
    yield "a stranger beside a majority", "InvalidWitness", batch(signers=[*VALIDATORS[:3], ALICE])
    yield (
        "the facilitator for a witness",
        "InvalidWitness",
        batch(signers=[*VALIDATORS[:2], FACILITATOR]),
    )
    yield "a stranger for the facilitator", "InvalidSignature", batch(facilitator=ALICE)
    yield "a validator for the facilitator", "InvalidSignature", batch(facilitator=VALIDATORS[3])
    yield "the facilitator last", "InvalidSignature", signed(a, b, c, own)
    blank = signed(bytes(65), a, b, c).set("facilitator", ZERO_ADDRESS)
    yield "zeros for the zero address as facilitator", "InvalidSignature", blank
    blank = signed(own, bytes(65), b, c).set("validators.4", ZERO_ADDRESS)
    yield "zeros for the zero address as validator", "InvalidWitness", blank
    for i, signature in enumerate((own, a, b, c)):
        for how, other in other_values("signature", signature).items():
            error = "InvalidWitness" if i else "InvalidSignature"
            yield f"signature {i} {how}", error, case.patch("signatures", 65 * i, other)
    for path in _unsigned().fields:
        moved = case.set(path, _other(case[path]))
        yield f"another {path}", "InvalidSignature", moved
        afresh = moved.patch("signatures", 0, FACILITATOR.sign(digest_of(moved)))
        yield f"another {path}, which the facilitator signs", "InvalidWitness", afresh
    recut = case.set("heads", case["heads"] + case["ciphertexts"][:64])
    yield (
        "a sum moved to the heads",
        "InvalidSignature",
        recut.set("ciphertexts", case["ciphertexts"][64:]),
    )
    parts = keccak(fold_statement(case).encoded), keccak(case["heads"]), keccak(case["ciphertexts"])
    request = b"WitnessRequest(bytes claims,bytes heads,bytes ciphertexts)"
    as_request = FACILITATOR.sign(typed_digest(case.domain, request, *parts))
    yield (
        "the facilitator's signature of a request",
        "InvalidSignature",
        signed(as_request, a, b, c),
    )
