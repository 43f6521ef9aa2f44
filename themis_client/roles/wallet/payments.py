"""Transfers, withdrawals and deposits: on disk before they are sent, and carried out at most once.

The record `payments` maps the mark of each to what was asked for, the notes that it spends, the
signed `operation`, and when it was last `tried_at`. One stays until its caller has learnt the
outcome. Until then the same request means the same operation, and the vault takes that only once.
"""

import secrets
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from themis_client.chain.journal import JournalledSigner
from themis_client.chain.sending import REPEAT_SECONDS
from themis_client.chain.signer import Signer
from themis_client.chain.trail import add_to_trail
from themis_client.contracts.vault import Vault
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.errors import MissingLogsError, NotYetError, RevertError, StateError
from themis_client.proofs.join_split import MAX_INPUTS, JoinSplit
from themis_client.protocol.messages import Envelope, Kind, Relay, submit_now
from themis_client.protocol.notes import Note, VaultAddress, spend
from themis_client.roles.wallet.claims import name_of
from themis_client.roles.wallet.purse import Purse, mark_of, select_notes
from themis_client.roles.wallet.store import Record, Store

PaymentKind = Literal["transfer", "withdrawal", "deposit", "merge"]
PaymentState = Literal["waiting", "confirmed", "void"]
# A kind, whom it pays or who pays in, an amount, and the caller's reference.
Request = tuple[PaymentKind, str, int, str]


@dataclass(frozen=True)
class PendingPayment:
    """A payment whose call has not returned. `party` is its recipient, or a deposit's payer.

    It is `waiting` while it may still go through, `confirmed` once it has, and `void` if another
    payment has spent its notes. Repeat the call to finish it, or pass this to `Wallet.cancel`.
    """

    id: str
    kind: PaymentKind
    party: str
    amount: int = field(repr=False)
    reference: str
    vault: Vault
    state: PaymentState


def awaited_marks(store: Store) -> list[str]:
    return list(store.read("payments"))


