"""One scan of a campaign's claims, for all the wallets of a process.

A few wallets ask the node about their own addresses. From `_FEW` addresses on, reading every
claim's log once is cheaper, and the node no longer learns whom a backend serves.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

from themis_client.chain.read.logs import counted
from themis_client.chain.records import Event
from themis_client.contracts.fund import FundContract
from themis_client.contracts.policy import PolicyContract
from themis_client.crypto.encoding import pack
from themis_client.errors import ChainError

_FEW = 4


class Admitted(NamedTuple):
    """What a claim's log says, in hexadecimal. Only a folded claim has a `note`, W."""

    block_number: int
    block_hash: str
    salt: str
    note: str

    @classmethod
    def of(cls, event: Event) -> "Admitted":
        salt, note = event.args["salt"], pack(event.args.get("commitment", ()))
        return cls(event.block_number, event.block_hash.hex(), salt.hex(), note.hex())


class ClaimIndex:
    """A campaign's claims by payout address, shared by the wallets of a process.

    `claims` is complete, since the state counts them. `queued` may lack some.
    """

    def __init__(
        self, policy: PolicyContract, fund: FundContract, names: tuple[str, ...], first_block: int
    ) -> None:
        self.claims: dict[str, Admitted] = {}
        # The block that queued each payment.
        self.queued: dict[str, int] = {}
        self._policy, self._fund, self._names = policy, fund, names
        self._next_block = first_block
        self._asked: set[str] = set()
        self._lock = threading.Lock()

    def is_wanted(self, payout: str) -> bool:
        if len(self._asked) <= _FEW:
            self._asked.add(payout)
        return len(self._asked) > _FEW

    def reaches(self, block: int, count_at: Callable[[int], int]) -> bool:
        """Read on to that block. False if the node's logs do not let it."""
        with self._lock:
            try:
                if block >= self._next_block:
                    self._read(block, count_at(block))
            except ChainError:
                return False
        return True

    def _read(self, block: int, count: int) -> None:
        first = self._next_block
        logged = self._policy.events(self._names, from_block=first, to_block=block)
        new = counted(logged, count - len(self.claims), "some claims")
        self.claims |= {event.args["payout"]: Admitted.of(event) for event in new}
        if len(self.queued) < count:
            for event in self._fund.events("PaymentQueued", from_block=first, to_block=block):
                self.queued[event.args["payout"]] = event.block_number
        self._next_block = block + 1
