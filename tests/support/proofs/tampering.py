"""Where each value of a case lies, and the ways to damage it."""

from typing import NamedTuple

from support.proofs.case import ALICE, BOB, SIGNERS
from support.proofs.folds import claims_in, head_size, heads_of
from support.proofs.verifiers import operation
from themis_client.crypto.curve import FIELD_PRIME, G2, ORDER, G, Point, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.signing import SECP256K1_ORDER, typed_digest
from themis_client.errors import DecodeError

SIZES = {"point": 64, "scalar": 32, "address": 32, "word": 32, "signature": 65}
_BY_ADDRESS = {pack(address)[12:]: key for address, key in SIGNERS.items()}


class Spot(NamedTuple):
    """One value inside a packed message."""

    path: str
    offset: int
    kind: str
    group: str
    index: int

    def __str__(self):
        return f"{self.path}: {self.group}[{self.index}]"

    def read(self, case):
        return case[self.path][self.offset : self.offset + SIZES[self.kind]]

    def write(self, case, data):
        changed = case.patch(self.path, self.offset, data)
        return changed if self.kind == "signature" else resign(changed)


def _sigma(commitments, equations, responses):
    return [
        ("commitment", "point", commitments),
        ("announcement", "point", equations),
        ("response", "scalar", responses),
    ]


def _ranged(commitments, equations, responses, degree=16):
    first, second, third = _sigma(commitments, equations, responses)
    return [first, second, ("coefficient", "point", degree), third, ("tau", "scalar", 1)]


def _notes(count):
    return _ranged(count, 2 * count, 34 * count) if count else []


def head_layout(f):
    points = {"V": 1, "R": 16, "D": 1, "Z": 1, "F": 1, "summary announcement": 4}
    return [
        ("payout", "address", 1),
        ("salt", "word", 1),
        *((name, "point", count) for name, count in points.items()),
        ("coefficient", "scalar", max(f["maxPerAd"], 15) + 1),
        ("ticket", "point", 1),
        ("signature", "signature", 1),
    ]


def _fold(f):
    n, k, degree = f["slots"], claims_in(f), max(f["maxPerAd"], 15) + 1
    rounds = [("round", "scalar", degree + 1)] * (k - 1).bit_length()
    folded = ("folded", "scalar", n + degree + 7)
    return {
        "heads": head_layout(f) * k,
        # No verifier of a fold decodes these.
        "ciphertexts": [("sum", "word", 2 * (16 + n))],
        "proof": [("W", "point", k), *rounds, folded, *_sigma(0, 5, n + 3)],
    }


def layouts(f):
    """For each packed message, its runs of (name, type, count)."""
    signature, knowledge = [("signature", "signature", 1)], _sigma(0, 1, 1)
    match f.kind:
        case "claims":
            n = f["slots"]
            points = {"U": 1, "V": 1, "D": 1, "R": 16, "E": 16, "B": n}
            claim = [("payout", "address", 1), ("salt", "word", 1)]
            claim += [(name, "point", count) for name, count in points.items()]
            claim += _ranged(0, 6, n + 70, max(f["maxPerAd"], 15) + 1)
            return {
                "submissions.0.claim": [*claim, ("ticket", "point", 1), *signature],
                "submissions.0.aggregate": _sigma(2, 3, n + 2) if f["sealedPolicy"] else [],
            }
        case "fold":
            return _fold(f)
        case "prices":
            return {"proof": _ranged(8, 8, 8 * f["slots"] + 8)}
        case "payment":
            return {"proof": _sigma(1, 3, 3), "signature": signature}
        case "complaint":
            return {"proof": _sigma(0, 2, 1), "signature": signature}
        case "foldedComplaint":
            return {"proof": knowledge, "signature": signature}
        case "coveredBill":
            return {"proof": _sigma(1, 3, len(f["counts"]) + 2), "refundProof": _notes(1)}
        case "openedBill":
            return {"proof": _sigma(1, 3, len(f["counts"]) + 2)}
        case "joinSplit":
            signatures = {f"signatures.{i}": signature for i in range(len(f["inputs"]))}
            return {"proof": knowledge + _notes(len(f["outputs"])), **signatures}
        case "deal":
            body = [("commitment", "point", f["threshold"]), ("ephemeral key", "point", 1)]
            return {"proof": [*body, ("share", "scalar", f["seats"]), *knowledge, *knowledge]}
        case "tally" | "ticket":
            return {}
    return {"proof": _sigma(0, {"draw": 2, "dispute": 2, "share": 17}.get(f.kind, 1), 1)}


def spots(case):
    found = []
    for path, runs in layouts(case).items():
        offset, seen = 0, {}
        for group, kind, count in runs:
            for _ in range(count):
                seen[group] = seen.get(group, -1) + 1
                found.append(Spot(path, offset, kind, group, seen[group]))
                offset += SIZES[kind]
        assert offset == len(case[path]), f"the layout of {path} leaves bytes out"
    return found


