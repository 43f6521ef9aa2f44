"""Honest proofs pass both verifiers, at the edges of every limit."""

from dataclasses import replace

import pytest

from support.proofs import provers
from support.proofs.case import ALICE, BOB, DOMAIN
from support.proofs.provers import BLINDING, HONEST, KEY, POOL_SECRET, PRICE_BLINDING
from support.proofs.verifiers import claim_statement, deal_statement
from themis_client.crypto.curve import IDENTITY, ORDER, G, random_scalar
from themis_client.crypto.encoding import pack, point_at
from themis_client.crypto.generators import commit, commit_vector
from themis_client.crypto.polynomials import evaluate
from themis_client.proofs import deal, tally
from themis_client.proofs.aggregate import AggregateProof
from themis_client.proofs.payment import Aggregate
from themis_client.proofs.signed_claim import SignedClaim


@pytest.mark.parametrize("name", HONEST)
def test_honest_proof_passes(both, name):
    both.accept(HONEST[name]())


@pytest.mark.parametrize("sealed", [False, True])
@pytest.mark.parametrize("cap", [1, 15, 16, 31])
def test_claim_with_every_count_up_to_the_cap(both, cap, sealed):
    counts = list(range(cap + 1))
    both.accept(provers.claim(None, counts, cap, sum(counts), sealed=sealed, ticketed=sealed))


@pytest.mark.parametrize("slots", [1, 68, 69, 512])
def test_claim_of_any_size(both, slots):
    both.accept(provers.aggregate(counts=[31] * slots, max_per_ad=31, max_interactions=65_535))


@pytest.mark.parametrize("key", [1, ORDER - 1])
def test_empty_claim_under_an_extreme_key(both, key):
    both.accept(provers.claim(counts=[0, 0], max_interactions=1, key=key))


def test_claim_on_another_chain_and_address(both):
    both.accept(provers.aggregate(domain=replace(DOMAIN, chain_id=5, address=BOB.address)))


@pytest.mark.parametrize("sealed", [False, True])
def test_claims_share_a_batch(both, sealed):
    options = {"sealed": sealed, "ticketed": True}
    second = provers.claim(counts=(7, 5, 0), signer=BOB, key=BLINDING, **options)
    batch = provers.together(provers.claim(**options), second)
    both.accept(batch)
    both.accept(batch.set("submissions", []))


@pytest.mark.parametrize(
    ("values", "limit", "first"),
    [([0], 1, 0), ([65_535, 0], 65_535, 255), (list(range(128)), 127, 384)],
)
def test_prices_yield_the_commitment(both, values, limit, first):
    case = provers.prices(None, values, limit, first)
    both.accept(case)
    assert point_at(both.result(case)) == commit_vector(values, PRICE_BLINDING, first)


@pytest.mark.parametrize("reward", [0, 65_535**2])
def test_payment_and_complaint_at_the_ends(both, reward):
    case = provers.payment(reward=reward)
    both.accept(case)
    assert point_at(both.result(case)) == commit(reward, BLINDING)
    both.accept(provers.complaint(reward=reward))
    both.accept(provers.folded_complaint(reward=reward))


@pytest.mark.parametrize(("first", "refund"), [(0, 0), (29, 1), (509, 2**128 - 1)])
def test_bills_anywhere_in_the_catalog(both, first, refund):
    covered = provers.covered_bill(budget=320_000 + refund, first=first)
    for case in (covered, provers.opened_bill(first=first)):
        both.accept(case)
        assert point_at(both.result(case)) == commit(3200, BLINDING)


@pytest.mark.parametrize(
    ("spent", "made", "paid_in", "out"),
    [((), (2**128 - 1,), 2**128 - 1, 0), ((9,), (), 0, 9), ((1,) * 16, (0, 16), 0, 0)],
)
def test_join_split_deposits_withdraws_and_merges(both, spent, made, paid_in, out):
    both.accept(provers.join_split(None, spent, made, paid_in, out))


def _decoded(case):
    return SignedClaim.from_bytes(case["submissions.0.claim"], claim_statement(case))


def test_aggregate_decrypts_to_the_reward():
    case = provers.aggregate()
    result = AggregateProof.from_bytes(case["submissions.0.aggregate"], 3).result
    reward = 2 * case.witness["prices"][0] + 7 * case.witness["prices"][2]
    assert Aggregate(_decoded(case).proof.commitments.key, *result).decrypt(KEY, 20_000) == reward


def test_any_threshold_of_shares_recovers_a_tally_that_passes(both):
    claims = [
        _decoded(provers.claim(counts=counts, key=key, signer=signer)).proof.commitments
        for counts, key, signer in [((2, 0, 7), KEY, ALICE), ((1, 0, 7), ORDER - 1, BOB)]
    ]
    count, sums = tally.sum_claims((pack(m.escrow, m.ciphertexts) for m in claims), 3)
    nonces = [a + b for a, b in zip(*(m.escrow_keys for m in claims), strict=True)]
    for seats in [(1, 2), (3, 1)]:
        shares = {i: [r * evaluate([POOL_SECRET, BLINDING], i) for r in nonces] for i in seats}
        key_sum = tally.recover_key_sum(sums[:16], shares, count)
        counts = tally.recover_counts(sums[16:], key_sum, 14)
        assert counts == [3, 0, 14]
        case = provers.tally().set("counts", counts).set("keySum", key_sum)
        both.accept(case.set("commitmentSum", sum((m.count_commitment for m in claims), IDENTITY)))


def test_a_dealt_share_opens_for_its_seat_alone():
    case = provers.deal()
    s = deal_statement(case)
    body = deal.Deal.from_bytes(case["proof"], s).body
    for seat, member in enumerate(case.witness["memberSecrets"], 1):
        shared = body.ephemeral_key * member
        assert deal.open_share(s, body, seat, shared) == evaluate(case.witness["polynomial"], seat)
        assert deal.open_share(s, body, seat, shared + G) is None
        assert deal.open_share(s, body, seat % 5 + 1, shared) is None


@pytest.mark.parametrize(
    "name", ["prices", "aggregate", "payment", "covered_bill", "join_split", "fold"]
)
def test_proof_passes_with_the_systems_randomness(both, name):
    both.accept(HONEST[name](random_scalar))
