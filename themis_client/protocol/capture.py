"""The chance that a few people who know one another hold enough seats to read single claims."""

from dataclasses import dataclass
from fractions import Fraction
from math import comb

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase, PoolStage

DEFAULT_COLLUDERS = 10
# Above this chance, wallets refuse a pool by default, and audits and reports warn.
ACCEPTED_CHANCE = 0.01
# A draw that was abandoned this long before a campaign's own counts against it.
LATELY = 30 * 86_400


@dataclass(frozen=True)
class CaptureRisk:
    """The `chance` that `colluders` of the `candidates` who revealed hold the threshold of seats.

    Each of the facilitator's `abandoned_draws` counts as one more try at that.
    """

    colluders: int
    candidates: int
    abandoned_draws: int
    chance: float

    def __str__(self) -> str:
        return (
            f"{self.colluders} colluders capture the pool with a chance of {self.chance:.2%}, "
            f"given {self.candidates} candidates and {self.abandoned_draws} abandoned draws"
        )


def capture_chance(
    colluders: int, candidates: int, seats: int, threshold: int, abandoned_draws: int = 0
) -> float:
    """The tail of the hypergeometric distribution, over all tries."""
    colluders, seats = min(colluders, candidates), min(seats, candidates)
    captured = sum(
        comb(colluders, held) * comb(candidates - colluders, seats - held)
        for held in range(threshold, seats + 1)
    )
    return float(1 - (1 - Fraction(captured, comb(candidates, seats))) ** (1 + abandoned_draws))


def capture_risk(campaign: Campaign, colluders: int = DEFAULT_COLLUDERS) -> CaptureRisk | None:
    """None until the seats are final, and for a pool that has failed."""
    if not PoolStage.DEALING <= campaign.pool_stage() <= PoolStage.READY:
        return None
    terms, candidates, abandoned = (
        campaign.terms,
        campaign.pool.revealed(),
        abandoned_draws(campaign),
    )
    chance = capture_chance(colluders, candidates, terms.pool_size, terms.threshold, abandoned)
    return CaptureRisk(colluders, candidates, abandoned, chance)


def abandoned_draws(campaign: Campaign) -> int:
    """The facilitator's other campaigns that lately had a draw, and did not open.

    Nobody can tell why one did not, so an advertiser's default counts too. So does one that is
    still waiting to open, or a facilitator could hold many draws at once and keep the best.
    """
    own, now = campaign.terms, campaign.chain.now()
    lately = range(own.schedule.register_by - LATELY, min(own.schedule.open_by + 1, now))
    count = 0
    for other in Registry.of(campaign).campaigns(facilitator=campaign.facilitator):
        terms = other.terms
        if other.address == campaign.address or terms.schedule.register_by not in lately:
            continue
        phase = other.phase()
        waits_beside_it = terms.series == own.series and now <= terms.schedule.open_by
        if phase == Phase.CANCELLED or (phase == Phase.SETUP and not waits_beside_it):
            count += other.pool.registered() >= 2 * terms.threshold - 1
    return count
