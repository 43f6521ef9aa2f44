"""Checks of the policies, the claims, the payment requests and the tally."""

from typing import Any

from themis_client.chain.records import Event
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import IDENTITY, G2Point, Point, Points, multiexp
from themis_client.crypto.encoding import Reader, pack, point_at
from themis_client.crypto.generators import commit_vector
from themis_client.errors import NotYetError
from themis_client.proofs import aggregate, payment, prices, signed_claim, tally
from themis_client.proofs.aggregate import AggregateProof
from themis_client.proofs.claim import CHUNKS, ClaimStatement
from themis_client.proofs.payment import Aggregate, PaymentProof, PaymentRequest
from themis_client.proofs.prices import PriceProof
from themis_client.proofs.sigma import Batch
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.protocol import statements
from themis_client.protocol.steps import compute_tally
from themis_client.roles.auditor.folds import check_batch
from themis_client.roles.auditor.record import History, Nothing, expect, expect_logs, item


def check_policies(record: History) -> str:
    c, pages = record.campaign, 0
    sums = [IDENTITY] * len(c.bookings)
    open_prices = c.policy.open_prices()
    logged = list(record.events(c.policy, "PolicyStored"))
    slots = sum(c.entry(a).slots_stored for a in range(len(sums)))
    expect_logs(sum(event.args["slots"] for event in logged) >= slots, "some pages of prices")
    for event, call in record.calls(c.policy, logged, "storePolicy", "storeOpenPolicy"):
        a, first, count = (event.args[name] for name in ("advertiser", "firstSlot", "slots"))
        pages += 1
        with item(f"advertiser {a}'s prices from slot {first}"):
            own = c.slots_of(a)
            expect(own.start <= first and first + count <= own.stop, "they are a rival's slots")
            if not c.terms.sealed:
                page = open_prices[first : first + count]
                expect(max(page) <= c.terms.max_price, "one is above the maximum")
                sums[a] += commit_vector(page, 0, first)
            elif call is not None:
                proof = PriceProof.from_bytes(call["proof"], count)
                prices.verify(statements.price_statement(c, a, first, count), proof)
                sums[a] += proof.commitment
    stored = [c.entry(a).prices for a in range(len(sums))]
    expect(record.gaps or sums == stored, "a price commitment is not the sum of its pages")
    total = c.policy.price_commitment()
    expect(sum(stored, IDENTITY) == total, "P is not the sum of the advertisers' commitments")
    if not pages:
        return Nothing("no policies")
    return f"{pages} pages, each within the maximum price and on its own slots"


def check_claims(record: History) -> str:
    c = record.campaign
    if not c.claim_count():
        return Nothing("no claims")
    s, ticket_key = statements.claim_statement(c), statements.claim_ticket_key(c)
    sums, payouts, batches = Points.of([IDENTITY] * (1 + CHUNKS)), set(record.folded), 0
    expect(not c.folds or len(set(record.payouts)) == c.claim_count(), "a claim was accepted twice")
    logged = c.ciphertext_events()
    for event, call in record.calls(c.policy, logged, "computeAggregate", "admitFolded"):
        if event.name == "BatchFolded":
            batches += 1
            with item(f"the folded batch in 0x{event.tx_hash.hex()}"):
                added = check_batch(record, s, event, call) if call else []
        else:
            payout = event.args["payout"]
            with item(f"the claim of {payout}"):
                expect(payout not in payouts, "it was accepted twice")
                payouts.add(payout)
                added = [_check_claim(c, s, ticket_key, event, call)] if call else []
        sums = sum(map(Points.of, added), sums)
    expect(len(payouts) <= c.terms.max_claims, "the claim count is above the campaign's limit")
    stored_sums = pack(c.policy.commitment_sum(), c.policy.escrow_sums())
    expect(record.gaps or pack(sums) == stored_sums, "the running sums are not those of the claims")
    if batches:
        folded = f"{len(record.folded)} of them in {batches} witnessed batches"
        return (
            f"{len(payouts)} claims, {folded}, with their signatures" + " and tickets" * c.ticketed
        )
    return f"{len(payouts)} claims, with their signatures, aggregates" + " and tickets" * c.ticketed


def _check_claim(
    c: Campaign, s: ClaimStatement, ticket_key: G2Point | None, event: Event, call: dict[str, Any]
) -> tuple[Point, ...]:
    """Returns what a direct claim adds to the running sums."""
    payout = event.args["payout"]
    own = [pair for pair in call["submissions"] if pair[0][:32] == pack(payout)]
    expect(own, "it is not in its transaction")
    claim = SignedClaim.from_bytes(own[0][0], s)
    m = claim.proof.commitments
    with Batch() as batch:
        signed_claim.check(s, ticket_key, batch, claim)
        result = _aggregate(c, s, batch, claim, own[0][1])
    logged = event.args["salt"] + event.args["ciphertexts"]
    expect(logged == pack(m.salt, m.escrow, m.ciphertexts), "its log differs from it")
    stored = statements.reward_statement(c, payout, c.policy).aggregate
    expect(stored == Aggregate(m.key, *result), "its stored aggregate differs from it")
    return m.count_commitment, *m.escrow_keys


def check_payment_requests(record: History) -> str:
    c, payouts = record.campaign, set()
    for event in record.queued_payments:
        payout = event.args["payout"]
        with item(f"the payment request of {payout}"):
            is_own = payout in record.folded or c.has_claimed(payout)
            expect(is_own and payout not in payouts, "it has no claim of its own")
            payouts.add(payout)
            if payout in record.folded:
                same = event.args["commitment"] == record.folded[payout][1]
                expect(same, "another commitment was queued than was folded")
                continue
            if (call := record.call(c.policy, event, "paymentRequest")) is None:
                continue
            with Reader(call["proof"], "payment proof") as reader:
                request = PaymentRequest(payout, PaymentProof.read(reader), call["signature"])
            payment.verify(statements.reward_statement(c, payout, c.policy), request)
            queued = point_at(event.args["commitment"])
            expect(queued == request.proof.commitment, "another commitment was queued")
    if not payouts:
        return Nothing("no payment requests")
    return f"{len(payouts)} requests, each for its claim's hidden reward"


def check_tally(record: History) -> str:
    c, counts = record.campaign, record.campaign.counts()
    if not counts:
        if c.folds and c.pool.share_count() >= c.terms.threshold:
            compute_tally(c)  # It raises if the witnesses signed false sums.
        return Nothing("no tally")
    expect(c.claim_count() >= c.terms.min_claims, "there are too few claims for a tally")
    with item("the tally"):
        try:
            recomputed, key_sum = compute_tally(c)
        except NotYetError as error:  # Stored without k shares, by someone who knew every key.
            record.gaps.append(str(error))
            return ""
        wrong = [
            i for i, pair in enumerate(zip(counts, recomputed, strict=True)) if len(set(pair)) > 1
        ]
        expect(not wrong, f"the counts of slots {wrong[:8]} are not what the claims add up to")
        commitments = c.policy.commitment_sum()
        tally.verify(commitments, c.claim_count() * c.terms.max_per_ad, counts, key_sum)
    return f"{sum(counts):,} events, recomputed from the claims and the pool's shares"


def _aggregate(
    c: Campaign, s: ClaimStatement, batch: Batch, claim: SignedClaim, data: bytes
) -> tuple[Point, ...]:
    if not c.terms.sealed:
        return s.prices, multiexp(claim.proof.commitments.ciphertexts, c.policy.open_prices())
    proof = AggregateProof.from_bytes(data, s.slots)
    aggregate.check(s, batch, claim, proof)
    return proof.result