class Payments:
    """`sync` brings the purse up to date with one vault."""

    def __init__(
        self, store: Store, purse: Purse, own: VaultAddress, sync: Callable[[Vault], None]
    ) -> None:
        self._store, self._purse, self._own, self._sync = store, purse, own, sync
        self._lock = threading.RLock()

    def pending(self, vault: Vault) -> list[PendingPayment]:
        """As of the last `sync`. What needs no more attention is forgotten."""
        found = []
        with self._store.edit("payments") as record:
            for mark, entry in list(record.items()):
                if entry["vault"] != name_of(vault.domain):
                    continue
                request: Request = entry["request"]
                payment = PendingPayment(mark, *request, vault, self._state(vault, mark, entry))
                stale = time.time() - entry["tried_at"] > REPEAT_SECONDS or payment.kind == "merge"
                if stale and payment.state != "waiting":
                    del record[mark]
                else:
                    found.append(payment)
        return found

    def pay(self, request: Request, vaults: Sequence[Vault], relay: Relay, timeout: float) -> None:
        with self._lock:
            for vault in vaults:
                self._sync(vault)
            while True:
                with self._store.transaction():  # Another process must not pick the same notes.
                    earlier = self._earlier(request, vaults)
                    vault, mark = earlier or self._prepare(request, vaults)
                    entry = self._touch(mark)
                self._finish(vault, mark, entry, relay, timeout)
                if entry["request"][0] != "merge":
                    return

    def merge(self, vault: Vault, relay: Relay, timeout: float) -> None:
        with self._lock:
            self._sync(vault)
            while len(notes := self._free_notes(vault)) > 1:
                mark = self._store_merge(vault, notes)
                self._finish(vault, mark, self._touch(mark), relay, timeout)

    def deposit(self, request: Request, vault: Vault, payer: Signer) -> None:
        """It spends no note, so only the journal keeps the vault from taking it twice."""
        with self._lock:
            if any(entry["request"] == list(request) for entry in self._entries().values()):
                self._sync(vault)
            with self._store.transaction():
                earlier = self._earlier(request, [vault])
                mark = earlier[1] if earlier else self._store_new(vault, request, [])
                entry = self._touch(mark)
            if self._state(vault, mark, entry) == "waiting":
                call = vault.join_split_call(_operation(entry))
                signer = JournalledSigner(payer, self._store.journal)
                try:
                    vault.pay_with(call, request[2], signer)
                except (RevertError, StateError):
                    if not earlier and not any(map(call.same_as, vault.chain.pending(signer))):
                        self._forget(mark)
                    raise
            self._forget(mark)

    def cancel(self, payment: PendingPayment, relay: Relay, timeout: float) -> bool:
        vault, mark = payment.vault, payment.id
        with self._lock:
            self._sync(vault)
            if (entry := self._entries().get(mark)) is None:
                raise StateError("That payment is no longer pending. Check the balance.")
            if self._state(vault, mark, entry) == "waiting" and not entry["inputs"]:
                data = vault.join_split_call(_operation(entry)).data
                if any(intent.call.data == data for intent in self._store.journal.intents()):
                    raise StateError("A deposit that was sent cannot be called back. Repeat it.")
            elif self._state(vault, mark, entry) == "waiting":
                notes = [note for note in self._purse.notes(vault) if note.id in entry["inputs"]]
                rival = self._store_merge(vault, notes)
                self._finish(vault, rival, self._touch(rival), relay, timeout)
            went_through = self._state(vault, mark, entry) == "confirmed"
            self._forget(mark)
            return not went_through

    def _earlier(self, request: Request, vaults: Sequence[Vault]) -> tuple[Vault, str] | None:
        for payment in (payment for vault in vaults for payment in self.pending(vault)):
            if (payment.kind, payment.party, payment.amount, payment.reference) == request:
                if payment.state != "void":
                    return payment.vault, payment.id
                self._forget(payment.id)
        return None

    def _prepare(self, request: Request, vaults: Sequence[Vault]) -> tuple[Vault, str]:
        """Store the payment, or a merge if it would take too many notes.

        The notes of a waiting payment are used last. Then only one of the two goes through.
        """
        for notes_of in (self._free_notes, self._purse.notes):
            for vault in vaults:
                notes = select_notes(notes_of(vault), request[2])
                if sum(note.value for note in notes) < request[2]:
                    continue
                if len(notes) > MAX_INPUTS:
                    return vault, self._store_merge(vault, notes)
                return vault, self._store_new(vault, request, notes)
        raise StateError(
            "The wallet does not hold that much on any one chain. Check its balance on each, "
            "and collect its rewards."
        )

    def _free_notes(self, vault: Vault) -> list[Note]:
        waiting = [p.id for p in self.pending(vault) if p.state == "waiting" and p.kind != "merge"]
        entries = self._entries()
        reserved = {note_id for mark in waiting for note_id in entries[mark]["inputs"]}
        return [note for note in self._purse.notes(vault) if note.id not in reserved]

    def _store_merge(self, vault: Vault, notes: list[Note]) -> str:
        return self._store_new(vault, ("merge", str(self._own), 0, ""), notes[:MAX_INPUTS])

    def _store_new(self, vault: Vault, request: Request, notes: list[Note]) -> str:
        kind, party, amount, _ = request
        amount_in, amount_out = amount * (kind == "deposit"), amount * (kind == "withdrawal")
        change = sum(note.value for note in notes) + (amount if amount_in else -amount)
        # Even a change of zero gets a note, or the chain would show that nothing was kept.
        outputs, own = [(self._own, change)], 0
        if kind == "transfer":
            own = secrets.randbits(1)  # A fixed order would show which output is the change.
            outputs.insert(1 - own, (VaultAddress.parse(party), amount))
        public = party if amount_in or amount_out else ZERO_ADDRESS
        split = spend(
            vault.domain, notes, outputs, amount_in=amount_in, amount_out=amount_out, party=public
        )
        mark = mark_of(split.operation.outputs[own].commitment)
        with self._store.edit("payments") as record:
            record[mark] = {
                "vault": name_of(vault.domain),
                "request": request,
                "inputs": [note.id for note in notes],
                "operation": split.to_bytes().hex(),
                "tried_at": time.time(),
            }
        return mark

    def _finish(self, vault: Vault, mark: str, entry: Record, relay: Relay, timeout: float) -> None:
        """Hand the same bytes over now and then, until the chain shows what came of them."""
        envelope = Envelope.to(vault.domain, Kind.JOIN_SPLIT, bytes.fromhex(entry["operation"]))
        deadline, sent_at = time.monotonic() + timeout, None
        while (state := self._state(vault, mark, entry)) == "waiting":
            found_spent = False
            if sent_at is not None and time.monotonic() > deadline:
                raise NotYetError(
                    "The payment is not confirmed yet and may still be mined. It stays pending in "
                    "the wallet: repeat the call to finish it, which does not pay twice."
                )
            if sent_at is None or time.monotonic() - sent_at > vault.chain.resend_after:
                sent_at, found_spent = time.monotonic(), not _submit(relay, envelope)
            else:
                time.sleep(vault.chain.poll_interval)
            with suppress(MissingLogsError):
                self._sync(vault)
                if found_spent:
                    self._purse.drop_spent(vault, entry["inputs"])
        self._forget(mark)
        if state == "void" and entry["request"][0] != "merge":
            raise StateError(
                "Another operation spent the notes first, so this payment was not made. Check the "
                "balance and the pending payments before trying again."
            )

    def _state(self, vault: Vault, mark: str, entry: Record) -> PaymentState:
        unspent, seen = self._purse.holdings(vault)
        if mark in seen:
            return "confirmed"
        return "waiting" if unspent.issuperset(entry["inputs"]) else "void"

    def _entries(self) -> Record:
        return self._store.read("payments")

    def _touch(self, mark: str) -> Record:
        with self._store.edit("payments") as record:
            entry: Record = record[mark]
            entry["tried_at"] = time.time()
        return entry

    def _forget(self, mark: str) -> None:
        with self._store.edit("payments") as record:
            record.pop(mark, None)
        if tx_hash := self._purse.transactions.pop(mark, None):
            add_to_trail(tx_hash)


def _operation(entry: Record) -> JoinSplit:
    return JoinSplit.from_bytes(bytes.fromhex(entry["operation"]))


def _submit(relay: Relay, envelope: Envelope) -> bool:
    """False if the relay finds a note spent, which this very operation may have done."""
    try:
        submit_now(relay, envelope)
    except RevertError as error:
        if error.name != "UnknownNote":
            raise
        return False
    return True
