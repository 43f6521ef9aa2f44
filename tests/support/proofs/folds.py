"""Builders of summaries and folds. Without arguments each is honest; its arguments let it lie."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from support.proofs.case import (
    DOMAIN,
    ISSUER,
    PARAMETERS,
    POOL_SECRET,
    PRICE_BLINDING,
    WALLET_SECRETS,
    WALLETS,
    Case,
    Seeded,
    same,
    secret,
    shifted,
)
from support.proofs.verifiers import fold_statement
from themis_client.crypto.curve import G2, IDENTITY, G, G2Point, Point, Points, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.generators import commit_vector
from themis_client.crypto.scalars import Scalars
from themis_client.crypto.transcript import Transcript
from themis_client.proofs import claim, signed_claim, sumcheck, summary, ticket
from themis_client.proofs import fold as folding
from themis_client.proofs.summary import FoldStatement

PRICE_SECRET = secret("price secret")
COUNTS = ((2, 0, 7), (7, 5, 0), (0, 1, 3))


def counts_of(claims):
    return [COUNTS[j % len(COUNTS)] for j in range(claims)]


class Terms(NamedTuple):
    """A campaign, with what its facilitator knows."""

    statement: FoldStatement
    encrypted_prices: Points
    ticket_key: G2Point | None
    prices: tuple
    blinding: int
    price_secret: int

    @property
    def fields(self):
        s = self.statement.claim
        return {
            "parameters": s.parameters,
            "slots": s.slots,
            "maxPerAd": s.max_per_ad,
            "maxInteractions": s.max_interactions,
            "poolKey": s.pool_key,
            "prices": s.prices,
            "priceKey": self.statement.price_key,
        }


def terms(
    slots=3,
    max_per_ad=7,
    max_interactions=12,
    *,
    sealed=True,
    ticketed=True,
    domain=DOMAIN,
    applied=same,
    key_error=IDENTITY,
    price_errors=(),
):
    prices = tuple((1 + 977 * i) % 65_536 for i in range(slots))
    blinding, price_secret = (PRICE_BLINDING, PRICE_SECRET) if sealed else (0, 0)
    points = G * POOL_SECRET, commit_vector(prices, blinding)
    s = claim.ClaimStatement(domain, PARAMETERS, slots, max_per_ad, max_interactions, *points)
    key, encrypted = summary.encrypt_prices(applied(prices), price_secret)
    public = FoldStatement(s, key + key_error), Points.of(shifted(encrypted, price_errors))
    return Terms(
        *public, G2 * ISSUER if ticketed else None, applied(prices), blinding, price_secret
    )


@dataclass(frozen=True)
class Made:
    """A wallet's summary, and what stands behind it."""

    statement: FoldStatement
    number: int
    witness: claim.ClaimWitness
    commitments: claim.ClaimCommitments
    head: summary.Head
    responses: Scalars
    known: dict

    @property
    def shift(self):
        return self.known["shift"]

    def direct(self, commitments=same, proof=same):
        s, rng = self.statement.claim, Seeded(f"direct {self.number}")
        proven = proof(claim.prove(s, commitments(self.commitments), self.witness, rng))
        return signed_claim.sign(s, proven, self.head.ticket, WALLETS[self.number])


def summarise(
    t,
    number=0,
    counts=None,
    rng=None,
    *,
    shift=None,
    witness=same,
    commitments=same,
    proof=same,
    stamp=same,
):
    s, signer, salt = t.statement, WALLETS[number], keccak(pack(b"salt", number))
    counts, rng = counts or COUNTS[number % len(COUNTS)], rng or Seeded(f"summary {number}")
    own = Seeded(f"wallet {number}")
    key, blinding, drawn_shift = own(), own(), own()
    shift = drawn_shift if shift is None else shift
    direct = claim.make_witness(s.claim, counts, key, own)
    shared = claim.commit(s.claim, signer.address, salt, direct)
    w = witness(summary.make_witness(s, direct, blinding, rng))
    m = commitments(summary.commit(s, t.encrypted_prices, shared, w, shift))
    proven = proof(summary.prove(s, t.encrypted_prices, m, w, rng))
    issued = ticket.message(s.claim.domain, ticket.TicketKind.CLAIM, signer.address) * ISSUER
    head = summary.sign(s, proven, stamp(issued if t.ticket_key else IDENTITY), signer)
    known = {"signingKey": WALLET_SECRETS[number], "salt": salt, "counts": counts, "key": key}
    known |= {"escrowNonces": direct.escrow_nonces, "blinding": blinding, "shift": shift}
    known["responses"] = list(proven.responses)
    return Made(s, number, direct, shared, head, proven.responses, known)


