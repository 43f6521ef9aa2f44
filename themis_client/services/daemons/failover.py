"""A replica whose node is down or stuck leaves the sending to one whose node works."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from themis_client.chain.connection import Chain
from themis_client.chain.transport.rpc import to_int
from themis_client.common.retrying import impatient
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.services.daemons.tasks import Tasks, log
from themis_client.storage.lead import Lead, Offer

# In seconds: the most between two probes, and the least between two offers.
_LONGEST_INTERVAL, _OFFER_EVERY = 2.0, 1.0
# A replica stays aside for so long, and one that has just taken over stays in for as long.
_TURN = 10.0
# A node whose head has not moved for so long is stuck, if another replica's is ahead.
_STUCK_AFTER = 15.0


@dataclass
class _Sight:
    """What a replica knows of one chain. `head` is None while its node does not answer."""

    head: int | None = 0
    moved_at: float = math.inf
    offered_at: float = -math.inf
    call_at: float = -math.inf
    # The standby's offer when this one first lacked the chain. A later one shows that it lives.
    first_offer: Offer | None = None


class Failover:
    """The lead covers all chains. So a sender that still reaches some needs a standby's offer.

    `on_time` gets a chain's id and time after each probe. It must not block.
    """

    def __init__(
        self,
        lead: Lead,
        chains: Sequence[Chain],
        tasks: Tasks,
        poll: float,
        on_time: Callable[[int, int], object] = lambda *_: None,
    ) -> None:
        self._lead, self._on_time, self._poll = lead, on_time, poll
        self._sights = {chain.chain_id: _Sight() for chain in chains}
        self._standby_at = -math.inf
        for chain in chains:
            name, interval = f"reaching chain {chain.chain_id}", min(poll, _LONGEST_INTERVAL)
            tasks.repeat(name, partial(self._probe, chain), interval, back_off=False)

    def _probe(self, chain: Chain) -> None:
        sight, head = self._sights[chain.chain_id], None
        try:
            with impatient():
                header = chain.header("latest")
                if time.monotonic() >= sight.call_at:  # A gateway may serve headers from a cache.
                    chain.rpc.request("eth_call", {"to": ZERO_ADDRESS}, "latest")
                    sight.call_at = time.monotonic() + _LONGEST_INTERVAL
            head = to_int(header["number"])
        finally:
            if head != sight.head:
                sight.head, sight.moved_at, sight.first_offer = head, time.monotonic(), None
            self._lead.is_fit = any(each.head is not None for each in self._sights.values())
            self._decide(chain.chain_id, sight, time.monotonic())
        self._on_time(chain.chain_id, to_int(header["timestamp"]))

    def _decide(self, chain_id: int, sight: _Sight, now: float) -> None:
        lead = self._lead
        if not lead.term:
            self._standby_at, sight.first_offer = now, None
            if sight.head is not None and now - sight.offered_at >= _OFFER_EVERY:
                lead.offer(chain_id, sight.head)
                sight.offered_at = now
        elif not lead.is_fit:
            log.warning("this replica reaches no node, so it stops being the sender")
            lead.step_aside(0)
        elif self._is_outdone(chain_id, sight, now) and now - self._standby_at >= _TURN:
            log.warning("another replica has a better node on chain %s, and takes over", chain_id)
            lead.step_aside(max(_TURN, 2 * self._poll))

    def _is_outdone(self, chain_id: int, sight: _Sight, now: float) -> bool:
        if sight.head is not None and now - sight.moved_at < _STUCK_AFTER:
            return False
        offer = self._lead.last_offer(chain_id)
        if sight.head is not None and offer.head <= sight.head:
            return False
        sight.first_offer = sight.first_offer or offer
        return offer != sight.first_offer
