"""One builder a proof. Without arguments each is honest; its arguments let it lie."""

from dataclasses import replace

from support.proofs.case import (
    ALICE,
    ALICE_SECRET,
    BOB,
    BOB_SECRET,
    CAMPAIGN,
    DOMAIN,
    ISSUER,
    PARAMETERS,
    POOL_SECRET,
    PRICE_BLINDING,
    Case,
    Seeded,
    same,
    secret,
    shifted,
)
from support.proofs.folds import fold
from themis_client.crypto.curve import G2, IDENTITY, G, keccak
from themis_client.crypto.generators import commit, commit_vector
from themis_client.proofs import aggregate as aggregates
from themis_client.proofs import bill, decryption, note_range, signed_claim
from themis_client.proofs import claim as claims
from themis_client.proofs import deal as deals
from themis_client.proofs import join_split as splits
from themis_client.proofs import opening as note_openings
from themis_client.proofs import payment as payments
from themis_client.proofs import prices as price_proofs
from themis_client.proofs import ticket as tickets
from themis_client.proofs.pool import PoolContext

POOL = PoolContext(DOMAIN, CAMPAIGN)
KEY, BLINDING = secret("key"), secret("blinding")
SIGNING_SECRETS = {ALICE: ALICE_SECRET, BOB: BOB_SECRET}


def prices(rng=None, values=(300, 1000), max_price=1000, first=5, witness=same, errors=()):
    rng = rng or Seeded("prices")
    s = price_proofs.PriceStatement(DOMAIN, PARAMETERS, 1, first, len(values), max_price)
    w = witness(price_proofs.make_witness(values, max_price, PRICE_BLINDING, rng))
    proof = price_proofs.prove(s, shifted(price_proofs.commit(s, w), errors), w, rng)
    return Case.of(
        "prices",
        {"prices": values, "blinding": PRICE_BLINDING},
        parameters=PARAMETERS,
        advertiser=1,
        firstSlot=first,
        slots=s.slots,
        maxPrice=max_price,
        proof=proof,
    )


def claim(
    rng=None,
    counts=(2, 0, 7),
    max_per_ad=7,
    max_interactions=12,
    *,
    signer=ALICE,
    key=KEY,
    domain=DOMAIN,
    ticketed=False,
    sealed=False,
    witness=same,
    commitments=same,
    applied=same,
    errors=(),
):
    rng = rng or Seeded("claim " + signer.address)
    values = [(1 + 977 * i) % 65_536 for i in range(len(counts))]
    points = G * POOL_SECRET, commit_vector(values, PRICE_BLINDING if sealed else 0)
    s = claims.ClaimStatement(
        domain, PARAMETERS, len(counts), max_per_ad, max_interactions, *points
    )
    w = witness(claims.make_witness(s, counts, key, rng))
    salt = keccak(b"salt")
    proof = claims.prove(s, commitments(claims.commit(s, signer.address, salt, w)), w, rng)
    known = {"counts": counts, "key": key, "salt": salt, "signingKey": SIGNING_SECRETS[signer]}
    stamp, result = IDENTITY, b""
    if ticketed:
        stamp = tickets.message(domain, tickets.TicketKind.CLAIM, signer.address) * ISSUER
        known["issuerSecret"] = ISSUER
    signed = signed_claim.sign(s, proof, stamp, signer)
    if sealed:
        opening = aggregates.AggregateWitness(applied(values), PRICE_BLINDING, rng())
        pair = shifted(aggregates.apply_prices(s, signed, opening), errors)
        result = aggregates.prove(s, signed, pair, opening, rng)
        known |= {"prices": values, "priceBlinding": PRICE_BLINDING}
    return Case.of(
        "claims",
        known,
        domain,
        parameters=PARAMETERS,
        slots=s.slots,
        maxPerAd=max_per_ad,
        maxInteractions=max_interactions,
        poolKey=s.pool_key,
        prices=s.prices,
        sealedPolicy=sealed,
        ticketKey=G2 * ISSUER if ticketed else bytes(128),
        submissions=[{"claim": signed, "aggregate": result}],
    )


def aggregate(rng=None, **options):
    return claim(rng, sealed=True, ticketed=True, **options)


def together(*cases):
    """One transaction with the claims of all the cases."""
    return cases[0].set("submissions", [entry for case in cases for entry in case["submissions"]])


