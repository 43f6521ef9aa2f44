import pytest

from support.campaigns import order, unsent_claims
from support.folding import admit, batches
from themis_client import Phase
from themis_client.planning.gas import (
    claim_batch_limit,
    claims_per_batch,
    claims_per_fold,
    estimate_gas,
    fold_limit,
)


@pytest.mark.parametrize(
    ("slots", "sealed", "cap"), [(70, True, 15), (70, False, 31), (200, True, 30)]
)
def test_a_full_first_batch_fits_its_gas_limit(themis_campaign, slots, sealed, cap):
    size = claims_per_batch(slots, sealed, cap)
    s = themis_campaign(
        orders=[order(f"ad-{i}", "shop", 1 + i, 1) for i in range(slots)],
        users={f"user-{i}": {} for i in range(size)},
        sealed=sealed,
        max_per_ad=cap,
    )
    batch = [(claim.payload, s.sandbox.facilitator.submit(claim)) for claim in unsent_claims(s)]
    call, limit = (
        s.campaign.policy.prepare("computeAggregate", batch),
        claim_batch_limit(slots, size, sealed, cap),
    )
    used = s.campaign.chain.send(call, s.sandbox.accounts["relayer"], gas=limit).gas_used
    assert 0.85 * limit < used < 0.97 * limit


@pytest.mark.parametrize(
    ("slots", "cap"),
    [(2, 31), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(256, 15), (512, 30)])],
)
def test_a_full_first_fold_fits_its_limits(themis_campaign, slots, cap):
    size = claims_per_fold(slots, cap)
    s = themis_campaign(
        orders=[order(f"ad-{i}", "shop", 1 + i, 1) for i in range(slots)],
        users={f"user-{i}": {} for i in range(size)},
        max_per_ad=cap,
        lane="folded",
    )
    facilitator, limit = s.sandbox.facilitator, fold_limit(slots, size, cap, 1)
    admit(facilitator, *unsent_claims(s))
    (batch,) = batches(s.campaign)
    assert 0.9 * limit < facilitator.gas_used["claim"] < 0.99 * limit
    assert sum(map(len, batch.values())) > 131_072 - 4_000


@pytest.mark.parametrize("lane", ["direct", "folded"])
def test_the_forecast_of_a_whole_campaign_is_close(themis_campaign, lane):
    s = themis_campaign(Phase.SETTLED, lane=lane)
    chain = s.campaign.chain
    blocks = range(s.campaign.created_at, chain.block_number() + 1)
    used = sum(int(chain.header(number)["gasUsed"], 16) for number in blocks)
    assert estimate_gas(8, 4, 3, sealed=True, folded=lane == "folded")["total"] == pytest.approx(
        used, rel=0.1
    )
