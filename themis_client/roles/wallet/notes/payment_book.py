"""A wallet's pending and completed payments.

A completed payment has a stored record of its own. Its name is a keyed hash of the reference, or of
the payment's id if there is no reference.
"""

import json
import secrets
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace

from themis_client.chain.send.journal import Intent
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import keccak
from themis_client.crypto.derive import derive_bytes
from themis_client.errors import StorageError
from themis_client.roles.wallet.notes.finding import NoteFinder
from themis_client.roles.wallet.state.notes import Inclusion
from themis_client.roles.wallet.state.payments import (
    PaymentRecord,
    PaymentState,
    Request,
    pending_payments,
)
from themis_client.roles.wallet.state.store import Store
from themis_client.roles.wallet.state.table import key_of

# In seconds: how far a relay or a node can keep a call past its timeout, and the longest timeout.
_OVERRUN, _LONGEST_CALL = 300, 86_400


class PaymentBook:
    """Stores payments, and moves them from pending to completed and, after a reorg, back."""

    def __init__(self, store: Store, seed: bytes, notes: NoteFinder) -> None:
        self._store, self._seed, self._notes = store, seed, notes
        self._pending = pending_payments(store)
        self.transaction, self.journal = store.transaction, store.journal

    def pending(self) -> dict[str, PaymentRecord]:
        """By id, oldest first."""
        return self._pending.all()

    def pending_in(self, vault: Vault) -> list[PaymentRecord]:
        return [p for p in self.pending().values() if p.vault == key_of(vault.domain)]

    def completed(self, request: Request, payment_id: str = "") -> PaymentRecord | None:
        """The payment that went through under this reference, or without one under this id."""
        fields = self._store.read(self._name(request, payment_id))
        return PaymentRecord.from_json(fields) if fields else None

    def state(self, vault: Vault, payment: PaymentRecord) -> PaymentState:
        """As of the last scan of the vault."""
        # In this order: a scan forgets a payment only once that is among the completed.
        state = payment.state_in(self._notes.found(vault))
        done = self.completed(payment.request, payment.id)
        return "confirmed" if done and done.id == payment.id else state

    def intent(self, vault: Vault, payment: PaymentRecord) -> Intent | None:
        """The journal's entry for a deposit that has been sent."""
        intents = [] if payment.inputs else self.journal.intents()
        return next((i for i in intents if i.call.same_as(payment.call(vault))), None)

    def add_pending(self, payment: PaymentRecord) -> None:
        self._pending.put(payment.id, payment)

    def remove_pending(self, payment_id: str) -> None:
        self._pending.remove(payment_id)

    @contextmanager
    def edit(self, payment: PaymentRecord) -> Iterator[PaymentRecord]:
        """Yields it as it is stored now. Changes are stored only while it is pending."""
        with self.transaction():
            stored = self._pending.get(payment.id)
            yield stored or replace(payment)
            if stored and payment.id in self._pending.ids():
                self.add_pending(stored)

    def begin_call(self, payment: PaymentRecord, timeout: float) -> AbstractContextManager[object]:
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
        self, vault: Vault, payment: PaymentRecord, inclusion: Inclusion | None = None
    ) -> PaymentRecord:
        """Write down for good that a payment has gone through. It stays pending too."""
        with self.transaction():
            done = self.completed(payment.request, payment.id)
            if not done or done.id != payment.id:
                inclusion = inclusion or self._notes.found(vault).payments.get(payment.id)
                if intent := self.intent(vault, payment):
                    self.journal.forget([intent])
                stored = self._pending.get(payment.id) or payment
                done = stored.confirmed(inclusion, intent.to_bytes() if intent else b"")
                self._store.write(self._name(payment.request, payment.id), done.to_json())
            return done

    def reopen_if_undone(self, vault: Vault, done: PaymentRecord) -> bool:
        """Make a completed payment pending again if a reorg has replaced its block."""
        if done.vault != key_of(vault.domain) or done.inclusion is None:
            return False
        _, number, block_hash = done.inclusion
        if vault.chain.check_block(number, bytes.fromhex(block_hash)) != "replaced":
            return False
        with self.transaction():
            stored = self.completed(done.request, done.id)
            if stored and stored.inclusion == done.inclusion:  # Or another process was faster.
                self._store.write(self._name(done.request, done.id), {})
                self.add_pending(done.reopened())
                self._notes.reread(vault)  # It may be in another block already.
                if done.intent:
                    self.journal.write(replace(Intent.from_bytes(done.intent), written_at=0))
        return True

    def _name(self, request: Request, payment_id: str) -> str:
        key = json.dumps(request.key if request.reference else payment_id).encode()
        return "payment " + derive_bytes(self._seed, "payment-record", keccak(key)).hex()
