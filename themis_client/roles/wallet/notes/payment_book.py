"""What a wallet stores of its payments.

The record `payments` has the pending ones by id: those whose outcome no caller has received. A
payment that went through also gets a record of its own, which is never deleted. Its name is a keyed
hash of the reference, or of the id if there is no reference.
"""

import json
import secrets
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from themis_client.chain.journal import Intent
from themis_client.chain.records import Call
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import keccak
from themis_client.crypto.derive import derive_bytes
from themis_client.errors import StorageError
from themis_client.proofs.join_split import JoinSplit
from themis_client.roles.wallet.claims.book import name_of
from themis_client.roles.wallet.notes.finding import Inclusion, Purse
from themis_client.roles.wallet.state.store import Record, Store

PaymentKind = Literal["transfer", "withdrawal", "deposit", "merge"]
PaymentState = Literal["waiting", "confirmed", "void"]
# In seconds: how far a relay or a node can keep a call past its timeout, and the longest timeout.
_OVERRUN, _LONGEST_CALL = 300, 86_400


class Request(NamedTuple):
    """What a caller asked for. `party` is the recipient, or a deposit's payer."""

    kind: PaymentKind
    party: str
    amount: int
    reference: str

    @property
    def key(self) -> tuple[object, ...]:
        """Requests with the same key can be one payment."""
        return self.kind, self.party, self.reference or self.amount


@dataclass(repr=False)
class StoredPayment:
    """One signed vault operation. Its `id` is the mark of its change note."""

    id: str
    vault: str
    request: Request
    inputs: list[int]
    operation: str
    # For each call that is working on it, the time by which that call will have ended.
    calls: dict[str, float] = field(default_factory=dict)
    # The merges and token approvals that it needed.
    preparations: list[str] = field(default_factory=list)
    # Once it has gone through: where, and for a deposit the journal's entry, in case of a reorg.
    inclusion: Inclusion | None = None
    intent: str = ""

    @classmethod
    def from_record(cls, record: Record) -> "StoredPayment":
        fields = {name: value for name, value in record.items() if name != "tried_at"}  # Version 2
        fields["request"] = request = Request(*fields["request"])
        if "tried_at" in record and request.reference == "None":  # It turned None into text.
            fields["request"] = request._replace(reference="")
        fields["inclusion"] = fields.get("inclusion") and Inclusion(*fields["inclusion"])
        return cls(**fields)

    @property
    def in_flight(self) -> bool:
        return any(time.time() < end for end in self.calls.values())

    def call(self, vault: Vault) -> Call:
        return vault.join_split_call(JoinSplit.from_bytes(bytes.fromhex(self.operation)))


def pending_ids(store: Store) -> list[str]:
    return list(store.read("payments"))


class PaymentBook:
    """A wallet's pending and completed payments, and the steps from one to the other."""

    def __init__(self, store: Store, seed: bytes, purse: Purse) -> None:
        self._store, self._seed, self._purse = store, seed, purse
        self.transaction, self.journal = store.transaction, store.journal

    def pending(self) -> dict[str, StoredPayment]:
        """By id, oldest first."""
        entries = self._store.read("payments").items()
        return {id_: StoredPayment.from_record({**entry, "id": id_}) for id_, entry in entries}

    def pending_in(self, vault: Vault) -> list[StoredPayment]:
        return [p for p in self.pending().values() if p.vault == name_of(vault.domain)]

    def completed(self, request: Request, payment_id: str = "") -> StoredPayment | None:
        """The payment that went through under this reference, or without one under this id."""
        record = self._store.read(self._name(request, payment_id))
        return StoredPayment.from_record(record) if record else None

    def state(self, vault: Vault, payment: StoredPayment) -> PaymentState:
        """As of the purse's last sync."""
        # In this order: the purse forgets a mark only once its payment is among the completed.
        unspent, seen = self._purse.holdings(vault)
        done = self.completed(payment.request, payment.id)
        if payment.id in seen or (done and done.id == payment.id):
            return "confirmed"
        return "waiting" if unspent.issuperset(payment.inputs) else "void"

    def intent(self, vault: Vault, payment: StoredPayment) -> Intent | None:
        """The journal's entry for a deposit that has been sent."""
        intents = [] if payment.inputs else self.journal.intents()
        return next((i for i in intents if i.call.same_as(payment.call(vault))), None)

    def add_pending(self, payment: StoredPayment) -> None:
        with self._store.edit("payments") as record:
            record[payment.id] = vars(payment)

    def remove_pending(self, payment_id: str) -> None:
        with self._store.edit("payments") as record:
            record.pop(payment_id, None)

    @contextmanager
    def edit(self, payment: StoredPayment) -> Iterator[StoredPayment]:
        """Yields it as it is stored now. Changes are stored only while it is pending."""
        with self.transaction():
            yield (stored := self.pending().get(payment.id) or replace(payment))
            if payment.id in pending_ids(self._store):
                self.add_pending(stored)

    def begin_call(self, payment: StoredPayment, timeout: float) -> AbstractContextManager[object]:
        """The payment is in flight until the returned block ends, or the call's time is up."""
        call, now = secrets.token_hex(8), time.time()
        with self.edit(payment) as stored:
            stored.calls = {other: end for other, end in stored.calls.items() if end > now}
            stored.calls[call] = now + min(timeout, _LONGEST_CALL) + _OVERRUN

        def end() -> None:
            with suppress(StorageError), self.edit(payment) as stored:
                stored.calls.pop(call, None)

        (ending := ExitStack()).callback(end)
        return ending

    def complete(
        self, vault: Vault, payment: StoredPayment, inclusion: Inclusion | None = None
    ) -> StoredPayment:
        """Write down for good that a payment has gone through. It stays pending too."""
        with self._store.edit(self._name(payment.request, payment.id)) as record:
            if record.get("id") != payment.id:
                done = replace(self.pending().get(payment.id, payment), calls={})
                done.inclusion = inclusion or self._purse.holdings(vault)[1].get(payment.id)
                if intent := self.intent(vault, payment):
                    done.intent = intent.to_bytes().hex()
                    self.journal.forget([intent])
                record.update(vars(done))
            return StoredPayment.from_record(record)

    def reopen_if_undone(self, vault: Vault, done: StoredPayment) -> bool:
        """Make a completed payment pending again if a reorg has replaced its block."""
        if done.vault != name_of(vault.domain) or done.inclusion is None:
            return False
        _, number, block_hash = done.inclusion
        if vault.chain.check_block(number, bytes.fromhex(block_hash)) != "replaced":
            return False
        with self._store.edit(self._name(done.request, done.id)) as record:
            if record.get("inclusion") == list(done.inclusion):  # Or another process was faster.
                record.clear()
                self.add_pending(replace(done, inclusion=None, intent=""))
                self._purse.reread(vault)  # It may be in another block already.
                if done.intent:
                    intent = Intent.from_bytes(bytes.fromhex(done.intent))
                    self.journal.write(replace(intent, written_at=0))
        return True

    def _name(self, request: Request, payment_id: str) -> str:
        key = json.dumps(request.key if request.reference else payment_id).encode()
        return "payment " + derive_bytes(self._seed, "payment-record", keccak(key)).hex()
