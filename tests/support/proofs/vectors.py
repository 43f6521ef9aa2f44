"""Cases as the JSON documents of vectors/. docs/wire-format.md describes the format."""

from unittest import mock

from support import wallet_vectors
from support.proofs import tampering, witnessed
from support.proofs.breaches import BREACHES
from support.proofs.case import ALICE, ALICE_SECRET, CAMPAIGN, DOMAIN, Case, Seeded
from support.proofs.lies import LIES
from support.proofs.provers import HONEST, POOL
from support.proofs.verifiers import python_verdict
from themis_client.crypto.curve import G, hash_to_curve, keccak
from themis_client.crypto.generators import J, slot_bases
from themis_client.crypto.signing import typed_digest
from themis_client.crypto.transcript import PROTOCOL_VERSION, Transcript
from themis_client.proofs import sigma, ticket

FORMAT_VERSION = 1
# Signatures alone have no layout of a proof, and bring their own corruptions.
BUILDERS = HONEST | {"witnesses": lambda _: witnessed.batch()}


def challenges(case):
    """Those that the Python verifier draws, in order."""
    drawn, challenge = [], Transcript.challenge

    def record(transcript):
        drawn.append(challenge(transcript))
        return drawn[-1]

    with (
        mock.patch.object(Transcript, "challenge", record),
        mock.patch.object(sigma.Batch, "finish"),
    ):
        python_verdict(case)
    return drawn


def to_json(value):
    """Numbers become decimal strings, because many JSON readers round those above 2^53."""
    if isinstance(value, dict):
        return {name: to_json(child) for name, child in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(child) for child in value]
    if isinstance(value, bool | str):
        return value
    if isinstance(value, int):
        return str(value)
    return "0x" + (value if isinstance(value, bytes) else value.to_bytes()).hex()


def from_json(value):
    if isinstance(value, dict):
        return {name: from_json(child) for name, child in value.items()}
    if isinstance(value, list):
        return [from_json(child) for child in value]
    if isinstance(value, bool) or len(value) == len(CAMPAIGN):  # No other value is as long.
        return value
    return bytes.fromhex(value[2:]) if value.startswith("0x") else int(value)


def _patches(old, new):
    old, runs, start = old.ljust(len(new), b"\0"), {}, None
    for offset in range(0, len(new), 32):
        word = new[offset : offset + 32]
        if word == old[offset : offset + len(word)]:
            start = None
        else:
            start = offset if start is None else start
            runs[str(start)] = runs.get(str(start), "0x") + word.hex()
    return runs


def _changes(old, new, steps=()):
    path = ".".join(map(str, steps))
    if old == new:
        return
    if isinstance(new, dict) or (isinstance(new, list) and len(new) == len(old)):
        for step in new if isinstance(new, dict) else range(len(new)):
            yield from _changes(old[step], new[step], (*steps, step))
    elif isinstance(new, bytes) and len(old) > 128:
        yield {"path": path, "length": len(new), "patches": _patches(old, new)}
    else:
        yield {"path": path, "value": to_json(new)}


def valid_case(document):
    return Case(document["function"], from_json(document["fields"]))


def apply(case, changes):
    for change in changes:
        path = change["path"]
        if "value" in change:
            case = case.set(path, from_json(change["value"]))
            continue
        case = case.set(path, case[path][: change["length"]].ljust(change["length"], b"\0"))
        for offset, data in change["patches"].items():
            case = case.patch(path, int(offset), bytes.fromhex(data[2:]))
    return case


def _corruptions(name, case):
    if name == "witnesses":
        yield from (({"name": what}, changed) for what, _, changed in witnessed.breaches())
        return
    for lie in LIES:
        if lie.proof == name:
            yield {"name": lie.name, "fails": lie.equation}, lie.build()
    for breach in BREACHES:
        if breach.proof == name:
            yield {"name": breach.name}, breach.build()
    seen = set()
    for spot in tampering.own_spots(name, case):
        old = spot.read(case)
        values = tampering.other_values(spot.kind, old)
        if spot.kind not in seen:
            values |= tampering.malformed_values(spot.kind, old)
        for how, value in values.items() if spot.index == 0 else ():
            yield {"name": f"{spot} {how}"}, spot.write(case, value)
        seen.add(spot.kind)
    for what, changed in [*tampering.other_statements(case), *tampering.wrong_lengths(case)]:
        yield {"name": what}, changed


def _document(name):
    rng = Seeded(name)
    case = BUILDERS[name](rng)
    return {
        "function": case.kind,
        "fields": to_json(case.fields),
        "witness": to_json(case.witness),
        "randomness": to_json(rng.drawn),
        "challenges": to_json(challenges(case)),
        "invalid": [
            {**about, "changes": list(_changes(case.fields, changed.fields))}
            for about, changed in _corruptions(name, case)
        ],
    }


def _primitives():
    domain, seed = {"chainId": DOMAIN.chain_id, "verifier": DOMAIN.address}, keccak(b"seed")
    start = DOMAIN.transcript(b"label")
    states = [start, start.absorb(b"first"), start.absorb(b"first").absorb(b"")]
    digest = typed_digest(DOMAIN, b"Claim(bytes claim)", keccak(b"claim"))
    holder = {"holder": ALICE.address, "kind": 0}
    pad = {"campaign": CAMPAIGN, "dealer": 1, "seat": 3, "sharedPoint": G}
    return {
        "hashToCurve": [
            {"tag": b"tag", "data": bytes(size), "point": hash_to_curve(b"tag", bytes(size))}
            for size in (0, 1, 32, 33)
        ],
        "J": J,
        "H": {str(i): slot_bases(1, i)[0] for i in (0, 1, 255, 256, 511)},
        "transcript": {
            **domain,
            "label": b"label",
            "messages": [b"first", b""],
            "states": [transcript.state for transcript in states],
            "challenge": states[-1].challenge(),
        },
        "claimSignature": {
            **domain,
            "claim": b"claim",
            "signingKey": ALICE_SECRET,
            "digest": digest,
            "signature": ALICE.sign(digest),
        },
        "ticketMessage": {**domain, **holder, "point": ticket.message(DOMAIN, 0, ALICE.address)},
        "drawBase": {**domain, "campaign": CAMPAIGN, "seed": seed, "point": POOL.draw_base(seed)},
        "sharePad": {**domain, **pad, "pad": POOL.share_pad(1, 3, G)},
    }


def documents():
    """By file name."""
    bodies = {name: _document(name) for name in BUILDERS} | {"primitives": to_json(_primitives())}
    bodies["wallet"] = to_json(wallet_vectors.document())
    head = {"formatVersion": FORMAT_VERSION, "protocolVersion": PROTOCOL_VERSION}
    return {f"{name}.json": head | body for name, body in bodies.items()}
