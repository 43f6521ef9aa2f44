"""Well-formed proofs of false statements. Each breaks the one equation that it names."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest import mock

from support.proofs import fold_lies
from support.proofs import provers as p
from support.proofs.case import BOB, plus
from support.proofs.provers import KEY, shifted
from support.proofs.tampering import spot
from themis_client.crypto.curve import ORDER, G
from themis_client.crypto.generators import J, slot_bases
from themis_client.crypto.polynomials import powers, to_digits
from themis_client.proofs import range_check

H = slot_bases(8)


class Lie(NamedTuple):
    proof: str  # a key of HONEST
    name: str
    equation: str
    build: Callable

    def __str__(self):
        return f"{self.proof}: {self.name}"


LIES = []


def _lie(proof, name, equation, builder=None, **options):
    LIES.append(Lie(proof, name, equation, partial(builder or p.HONEST[proof], **options)))


def _carry(index):
    """The same number, with a digit above 15."""
    return plus("digits", {index: 16, index + 1: -1})


# Its three lowest digits are 0, 1 and 0.
ROUND_KEY = KEY >> 12 << 12 | 0x010
# Under a cap of 14, a count of -2 leaves -16! at the top of F, and a digit of 16 leaves +16!.
CANCELLING = {"counts": (-2, 3, 7), "max_per_ad": 14, "key": ROUND_KEY, "witness": _carry(0)}


def claim_with_shared_powers():
    """The cancelling errors, proven as if the digits' powers of y began again at 1."""
    with mock.patch.object(range_check, "powers", lambda y, n: [*powers(y, 3), *powers(y, n - 3)]):
        return p.claim(**CANCELLING)


def _cancelling_batch():
    """τ is off by +1 in one claim and -1 in the other: under equal weights the sum is zero."""
    cases = []
    for case, error in ((p.claim(), 1), (p.claim(signer=BOB), -1)):
        tau = spot(case, "tau")
        cases.append(
            tau.write(case, ((int.from_bytes(tau.read(case)) + error) % ORDER).to_bytes(32))
        )
    return p.together(*cases)


def _second_of_two(**options):
    sealed = options.get("sealed", False)
    return p.together(p.claim(sealed=sealed), p.claim(signer=BOB, **options))


for name, equation, field, error in [
    ("a U of another key", "key", "key", G),
    ("a V of other counts", "counts", "count_commitment", H[0]),
    ("a V of another key", "counts", "count_commitment", J),
    ("a D of other digits", "digits", "digit_commitment", H[0]),
    ("a B that differs from V", "ciphertexts", "ciphertexts", {2: G}),
    ("an interaction moved between two B", "ciphertexts", "ciphertexts", {0: G, 2: -G}),
    ("an R of another nonce", "escrow keys", "escrow_keys", {15: G}),
    ("errors that cancel between two R", "escrow keys", "escrow_keys", {0: G, 1: -G}),
    ("a wrong escrowed key", "escrow", "escrow", {15: G}),
    ("errors that cancel between two E", "escrow", "escrow", {0: G, 1: -G}),
]:
    _lie("claim", name, equation, commitments=plus(field, error))
_lie("claim", "a count of -1", "claim range", counts=(2, 7, -1))
for cap in (1, 15, 16, 31):
    limits = {"max_per_ad": cap, "max_interactions": 99}
    _lie("claim", f"a count of cap + 1 at {cap}", "claim range", counts=(cap + 1, 0, 1), **limits)
_lie("claim", "a key digit of 16", "claim range", key=ROUND_KEY, witness=_carry(0))
_lie("claim", "a digit of 16 at 31", "claim range", key=ROUND_KEY, witness=_carry(0), max_per_ad=31)
_lie("claim", "too many interactions", "interactions", counts=(6, 0, 7))
_lie(
    "claim",
    "too many interactions, less a negative digit",
    "claim range",
    counts=(6, 0, 7),
    witness=plus("digits", {67: -16}),
)
_lie(
    "claim", "errors that cancel between two counts", "claim range", counts=(-1, 7, 0), max_per_ad=6
)
_lie("claim", "errors that cancel between a count and a digit", "claim range", **CANCELLING)
_lie("claim", "the same errors under shared powers", "claim range", claim_with_shared_powers)
_lie("claim", "errors that cancel between two claims", "claim range", _cancelling_batch)
_lie("claim", "a bad claim after a good one", "claim range", _second_of_two, counts=(8, 0, 0))