def sums_of(made):
    rows = [(*each.commitments.escrow, *each.commitments.ciphertexts) for each in made]
    return pack(sum(column, IDENTITY) for column in zip(*rows, strict=True))


class _Bent(NamedTuple):
    """Hands the sumcheck's prover the challenges of the rounds as a liar sends them."""

    transcript: Transcript
    bend: Callable
    sent: list

    def absorb(self, polynomial):
        self.sent.append(tuple(self.bend(len(self.sent), polynomial)))
        return self._replace(transcript=self.transcript.absorb(self.sent[-1]))

    def challenge(self):
        return self.transcript.challenge()


def fold_of(
    t, made, rng=None, *, notes=(), shifts=(), rows=same, bend=None, folded=same, sums=same
):
    rng, heads, sums = rng or Seeded("fold"), [each.head for each in made], sums(sums_of(made))
    etas = shifted([each.shift for each in made], shifts)
    true = [folding.make_note(h, t.price_secret, eta) for h, eta in zip(heads, etas, strict=True)]
    f = folding.Folding(t.statement, heads, sums, shifted(true, notes))
    responses = [each.responses for each in made]
    w = folding.FoldWitness(t.prices, t.blinding, t.price_secret, etas, responses)
    if (rows, bend, folded) == (same, None, same):
        proof = folding.prove(f, w, rng)
    else:
        liar = _Bent(f.transcript, bend or (lambda _, polynomial: polynomial), [])
        table = rows(list(map(sumcheck.Row, f.weights(), responses)))
        _, vector = sumcheck.prove(liar, table, t.statement.bounds)
        proof = folding.finish(f, liar.sent, tuple(folded(vector)), w, rng)
    known = {"prices": t.prices, "priceBlinding": t.blinding, "priceSecret": t.price_secret}
    known |= {"encryptedPrices": list(t.encrypted_prices), "issuerSecret": ISSUER}
    return Case.of(
        "fold",
        {**known, "claims": [each.known for each in made]},
        t.statement.claim.domain,
        **t.fields,
        ticketKey=t.ticket_key or bytes(128),
        heads=pack(heads),
        ciphertexts=sums,
        proof=proof,
    )


def fold(rng=None, counts=COUNTS[:2], wallets=(), campaign=(), **lies):
    """`wallets` has the options of `summarise` by claim, and `campaign` those of `terms`."""
    rng, t = rng or Seeded("fold"), terms(len(counts[0]), **dict(campaign))
    made = [summarise(t, j, row, rng, **dict(wallets).get(j, {})) for j, row in enumerate(counts)]
    return fold_of(t, made, rng, **lies)


def fold_under_another_key(error):
    """Wallets and facilitator all compute with κ·J, and hash a K that is `error` away from it."""
    t, stated = terms(), terms(key_error=error).statement
    vars(t.statement)["encoded"] = stated.encoded
    case = fold_of(t, [summarise(t, j) for j in range(2)])
    return case.set("priceKey", stated.price_key)


def notes_of(case):
    data = case["proof"]
    return [Point.from_bytes(data[64 * j : 64 * j + 64]) for j in range(claims_in(case))]


def folding_of(case):
    s = fold_statement(case)
    heads = summary.Head.read_all(case["heads"], s)
    return folding.Folding(s, heads, case["ciphertexts"], notes_of(case))


def head_size(case):
    return 32 * (52 + max(case["maxPerAd"], 15) + 1) + 65


def claims_in(case):
    return len(case["heads"]) // head_size(case)


def heads_of(case):
    size = head_size(case)
    return [case["heads"][j * size : (j + 1) * size] for j in range(claims_in(case))]