def ticket(rng=None, issuer=ISSUER):
    kind, blinding = tickets.TicketKind.POOL, (rng or Seeded("ticket"))()
    blinded = tickets.message(DOMAIN, kind, ALICE.address) * blinding
    return Case.of(
        "ticket",
        {"issuerSecret": issuer},
        kind=int(kind),
        holder=ALICE.address,
        ticketKey=G2 * issuer,
        signed=tickets.unblind(blinded * issuer, blinding),
    )


def _reward(reward):
    """C is 5·G, so that a liar can trade key against reward: s + 1 decrypts to v - 5."""
    encrypted = payments.Aggregate(G * KEY, G * 5, G * (reward + 5 * KEY))
    fields = {"parameters": PARAMETERS, "payout": ALICE.address}
    fields |= {"key": encrypted.key, "c": encrypted.c, "cPrime": encrypted.c_prime}
    return payments.RewardStatement(DOMAIN, PARAMETERS, ALICE.address, encrypted), fields


def payment(rng=None, reward=700, key=KEY, extra=0, error=IDENTITY):
    s, fields = _reward(reward)
    note = commit(reward + extra, BLINDING) + error
    proof = payments.prove(s, note, key, reward + extra, BLINDING, rng or Seeded("payment"))
    known = {"key": key, "reward": reward, "blinding": BLINDING, "signingKey": ALICE_SECRET}
    signature = payments.sign(s, proof, ALICE).signature
    return Case.of("payment", known, **fields, proof=proof, signature=signature)


def complaint(rng=None, reward=700, key=KEY, extra=0):
    s, fields = _reward(reward)
    made = decryption.complain(s, reward + extra, key, ALICE, rng or Seeded("complaint"))
    fields |= {"reward": made.reward, "proof": made.proof, "signature": made.signature}
    return Case.of("complaint", {"key": key, "signingKey": ALICE_SECRET}, **fields)


def folded_complaint(rng=None, reward=700, extra=0, blinding=BLINDING):
    note, rng = commit(reward, BLINDING), rng or Seeded("folded complaint")
    made = note_openings.complain(DOMAIN, PARAMETERS, note, (reward + extra, blinding), ALICE, rng)
    known = {"z": blinding, "signingKey": ALICE_SECRET}
    return Case.of("foldedComplaint", known, parameters=PARAMETERS, **vars(made))


def tally(rng=None, counts=(4, 0, 30), max_count=30, errors=()):
    return Case.of(
        "tally",
        {},
        commitmentSum=commit_vector(counts, KEY),
        maxCount=max_count,
        counts=shifted(counts, errors),
        keySum=KEY,
    )


def _ranges(transcript, openings, rng, digits, errors):
    witnesses = [note_range.make_witness(*opening, rng) for opening in openings]
    for note, values in dict(digits).items():
        witnesses[note] = replace(witnesses[note], digits=values)
    notes = [commit(*opening) for opening in openings]
    commitments = shifted(note_range.commit(witnesses), errors)
    return note_range.prove(transcript, notes, commitments, witnesses, rng).to_bytes()


def _bill(rng, budget, first=30, used=(300, 1000, 9), blinding=BLINDING, extra=0):
    points = commit_vector((300, 1000, 9), PRICE_BLINDING, first), G * BLINDING
    s = bill.BillStatement(DOMAIN, PARAMETERS, 1, first, *points, budget, 100, [4, 2, 0])
    w = bill.BillWitness(used, PRICE_BLINDING, blinding)
    amount = s.amount(used) + extra
    proof = bill.prove(s, commit(amount, blinding), w, rng)
    fields = {"parameters": PARAMETERS, "advertiser": 1, "firstSlot": first, "prices": s.prices}
    fields |= {"billKey": s.bill_key, "budget": budget, "unit": s.unit, "counts": s.counts}
    known = {"prices": used, "priceBlinding": PRICE_BLINDING, "billBlinding": blinding}
    return s, w, amount, proof, known, fields


def covered_bill(rng=None, budget=500_000, digits=(), errors=(), **lies):
    """The true bill is 320,000 base units."""
    rng = rng or Seeded("bill")
    s, w, amount, proof, known, fields = _bill(rng, budget, **lies)
    if digits or errors or "extra" in lies:
        opening = budget - s.unit * amount, -s.unit * w.bill_blinding
        refund = _ranges(s.transcript(b"refund"), [opening], rng, digits, errors)
    else:
        refund = bill.prove_refund(s, proof.bill, w, rng)
    return Case.of("coveredBill", known, **fields, proof=proof, refundProof=refund)