_lie("aggregate", "other prices", "prices", applied=lambda prices: shifted(prices, {2: -1}))
_lie("aggregate", "a wrong C", "aggregate key", errors={0: G})
_lie("aggregate", "a wrong aggregate", "aggregate", errors={1: G})
_lie(
    "aggregate",
    "a bad one after a good one",
    "aggregate",
    _second_of_two,
    sealed=True,
    errors={1: G},
)

for row in range(8):
    _lie("prices", f"row {row} on a rival's slot", f"price row {row}", errors={row: H[7]})
_lie("prices", "a first price over the limit", "price limit", values=(1001, 5))
_lie("prices", "a last price over the limit", "price limit", values=(5, 1001))
_lie("prices", "errors that cancel", "price limit", witness=plus("digits", {0: 1, 1: -1}))
for name, values, digit in [("over the limit", (5, 1001), 15), ("of -1", (-1, 5), 6)]:
    edit = plus("digits", {digit: -16})
    _lie("prices", f"a price {name}, by a digit of -1", "price range", values=values, witness=edit)

_lie("payment", "decrypted with another key", "key", key=KEY + 1, extra=-5)
_lie("payment", "an inflated reward", "decryption", extra=1)
_lie("payment", "an inflated note", "commitment", error=G)
_lie("complaint", "decrypted with another key", "decryption 0", key=KEY + 1, extra=-5)
_lie("complaint", "an inflated reward", "decryption 1", extra=1)
_lie("folded_complaint", "an inflated reward", "opening 0", extra=1)
_lie("folded_complaint", "another blinding", "opening 0", blinding=KEY)
for name, equation, build in fold_lies.LIES:
    _lie("fold", name, equation, build)

# The liar knows S, as a wholly corrupt pool does.
_lie("tally", "a count moved to another slot", "tally", errors={0: -1, 1: 1})
_lie("tally", "a count left out", "tally", errors={2: -1})
_lie("tally", "a count above the limit", "count limit", max_count=29)

for proof in ("covered_bill", "opened_bill"):
    _lie(proof, "lower prices", "prices", used=(299, 1000, 9))
    _lie(proof, "a blinding that the advertiser does not know", "bill key", blinding=KEY)
    _lie(proof, "an understated bill", "bill", extra=-1)
_lie("opened_bill", "a lower amount", "opening", lambda: p.opened_bill().set("amount", 3199))
_lie("total", "an understated total", "total 0", amount=1199)

MINUS_ONE, TWO_TO_128 = [-1] + [0] * 31, [0] * 31 + [16]
_lie("covered_bill", "a D of other digits", "note 0 digits", errors={0: H[0]})
_lie("covered_bill", "an overrun, by other digits", "note 0 value", budget=319_999)
_lie("covered_bill", "a refund of -1", "note range", budget=319_999, digits={0: MINUS_ONE})
_lie("join_split", "inflated outputs", "balance 0", made=(76, 5))
_lie("join_split", "an inflated withdrawal", "balance 0", made=(), out=101)
for note, made in enumerate([(-1, 81), (81, -1)]):
    _lie("join_split", f"a D[{note}] of other digits", f"note {note} digits", errors={note: H[0]})
    wrapped = {"made": made, "digits": {note: to_digits(-1, 32)}}
    _lie("join_split", f"output {note} negative, by other digits", f"note {note} value", **wrapped)
    _lie("join_split", f"output {note} of -1", "note range", made=made, digits={note: MINUS_ONE})
huge = {"spent": (2**127, 2**127), "made": (2**128,), "out": 0, "digits": {0: TWO_TO_128}}
_lie("join_split", "an output of 2^128", "note range", **huge)

for proof, images in {"register": 1, "draw": 2, "dispute": 2, "share": 17}.items():
    for i in range(images):
        _lie(proof, f"image {i} of an unknown logarithm", f"{proof} {i}", errors={i: J})
_lie("deal", "a rogue constant term", "deal-constant 0", body=plus("commitments", {0: J}))
_lie("deal", "a copied ephemeral key", "deal-ephemeral 0", body=plus("ephemeral_key", J))
