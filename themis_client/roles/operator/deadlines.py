"""How much time a campaign's waiting claims have, and what the direct lane needs of it."""

import math
import time

from themis_client.contracts.campaign import Campaign
from themis_client.planning.gas import claims_per_batch

# In seconds. Direct claims are taken to need a block for each transaction.
_BLOCK = 15
# Room for one more wait for witnesses, and a margin besides.
_MARGIN = 150
# What a folded batch that comes to nothing costs, at the least.
_ONE_TRY = 30


def time_left(campaign: Campaign) -> float:
    """Where blocks are rare, the last one's time lags behind the clock."""
    return campaign.terms.schedule.claim_by - max(campaign.chain.now(), time.time())


def is_pressed(campaign: Campaign, waiting: int) -> bool:
    """Whether so many claims can bear no further setback in the folded lane."""
    return time_left(campaign) <= _direct_seconds(campaign, waiting) + _MARGIN


def is_last_chance(campaign: Campaign, waiting: int) -> bool:
    """Whether they can all land directly now, and could not after one failed batch."""
    needed, left = _direct_seconds(campaign, waiting), time_left(campaign)
    return needed <= max(left, _BLOCK) < needed + _ONE_TRY


def witness_wait(campaign: Campaign, turns: int) -> float:
    """How long a batch may wait for witnesses, if so many such waits are still to come.

    All of them together then take half the time that is left, at the most.
    """
    return time_left(campaign) / max(2 * turns, 4)


def direct_batch_size(campaign: Campaign) -> int:
    return claims_per_batch(campaign.slots, campaign.terms.sealed, campaign.terms.max_per_ad)


def _direct_seconds(campaign: Campaign, claims: int) -> int:
    return math.ceil(claims / direct_batch_size(campaign)) * _BLOCK
