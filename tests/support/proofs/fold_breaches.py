"""Folds whose equations hold, and which one other rule must refuse."""

from dataclasses import replace
from functools import partial
from unittest import mock

from support.proofs.case import BOB, CAMPAIGN, DOMAIN, ISSUER, WALLETS, plus
from support.proofs.folds import counts_of, fold, fold_of, heads_of, summarise, terms
from themis_client.crypto.curve import ORDER, G
from themis_client.crypto.signing import typed_digest
from themis_client.proofs import summary
from themis_client.proofs.sumcheck import Row
from themis_client.proofs.ticket import TicketKind, message

BREACHES = []


def _breach(name, error, builder=fold, **options):
    BREACHES.append((name, error, partial(builder, **options)))


def signed_wrongly(number, key=None, domain=DOMAIN, kind=b"Summary(bytes head)"):
    """The fold is made over the wrong signature, so no challenge gives it away."""
    t = terms()
    made = [summarise(t, j) for j in range(2)]
    head = made[number].head
    signature = (key or WALLETS[number]).sign(typed_digest(domain, kind, head.digest))
    made[number] = replace(made[number], head=replace(head, signature=signature))
    return fold_of(t, made)


def _ticket(domain=DOMAIN, kind=TicketKind.CLAIM, holder=WALLETS[1], key=ISSUER):
    stamp = message(domain, kind, holder.address) * key
    return fold(wallets={1: {"stamp": lambda _: stamp}})


def _ticket_errors(*errors):
    wallets = {j: {"stamp": lambda stamp, e=e: stamp + G * e} for j, e in enumerate(errors)}
    return fold(counts=counts_of(len(errors)), wallets=wallets)


def _a_round_too_many(claims):
    """A sumcheck that holds, over twice the rows."""

    def rows(real):
        zero = Row(real[0].weights * 0, real[0].responses * 0)
        return real + [zero] * (2 ** (claims - 1).bit_length())

    return fold(counts=counts_of(claims), rows=rows)


def _a_round_too_few(claims):
    case = fold(counts=counts_of(claims))
    return case.set("proof", case["proof"][: 64 * claims] + case["proof"][64 * claims + 32 * 17 :])


def _with_heads(edit):
    case = fold()
    return case.set("heads", b"".join(edit(heads_of(case))))


def _without_claims():
    case = fold(counts=counts_of(1))
    return case.set("heads", b"").set("proof", case["proof"][64:])


def unreduced_coefficient(index):
    """t + q, hashed and signed as it is sent."""
    challenges, edit = summary._challenges, plus("coefficients", {index: ORDER})

    def over_the_alias(s, commitments, announcements, coefficients):
        alias = [t % ORDER + ORDER * (n == index) for n, t in enumerate(coefficients)]
        return challenges(s, commitments, announcements, alias)

    with mock.patch.object(summary, "_challenges", over_the_alias):
        return fold(counts=counts_of(1), wallets={0: {"proof": edit}})


for number in range(2):
    _breach(
        f"head {number} signed by another",
        "InvalidSignature",
        signed_wrongly,
        number=number,
        key=BOB,
    )
for name, options in {
    "for another campaign": {"domain": replace(DOMAIN, address=CAMPAIGN)},
    "for another chain": {"domain": replace(DOMAIN, chain_id=1)},
    "as a direct claim": {"kind": b"Claim(bytes claim)"},
}.items():
    _breach(f"a head signed {name}", "InvalidSignature", signed_wrongly, number=1, **options)

for name, options in {
    "no ticket": {"key": 0},
    "another issuer's ticket": {"key": ISSUER + 1},
    "the ticket of another head": {"holder": WALLETS[0]},
    "a pool ticket": {"kind": TicketKind.POOL},
    "another campaign's ticket": {"domain": replace(DOMAIN, address=CAMPAIGN)},
    "another chain's ticket": {"domain": replace(DOMAIN, chain_id=1)},
}.items():
    _breach(name, "InvalidTicket", _ticket, **options)
for errors in [(1, 0), (1, -1), (0, 1, -1)]:
    _breach(f"tickets that are off by {errors}", "InvalidTicket", partial(_ticket_errors, *errors))
_breach(
    "a ticket where none is taken",
    "InvalidTicket",
    campaign={"ticketed": False},
    wallets={1: {"stamp": lambda _: G}},
)

for claims in (1, 2, 3):
    _breach(f"a round too many for {claims}", "WrongLength", _a_round_too_many, claims=claims)
for claims in (2, 3):
    _breach(f"a round too few for {claims}", "WrongLength", _a_round_too_few, claims=claims)
_breach("a round of a higher degree", "WrongLength", bend=lambda _, polynomial: (*polynomial, 0))
_breach("a proven sum too many", "WrongLength", sums=lambda sums: sums + bytes(64))
_breach("a proven sum too few", "WrongLength", sums=lambda sums: sums[:-64])
_breach("no claims", "WrongLength", _without_claims)
_breach("a head left out", "WrongLength", _with_heads, edit=lambda heads: heads[:1])
_breach("a head twice", "InvalidProof", _with_heads, edit=lambda heads: heads[:1] * 2)
_breach("the heads in another order", "InvalidProof", _with_heads, edit=reversed)
_breach("a proven t plus q", "InvalidScalar", unreduced_coefficient, index=15)
_breach("a proven round plus q", "InvalidScalar", bend=lambda _, h: (h[0] + ORDER, *h[1:]))
_breach("a proven ū plus q", "InvalidScalar", folded=lambda u: (u[0] + ORDER, *u[1:]))
