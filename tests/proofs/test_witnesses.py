"""Whose signatures a folded batch needs, and what a witness checks before it gives one."""

from dataclasses import replace
from functools import cache

import pytest

from support.proofs import folds, witnessed
from support.proofs.case import ALICE, BOB, CAMPAIGN, DOMAIN, plus
from support.proofs.witnessed import FACILITATOR, VALIDATORS, batch, digest_of, signatures_of
from themis_client.crypto.curve import IDENTITY, G, Point
from themis_client.crypto.encoding import pack
from themis_client.crypto.signing import signer_of
from themis_client.errors import DecodeError, ProofError
from themis_client.proofs import witnesses
from themis_client.protocol.witnessing import WitnessRequest

T = folds.terms()


@pytest.mark.parametrize("validators", [1, 2, 3, 4, 5, 6, 31, 32])
def test_a_batch_needs_more_than_half_of_the_validators_as_witnesses(both, validators):
    half = validators // 2
    for signers in (VALIDATORS[: half + 1], VALIDATORS[validators - half - 1 : validators]):
        both.accept(batch(validators, signers))
    both.accept(batch(validators, VALIDATORS[:validators]))
    python, solidity = both.refuse(batch(validators, VALIDATORS[:half]))
    assert (solidity.name, "more than half" in str(python)) == ("TooFewWitnesses", True)


def test_each_breach_of_the_witnesses_rules_is_refused(both):
    for name, error, case in witnessed.breaches():
        python, solidity = both.refuse(case, name)
        assert solidity.name == error, name
        assert isinstance(python, DecodeError) == (error == "WrongLength"), name


def test_the_witness_that_signs_twice_gives_two_valid_signatures():
    case = witnessed.twice_by_one_witness()
    _, first, second, _ = signatures_of(case)
    assert first != second
    assert signer_of(digest_of(case), first) == signer_of(digest_of(case), second) is not None


def test_a_facilitator_that_validates_counts_as_one_witness_if_it_signs_as_one(both):
    def among_validators(signers):
        return batch(3, signers).set("validators.2", FACILITATOR.address)

    both.accept(among_validators([VALIDATORS[0], FACILITATOR]))
    assert both.refuse(among_validators(VALIDATORS[:1]))[1].name == "TooFewWitnesses"


@cache
def honest():
    """What a witness is shown of three claims."""
    made = [folds.summarise(T, j) for j in range(3)]
    return made, [each.direct() for each in made], [each.head for each in made]


def sums_of(claims):
    rows = [(*c.proof.commitments.escrow, *c.proof.commitments.ciphertexts) for c in claims]
    return pack(sum(column, IDENTITY) for column in zip(*rows, strict=True))


def verify_sums(claims, heads, sums=None, t=T):
    parts = pack(claims), pack(heads), sums_of(claims) if sums is None else sums
    witnesses.verify_sums(t.statement, t.ticket_key, *parts)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_witness_takes_the_true_sums_and_no_other(count):
    _, claims, heads = (each[:count] for each in honest())
    sums = sums_of(claims)
    assert witnesses.sum_ciphertexts([pack(claim) for claim in claims], 3) == sums
    verify_sums(claims, heads)
    starts = range(0, len(sums), 64) if count == 2 else [0, len(sums) - 64]
    wrong = [
        sums[:i] + pack(Point.from_bytes(sums[i : i + 64]) + G) + sums[i + 64 :] for i in starts
    ]
    for other in [*wrong, sums[:-64], sums + bytes(64), b"", sums_of([*claims, claims[0]])]:
        with pytest.raises(ProofError, match="sums are not those"):
            verify_sums(claims, heads, other)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("field", ["payout", "salt", "count_commitment", "escrow_keys"])
def test_a_witness_refuses_a_head_that_is_not_of_its_claim(field, place):
    _, claims, heads = honest()
    m = heads[place].commitments
    other = {"payout": BOB.address, "salt": bytes(32), "count_commitment": G}
    other["escrow_keys"] = [*m.escrow_keys[:15], G]
    head = replace(heads[place], commitments=replace(m, **{field: other[field]}))
    with pytest.raises(ProofError, match="not that of its direct claim"):
        verify_sums(claims, [*heads[:place], head, *heads[place + 1 :]])


def test_a_witness_needs_one_claim_for_each_head_in_their_order():
    _, claims, heads = honest()
    with pytest.raises(ProofError, match="not that of its direct claim"):
        verify_sums(claims[::-1], heads)
    for some, others in [(claims[:2], heads), (claims, heads[:2]), ([*claims, b"\0"], heads)]:
        with pytest.raises(DecodeError, match="one direct claim for each head"):
            verify_sums(some, others, sums_of(claims))
    with pytest.raises(DecodeError, match="too short"):
        verify_sums([], [], b"")


@pytest.mark.parametrize("errors", [(1, 0, 0), (0, 0, 1), (0, 1, -1)])
@pytest.mark.parametrize(("field", "equation"), [("ciphertexts",) * 2, ("escrow",) * 2])
def test_a_witness_refuses_true_sums_of_false_claims(field, equation, errors):
    """The heads are true, and so is their fold. These are what would spoil the tally."""
    made, _, heads = honest()
    pairs = zip(made, errors, strict=True)
    claims = [each.direct(commitments=plus(field, {0: G * error})) for each, error in pairs]
    with pytest.raises(ProofError) as refusal:
        verify_sums(claims, heads)
    assert refusal.value.failed == (equation,)


def test_a_witness_checks_each_claims_signature_and_ticket():
    _, claims, heads = honest()
    with pytest.raises(ProofError, match="signature is not"):
        verify_sums([*claims[:2], replace(claims[2], signature=claims[0].signature)], heads)
    unticketed = folds.summarise(T, 2, stamp=lambda _: IDENTITY).direct()
    with pytest.raises(ProofError, match="ticket is not"):
        verify_sums([*claims[:2], unticketed], heads)


def test_a_witness_refuses_claims_that_are_escrowed_to_another_key_than_its_statements():
    s = T.statement
    other = T._replace(statement=replace(s, claim=replace(s.claim, pool_key=G)))
    made = folds.summarise(other)
    verify_sums([made.direct()], [made.head], t=other)
    with pytest.raises(ProofError, match="escrow"):
        verify_sums([made.direct()], [made.head])


def test_a_request_to_a_witness_is_the_facilitators_in_every_part():
    request = WitnessRequest.sign(DOMAIN, b"claims", b"heads", b"sums", FACILITATOR)
    request.verify_sender(FACILITATOR.address)
    changes = [{name: b"other"} for name in ("claims", "heads", "ciphertexts", "signature")]
    changes += [{"chain_id": 1}, {"campaign": CAMPAIGN}, {"claims": b"claimsh", "heads": b"eads"}]
    others = [replace(request, **change) for change in changes]
    for other in [*others, WitnessRequest.sign(DOMAIN, b"claims", b"heads", b"sums", ALICE)]:
        with pytest.raises(ProofError, match="signature is not"):
            other.verify_sender(FACILITATOR.address)
