"""Which of the waiting claims go into a round's batches."""

import time
from collections.abc import Callable

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase
from themis_client.errors import DecodeError
from themis_client.proofs.signed_claim import payout_of
from themis_client.roles.operator.state.anchors import confirmed_anchor
from themis_client.roles.operator.state.store import OperatorStore, QueuedMessage

# Whether a batch that is not full is still to wait for others, by the id of its oldest claim.
Lingers = Callable[[int], bool]
# A round takes so many folded batches, for so many seconds. Then the other queues have their turn.
_ROUND, _SECONDS = 16, 10


class BatchFeed:
    """A round's folded batches, of claims that may still be coming in while it runs.

    `sorted_out` counts those that have left the queue without being sent.
    """

    def __init__(
        self, store: OperatorStore, campaign: Campaign, size: int, lingers: Lingers
    ) -> None:
        self._store, self._campaign, self._size, self._lingers = store, campaign, size, lingers
        self._quota, self._unsent = size * _ROUND, 0
        self._until = time.monotonic() + _SECONDS
        # The last id that was read, and the claims up to it that are in no batch.
        self._newest, self._rest = 0, list[QueuedMessage]()
        self.sorted_out = 0

    @property
    def is_over(self) -> bool:
        return bool(self._newest) and time.monotonic() > self._until

    def take(self, statement_id: bytes) -> list[list[QueuedMessage]]:
        """A batch that is not full is the last, so that later claims have time to gather."""
        new = self._store.to_fold(self._campaign.domain, statement_id, self._newest, self._quota)
        self._newest = new[-1].id if new else self._newest
        self._quota -= len(new)
        rest = self._rest = self._rest + new
        if not (rest and is_due(len(rest), rest[0].id, self._size, self._lingers)):
            return []
        fresh, left = sort_out(self._store, self._campaign, rest, ahead=self._unsent)
        self.sorted_out += left
        batches = batches_of(fresh, self._size, self._lingers)
        taken = sum(map(len, batches))
        self._rest, self._unsent = fresh[taken:], self._unsent + taken
        if taken % self._size:
            self._quota = 0
        return batches

    def sent(self, claims: int) -> None:
        self._unsent -= claims


def sort_out(
    store: OperatorStore, campaign: Campaign, messages: list[QueuedMessage], ahead: int = 0
) -> tuple[list[QueuedMessage], int]:
    """The claims that can be sent after `ahead` others, and how many have left the queue."""
    phase, confirmed = campaign.phase(), confirmed_anchor(campaign.chain)
    by_payout, damaged = {}, []
    for message in messages:
        try:
            by_payout[payout_of(message.name)] = message
        except DecodeError:
            damaged.append(message)
    claimed = campaign.claimed_among(list(by_payout))
    # Until it is confirmed, a claim stays in the queue.
    done = [by_payout[payout] for payout in campaign.claimed_among(list(claimed), confirmed[0])]
    fresh = [message for payout, message in by_payout.items() if payout not in claimed]
    room = campaign.terms.max_claims - campaign.claim_count() - ahead if phase == Phase.OPEN else 0
    fresh, late = fresh[: max(room, 0)], fresh[max(room, 0) :]
    if late and _has_room(campaign, confirmed[0]):  # A reorganisation could still let them in.
        late = []
    store.mark(done, "sent", confirmed)
    store.drop(late, confirmed, "the campaign is full, or takes no more claims")
    store.drop(damaged, confirmed, "it is damaged in the database")
    return fresh, len(done) + len(late) + len(damaged)


def is_due(claims: int, oldest_id: int, size: int, lingers: Lingers) -> bool:
    return claims >= size or (claims > 0 and not lingers(oldest_id))


def batches_of(
    messages: list[QueuedMessage], size: int, lingers: Lingers
) -> list[list[QueuedMessage]]:
    batches = (messages[start : start + size] for start in range(0, len(messages), size))
    return [batch for batch in batches if is_due(len(batch), batch[0].id, size, lingers)]


def _has_room(campaign: Campaign, block: int) -> bool:
    phase = campaign.phase(block)
    return phase == Phase.SETUP or (
        phase == Phase.OPEN and campaign.claim_count(block) < campaign.terms.max_claims
    )
