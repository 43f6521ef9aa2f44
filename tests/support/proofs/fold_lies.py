"""Well-formed folds of false statements. Each breaks the one equation that it names."""

from functools import partial

from support.proofs.case import plus, shifted
from support.proofs.folds import counts_of, fold, fold_under_another_key
from themis_client.crypto.curve import G
from themis_client.crypto.generators import J, slot_bases
from themis_client.crypto.scalars import Scalars
from themis_client.proofs.sumcheck import Row

H = slot_bases(3)
# Places among the responses of a claim of three slots.
FIRST_RHO, W, B, S, R = 7, 22, 23, 24, 25

# What a wallet can lie about: the equation, and the options of `summarise`. The facilitator's
# check calls it "summary ...", and the contract's "folded ...".
WALLET_LIES = {
    "a V of other counts": ("counts", {"commitments": plus("count_commitment", H[0])}),
    "a V of another key": ("counts", {"commitments": plus("count_commitment", J)}),
    "a D of other digits": ("digits", {"commitments": plus("digit_commitment", H[0])}),
    "an R of another nonce": ("escrow keys", {"commitments": plus("escrow_keys", {15: G})}),
    "errors that cancel between two R": (
        "escrow keys",
        {"commitments": plus("escrow_keys", {0: G, 1: -G})},
    ),
    "an inflated Z": ("reward", {"commitments": plus("reward", G)}),
    "a Z of another w than that in D": ("reward", {"commitments": plus("reward", J)}),
    "a count of -1": ("range", {"counts": (2, 7, -1)}),
    "a count of cap + 1": ("range", {"counts": (8, 0, 1)}),
    "too many interactions": ("interactions", {"counts": (6, 0, 7)}),
    "too many interactions, less a negative digit": (
        "range",
        {"counts": (6, 0, 7), "witness": plus("digits", {3: -16})},
    ),
}
# Under a cap of 6, a first count of -1 leaves -7! in Φ, and one of 7 leaves +7!.
CANCELLING_CLAIMS = {"counts": ((-1, 0, 1), (7, 0, 1)), "campaign": {"max_per_ad": 6}}

LIES = []


def _lie(name, equation, builder=fold, **options):
    LIES.append((name, equation, partial(builder, **options)))


def by_wallet(number, claims, options):
    options, counts = dict(options), counts_of(claims)
    counts[number] = options.pop("counts", counts[number])
    return fold(counts=counts, wallets={number: options})


def padded_with(errors, weights=()):
    """A row in the place of the first that must be zero."""

    def rows(real):
        zero = Row(real[0].weights * 0, real[0].responses * 0)
        return [*real, Row(*map(Scalars.of, map(shifted, zero, (weights, errors))))]

    return rows


def bent(number, errors):
    return lambda b, polynomial: shifted(polynomial, errors if b == number else ())


def _opposite(field, error):
    return {j: {"commitments": plus(field, e)} for j, e in enumerate(error)}


for name, (equation, options) in WALLET_LIES.items():
    _lie(name, f"folded {equation}", by_wallet, number=1, claims=2, options=options)
_lie(
    "errors that cancel between two counts",
    "folded range",
    counts=((2, 0, 6), (-1, 7, 0)),
    campaign={"max_per_ad": 6},
)
for cap in (15, 31):
    carried = {0: {"witness": plus("digits", {0: 16, 1: -1})}}
    limits = {"max_per_ad": cap, "max_interactions": 25}
    _lie(
        f"a digit of 16 at {cap}",
        "folded range",
        counts=[(2, 0, 7)],
        wallets=carried,
        campaign=limits,
    )

_lie("other prices, in Q too", "prices", campaign={"applied": lambda p: shifted(p, {2: -1})})
_lie("a K of another κ", "price key", fold_under_another_key, error=J)
_lie("a note under another η", "shifts", shifts={1: 1})
_lie("an F of another η", "shifts", wallets={1: {"commitments": plus("shift_key", G)}})
_lie("an inflated note", "notes", notes={1: G})
_lie("a note that its owner cannot open", "notes", notes={0: J})
_lie("a ū of another b", "folded digits", folded=lambda u: shifted(u, {B: 1}))
_lie("a ū of another r", "folded escrow keys", folded=lambda u: shifted(u, {R: 1}))

_lie("counts whose errors cancel between two claims", "folded range", **CANCELLING_CLAIMS)
_lie(
    "interactions lent by another claim",
    "folded interactions",
    counts=((6, 0, 7), (2, 0, 7)),
    wallets={
        0: {"witness": plus("digits", dict.fromkeys(range(4), -15))},
        1: {"witness": plus("digits", {0: -1})},
    },
)
for letter, equation, field, errors in [
    ("V", "folded counts", "count_commitment", (H[0], -H[0])),
    ("D", "folded digits", "digit_commitment", (H[0], -H[0])),
    ("R", "folded escrow keys", "escrow_keys", ({0: G}, {0: -G})),
    ("Z", "folded reward", "reward", (G, -G)),
]:
    _lie(
        f"errors that cancel between two claims' {letter}",
        equation,
        wallets=_opposite(field, errors),
    )
_lie("a reward moved between two notes", "notes", notes={0: G, 1: -G})
_lie("a blinding moved between two notes", "shifts", shifts={0: 1, 1: -1})

for name, equation, field, error, place in [
    ("D", "folded digits", "digit_commitment", J, B),
    ("R", "folded escrow keys", "escrow_keys", {0: G}, R),
]:
    _lie(
        f"an error in {name} that a padded row makes up for",
        equation,
        counts=counts_of(3),
        wallets={2: {"commitments": plus(field, error)}},
        rows=padded_with({place: 1}),
    )
_lie("a weight in a padded row", "folded range", counts=counts_of(3), rows=padded_with({}, {0: 1}))

for number in range(3):
    _lie(f"a false round {number}", "folded range", counts=counts_of(5), bend=bent(number, {0: 1}))
_lie("a round with the true sum and another shape", "folded range", bend=bent(0, {0: 1, 16: -1}))
