"""Messages whose equations hold, and which one other rule must refuse."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from support.proofs import fold_breaches
from support.proofs import provers as p
from support.proofs.case import ALICE, BOB, CAMPAIGN, DOMAIN
from support.proofs.provers import BLINDING, ISSUER, KEY, shifted
from support.proofs.tampering import resign, spot
from themis_client.crypto.curve import ORDER, G, Point
from themis_client.crypto.encoding import pack
from themis_client.proofs.ticket import TicketKind, message

CLAIM, AGGREGATE = "submissions.0.claim", "submissions.0.aggregate"


class Breach(NamedTuple):
    proof: str  # a key of HONEST
    name: str
    error: str  # the contract's
    build: Callable

    def __str__(self):
        return f"{self.proof}: {self.name}"


BREACHES = []


def _breach(proof, name, error, build):
    BREACHES.append(Breach(proof, name, error, build))


def _ticketed(domain=DOMAIN, kind=TicketKind.CLAIM, signer=ALICE, holder=None, key=ISSUER, error=0):
    case = p.claim(ticketed=True, signer=signer)
    ticket = message(domain, kind, (holder or signer).address) * key + G * error
    return spot(case, "ticket").write(case, ticket.to_bytes())


def _cancelling_tickets():
    return p.together(_ticketed(error=1), _ticketed(signer=BOB, error=-1))


def _padded_claim():
    case = p.claim()
    return resign(case.set(CLAIM, case[CLAIM][:-65] + bytes(32) + case[CLAIM][-65:]))


def _moved_aggregate():
    """Both claims have the same U and B: only the challenge tells them apart."""
    return p.aggregate(signer=BOB).set(AGGREGATE, p.aggregate()[AGGREGATE])


def _long_withdrawal():
    case = p.join_split(made=(), out=100)
    return case.set("proof", case["proof"] + bytes(32))


def _off_curve(body):
    first, second, _ = body.commitments
    return replace(body, commitments=(first, second, Point(pack(1, 3))))


def _unreduced(body):
    return replace(body, shares=shifted(body.shares, {4: ORDER}))


def _plus_q(build, path):
    return lambda: build().set(path, build()[path] + ORDER)


_breach("claim", "the identity as U", "IdentityKey", lambda: p.claim(key=0))
_breach("claim", "a word before the signature", "WrongLength", _padded_claim)
_breach(
    "claim",
    "a ticket where none is taken",
    "InvalidTicket",
    lambda: _ticketed().set("ticketKey", bytes(128)),
)
for name, options in {
    "no ticket": {"key": 0},
    "another issuer's ticket": {"key": KEY},
    "another address's ticket": {"holder": BOB},
    "a pool ticket": {"kind": TicketKind.POOL},
    "another campaign's ticket": {"domain": replace(DOMAIN, address=CAMPAIGN)},
    "another chain's ticket": {"domain": replace(DOMAIN, chain_id=1)},
}.items():
    _breach("claim", name, "InvalidTicket", lambda options=options: _ticketed(**options))
_breach("claim", "errors that cancel between two tickets", "InvalidTicket", _cancelling_tickets)
_breach("aggregate", "moved to another address's claim", "InvalidProof", _moved_aggregate)
for breach in fold_breaches.BREACHES:
    _breach("fold", *breach)
_breach("ticket", "the identity under the zero key", "IdentityKey", lambda: p.ticket(issuer=0))
_breach(
    "ticket",
    "a key off the curve",
    "InvalidPoint",
    lambda: p.ticket().set("ticketKey", pack(1, 2, 3, 4)),
)
_breach("tally", "S plus q", "InvalidScalar", _plus_q(p.tally, "keySum"))
_breach("opened_bill", "the blinding plus q", "InvalidScalar", _plus_q(p.opened_bill, "blinding"))
_breach("join_split", "a withdrawal's proof a word long", "WrongLength", _long_withdrawal)
_breach("join_split", "no signatures", "WrongLength", lambda: p.join_split().set("signatures", []))
for name, error, options in [
    ("the identity as constant term", "IdentityKey", {"polynomial": (0, KEY, BLINDING)}),
    ("the identity as ephemeral key", "IdentityKey", {"ephemeral": 0}),
    ("a commitment too many", "WrongLength", {"polynomial": (KEY, 2, 3, 4)}),
    ("a commitment too few", "WrongLength", {"polynomial": (KEY, 2)}),
    ("a share too many", "WrongLength", {"seats": 6}),
    ("a share too few", "WrongLength", {"seats": 4}),
    ("a proven commitment off the curve", "InvalidPoint", {"body": _off_curve}),
    ("a proven share plus q", "InvalidScalar", {"body": _unreduced}),
]:
    _breach("deal", name, error, lambda options=options: p.deal(**options))