def opened_bill(rng=None, **lies):
    _, w, amount, proof, known, fields = _bill(rng or Seeded("bill"), 1000, **lies)
    fields |= {"proof": proof, "amount": amount, "blinding": w.bill_blinding}
    return Case.of("openedBill", known, **fields)


def total(rng=None, amount=1200):
    bills, blinding = [commit(500, KEY), commit(700, BLINDING)], KEY + BLINDING
    s = bill.total_statement(DOMAIN, PARAMETERS, bills, amount)
    fields = {"parameters": PARAMETERS, "bills": bills, "amount": amount}
    return Case.of("total", {"z": blinding}, **fields, proof=s.prove(blinding, rng or Seeded("z")))


def join_split(rng=None, spent=(60, 40), made=(75, 5), paid_in=0, out=20, digits=(), errors=()):
    rng = rng or Seeded("join-split")
    old = [(value, secret(f"input {i}")) for i, value in enumerate(spent)]
    new = [(value, secret(f"output {i}")) for i, value in enumerate(made)]
    inputs = tuple(splits.Input(7 + i, ALICE.address, commit(*o)) for i, o in enumerate(old))
    outputs = tuple(splits.Output(BOB.address, commit(*o), b"memo") for o in new)
    op = splits.Operation(inputs, outputs, paid_in, out, BOB.address)
    proof = splits.prove(DOMAIN, op, [blinding for _, blinding in old], new, rng)
    if digits or errors:
        proof = proof[:96] + _ranges(
            splits.outputs_transcript(DOMAIN, op), new, rng, digits, errors
        )
    return Case.of(
        "joinSplit",
        {"inputs": old, "outputs": new, "signingKey": ALICE_SECRET},
        inputs=[vars(note) for note in inputs],
        outputs=[vars(note) for note in outputs],
        amountIn=paid_in,
        amountOut=out,
        party=op.party,
        proof=proof,
        signatures=[ALICE.sign(op.signing_digest(DOMAIN))] * len(inputs),
    )


def _member(kind, s, rng, **fields):
    proof = s.prove(KEY, rng or Seeded(kind))
    return Case.of(kind, {"z": KEY}, campaign=CAMPAIGN, **fields, proof=proof)


def register(rng=None, errors=()):
    (key,) = shifted([G * KEY], errors)
    s = POOL.registration(ALICE.address, key)
    return _member("register", s, rng, member=ALICE.address, key=key)


def draw(rng=None, errors=()):
    seed = keccak(b"seed")
    key, gamma = shifted([G * KEY, POOL.draw_base(seed) * KEY], errors)
    s = POOL.draw(ALICE.address, key, seed, gamma)
    return _member("draw", s, rng, member=ALICE.address, key=key, seed=seed, gamma=gamma)


def dispute(rng=None, errors=()):
    ephemeral = G * BLINDING
    key, shared = shifted([G * KEY, ephemeral * KEY], errors)
    points = {"key": key, "ephemeralKey": ephemeral, "sharedPoint": shared}
    s = POOL.dispute(1, 3, key, ephemeral, shared)
    return _member("dispute", s, rng, dealer=1, seat=3, **points)


def share(rng=None, errors=()):
    sums = [G * secret(f"sum {j}") for j in range(claims.CHUNKS)]
    key, *shares = shifted([base * KEY for base in [G, *sums]], errors)
    s = POOL.share(2, key, sums, shares)
    return _member("share", s, rng, seat=2, key=key, sums=sums, shares=shares)


def deal(rng=None, polynomial=(KEY, POOL_SECRET, ISSUER), ephemeral=BLINDING, seats=5, body=same):
    s = deals.DealStatement(POOL, 2, 3, 5)
    members = [secret(f"member {seat}") for seat in range(1, seats + 1)]
    dealt = body(deals.share_out(s, [G * z for z in members], polynomial, ephemeral))
    proof = deals.prove(s, dealt, polynomial[0], ephemeral, rng or Seeded("deal"))
    known = {"polynomial": polynomial, "ephemeral": ephemeral, "memberSecrets": members}
    return Case.of("deal", known, campaign=CAMPAIGN, seat=2, threshold=3, seats=5, proof=proof)


HONEST = {
    builder.__name__: builder
    for builder in (
        *(prices, claim, aggregate, ticket, payment, complaint, tally, covered_bill, opened_bill),
        *(total, join_split, register, draw, dispute, share, deal, fold, folded_complaint),
    )
}
