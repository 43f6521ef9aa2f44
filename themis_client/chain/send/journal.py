"""Where a transaction is written down before it is sent, until its sender knows the outcome."""

import copy
import json
import secrets
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from themis_client.chain.records import Call, Receipt
from themis_client.chain.send.fees import Fees
from themis_client.chain.signer import SignedTransaction, Signer
from themis_client.storage.database import Database
from themis_client.storage.schemas import JOURNAL


@dataclass
class Intent:
    """One call, under one nonce. `versions` has the fees of all that was ever signed, by hash."""

    chain_id: int
    # Development chains share ids. Empty if the node does not show its first block.
    genesis: str
    sender: str
    call: Call
    gas: int
    nonce: int
    # A block that was confirmed before it was signed.
    signed_after: int
    versions: dict[str, Fees] = field(default_factory=dict)
    # No node would take it. It is sent again only on request, and its nonce is free for others.
    shelved: bool = False
    written_at: float = 0.0
    id: str = field(default_factory=lambda: secrets.token_hex(16))

    def to_bytes(self) -> bytes:
        """A line of JSON, then the calldata."""
        call = {name: getattr(self.call, name) for name in ("to", "value", "gas_cap", "label")}
        return json.dumps({**vars(self), "call": call}).encode() + b"\n" + self.call.data

    @classmethod
    def from_bytes(cls, record: bytes) -> "Intent":
        line, _, data = record.partition(b"\n")
        fields = json.loads(line)
        return cls(**{**fields, "call": Call(data=data, **fields["call"])})


class Journal:
    """The transactions that have been signed, and whose outcome nobody has learnt yet.

    Safe to share between threads, processes, accounts and chains. Each `owner` has its own.
    """

    def __init__(self, db: Database, owner: str = "") -> None:
        self._db, self._owner = db, owner
        # Whether an outcome that nobody has learnt is dropped after a while.
        self.expires = True
        self._admit: Callable[[Intent], None] = lambda _: None
        self._on_receipt: Callable[[Intent, Receipt], None] = lambda *_: None

    @classmethod
    def open(cls, path: str | Path | None) -> "Journal":
        """In a database of its own, or without a path in memory."""
        return cls(Database(path, JOURNAL))

    def watched(
        self, admit: Callable[[Intent], None], on_receipt: Callable[[Intent, Receipt], None]
    ) -> "Journal":
        """The same journal, for a sender whose own records must change in step with it.

        `admit` runs in the database transaction that writes a newly signed intent, and refuses it
        by raising. `on_receipt` runs in the one that drops an intent that has succeeded. So that it
        misses none, no intent expires.
        """
        watched = copy.copy(self)
        watched._admit, watched._on_receipt, watched.expires = admit, on_receipt, False
        return watched

    def intents(self, without: Collection[str] = ()) -> list[Intent]:
        """Oldest first."""
        query = "SELECT id FROM journal WHERE owner = ? ORDER BY rowid"
        ids = [row[0] for row in self._db.execute(query, self._owner)]
        return [intent for id_ in ids if id_ not in without and (intent := self.find(id_))]

    def find(self, intent_id: str) -> Intent | None:
        rows = self._db.execute("SELECT record FROM journal WHERE id = ?", intent_id)
        return Intent.from_bytes(self._unseal(rows[0][0])) if rows else None

    def write(self, intent: Intent, replacing: Intent | None = None) -> Intent:
        """Returns what stands now, which is the intent unless another process has moved it first.

        `replacing` is the same intent under the nonce that it has lost.
        """
        with self._db.transaction():
            stored = self.find(intent.id)
            if stored and stored.nonce == intent.nonce:
                intent.versions = stored.versions | intent.versions
            elif stored and not (replacing and replacing.nonce == stored.nonce):
                return stored
            elif not stored and intent.written_at:  # Another has seen it through.
                return intent
            if not intent.written_at:
                self._admit(intent)
            intent.written_at = time.time()
            self._db.execute(
                "INSERT INTO journal (owner, id, record) VALUES (?, ?, ?) "
                "ON CONFLICT (id) DO UPDATE SET record = excluded.record",
                self._owner,
                intent.id,
                self._seal(intent.to_bytes()),
            )
        return intent

    def forget(self, intents: Iterable[Intent]) -> None:
        if ids := [intent.id for intent in intents]:
            with self._db.transaction():
                for id_ in ids:
                    self._db.execute("DELETE FROM journal WHERE id = ?", id_)

    def conclude(self, outcomes: Collection[tuple[Intent, Receipt | None]]) -> None:
        """Drop intents whose outcomes their sender has learnt. One that failed has no receipt."""
        if outcomes:
            with self._db.transaction():
                for intent, receipt in outcomes:
                    if receipt:
                        self._on_receipt(intent, receipt)
                    self.forget([intent])

    def require_lead(self) -> None:
        """Before each broadcast. Raises StorageError if another replica has taken over."""
        if self._db.guard:
            self._db.guard()

    def _seal(self, record: bytes) -> bytes:
        return record

    def _unseal(self, record: bytes) -> bytes:
        return record


@dataclass(frozen=True, repr=False)
class JournalledSigner:
    """A signer whose transactions go into a journal of its own instead of the chain's."""

    signer: Signer
    journal: Journal

    @property
    def address(self) -> str:
        return self.signer.address

    def sign_transaction(self, transaction: dict[str, Any], /) -> SignedTransaction:
        return self.signer.sign_transaction(transaction)
