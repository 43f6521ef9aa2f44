"""What a relay lets strangers cost it: gas for vault operations, and work on false proofs."""

import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from themis_client.common import forks
from themis_client.contracts.campaign import Campaign
from themis_client.errors import InputError, LimitError, ProofError, StateError
from themis_client.protocol.messages import Kind
from themis_client.storage.database import Database

_HOUR = 3_600


class FalseProofError(ProofError):
    """A false proof under its owner's signature, which nobody else can have sent."""


@contextmanager
def signed_by_owner() -> Iterator[None]:
    """For the checks that follow those of the signature and the ticket."""
    try:
        yield
    except ProofError as error:
        raise FalseProofError(str(error)) from None


@dataclass(frozen=True, kw_only=True)
class RelayLimits:
    """None is no limit. A vault operation is charged its gas cap, the most that it can use."""

    vault_gas_per_hour: int | None = None
    # For each ticket and kind of message.
    max_false_proofs: int | None = None

    def __post_init__(self) -> None:
        if (self.vault_gas_per_hour or 0) < 0:
            raise InputError("The gas budget for vault operations is zero or more.")
        if self.max_false_proofs is not None and self.max_false_proofs < 1:
            raise InputError("The limit on false proofs is 1 or more.")


class Allowances:
    """Kept in the operator's database, so a restart resets nothing."""

    _turns = forks.per_process(lambda _: weakref.WeakValueDictionary[object, threading.Semaphore]())
    _lock = forks.lock()

    def __init__(self, db: Database) -> None:
        self._db, self.limits = db, RelayLimits()

    def charge_vault_gas(self, chain_id: int, gas: int) -> None:
        budget, now = self.limits.vault_gas_per_hour, int(time.time())
        if budget is None:
            return
        with self._db.transaction():
            self._db.execute("DELETE FROM vault_gas WHERE at <= ?", now - _HOUR)
            total = "SELECT coalesce(sum(gas), 0) FROM vault_gas WHERE chain_id = ?"
            ((spent,),) = self._db.execute(total, str(chain_id))
            if spent + gas > budget:
                raise LimitError(
                    "The relay's gas for vault operations is spent for this hour. Repeat the call "
                    "later, or pay the gas yourself."
                )
            self._db.execute("INSERT INTO vault_gas VALUES (?, ?, ?)", str(chain_id), now, gas)

    @contextmanager
    def proof_of(self, campaign: Campaign, kind: Kind, payout: str) -> Iterator[None]:
        """One at a time for each ticket, or many could be under way before the first is counted."""
        limit = self.limits.max_false_proofs
        # Without tickets an address costs nothing, so there is nobody to count against.
        if limit is None or not campaign.ticketed:
            yield
            return
        key = str(campaign.domain.chain_id), campaign.address, str(kind), payout
        with self._lock:
            turn = self._turns.setdefault(key, threading.Semaphore())
        with turn:
            where = "chain_id = ? AND address = ? AND kind = ? AND payout = ?"
            ((count,),) = self._db.execute(f"SELECT count(*) FROM false_proofs WHERE {where}", *key)
            if count >= limit:
                raise StateError(
                    f"This ticket has sent {count} false proofs, so the service checks no more of "
                    "them. Use another relay."
                )
            try:
                yield
            except FalseProofError:
                self._db.execute("INSERT INTO false_proofs VALUES (?, ?, ?, ?)", *key)
                raise

    def forgive(self, chain_id: int, campaign: str | None = None) -> None:
        """For a campaign that has ended, or a chain whose statements may have changed."""
        where = "chain_id = ? AND address LIKE ?"
        self._db.execute(f"DELETE FROM false_proofs WHERE {where}", str(chain_id), campaign or "%")