def own_spots(name, case):
    """The aggregate's case holds a claim, which has a case of its own."""
    return [
        spot
        for spot in spots(case)
        if name != "aggregate" or "aggregate" in spot.path or spot.group == "ticket"
    ]


def spot(case, group, index=0, path=""):
    return next(s for s in spots(case) if (s.group, s.index) == (group, index) and path in s.path)


def resign(f):
    """Sign again, so that a signature does not hide whether the proof itself is checked."""
    if f.kind == "claims":
        for i, entry in enumerate(f["submissions"]):
            body = entry["claim"][:-65]
            key = BOB if body[12:32] == pack(BOB.address)[12:] else ALICE
            digest = typed_digest(f.domain, b"Claim(bytes claim)", keccak(body))
            f = f.set(f"submissions.{i}.claim", body + key.sign(digest))
    elif f.kind == "fold":
        for j, head in enumerate(heads_of(f)):
            key = _BY_ADDRESS.get(head[12:32], ALICE)
            digest = typed_digest(f.domain, b"Summary(bytes head)", keccak(head[:-65]))
            f = f.patch("heads", (j + 1) * head_size(f) - 65, key.sign(digest))
    elif f.kind in ("payment", "complaint", "foldedComplaint"):
        message = [b"PaymentRequest(bytes proof)"]
        if f.kind != "payment":
            message = [b"Complaint(uint32 reward,bytes proof)", f["reward"]]
        digest = typed_digest(f.domain, *message, keccak(f["proof"]))
        f = f.set("signature", SIGNERS[f["payout"]].sign(digest))
    elif f.kind == "joinSplit":
        try:
            digest = operation(f).signing_digest(f.domain)
        except DecodeError:  # The probe checks the proof before the signatures.
            return f
        f = f.set("signatures", [SIGNERS[note["owner"]].sign(digest) for note in f["inputs"]])
    return f


def _added(data, position, amount):
    word = int.from_bytes(data[position : position + 32]) + amount
    return data[:position] + word.to_bytes(32) + data[position + 32 :]


def other_values(kind, data):
    """Well-formed values that differ from `data`."""
    match kind:
        case "point":
            identity = {"as the identity": bytes(64)} if any(data) else {}
            return {"plus G": (Point.from_bytes(data) + G).to_bytes(), **identity}
        case "address":
            return {"as another address": pack(BOB.address)}
        case "signature":
            high = SECP256K1_ORDER - int.from_bytes(data[32:64])
            return {
                "with r changed": _added(data, 0, 1),
                "with s changed": _added(data, 32, 1),
                "with the other v": data[:64] + bytes([55 - data[64]]),
                "with v of 0 or 1": data[:64] + bytes([data[64] - 27]),
                "with high s": data[:32] + high.to_bytes(32) + bytes([55 - data[64]]),
                "as zeros": bytes(65),
            }
    return {"plus 1": _added(data, 0, 1)}


def malformed_values(kind, data):
    match kind:
        case "point":
            return {
                "off the curve": _added(data, 32, 1),
                "with x plus p": _added(data, 0, FIELD_PRIME),
                "with y plus p": _added(data, 32, FIELD_PRIME),
            }
        case "scalar":
            return {"plus q": _added(data, 0, ORDER)}
        case "address":
            return {"with high bits": _added(data, 0, 1 << 160)}
    return {}


def wrong_lengths(case):
    for path, runs in layouts(case).items():
        if not runs:
            continue
        data = case[path]
        changes = {"a byte short": data[:-1], "a word short": data[:-32], "empty": b""}
        changes |= {"a byte long": data + bytes(1), "a word long": data + bytes(32)}
        for name, wrong in changes.items():
            changed = case.set(path, wrong)
            keep = "signature" in path or path.endswith("claim")
            yield f"{path} {name}", changed if keep else resign(changed)


def statement(case):
    return {path: value for path, value in case.leaves().items() if path not in layouts(case)}


# A tally is a public opening: it is true on any chain, and under any higher limit.
_UNBOUND = {("tally", "chainId"), ("tally", "verifier"), ("tally", "maxCount")}


def other_statements(case):
    """The same proof under each statement that differs in one value."""
    for path, value in statement(case).items():
        if (case.kind, path) in _UNBOUND:
            continue
        if path == "sealedPolicy" and value:
            continue  # A claim is the same under both policies.
        if isinstance(value, bool):
            other = not value
        elif isinstance(value, int):
            other = 1 - value if path == "kind" else value + 1
        elif isinstance(value, str):
            other = ALICE.address if value == BOB.address else BOB.address
        elif len(value) == 64:
            other = Point.from_bytes(value) + G
        else:
            other = G2 if len(value) == 128 else bytes([value[0] ^ 1]) + value[1:]
        yield f"another {path}", resign(case.set(path, other))
