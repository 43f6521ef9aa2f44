"""Choosing notes, signing the operation that spends them, and getting it on chain by a relay."""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress

from themis_client.chain.send.collecting import note_transaction
from themis_client.contracts.vault import Vault
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.errors import MissingLogsError, NotYetError, RevertError, StateError
from themis_client.proofs.join_split import MAX_INPUTS
from themis_client.protocol.messages import Envelope, Kind, Relay, submit_now
from themis_client.protocol.notes import Note, VaultAddress, spend
from themis_client.roles.wallet.notes.callers import Caller
from themis_client.roles.wallet.notes.finding import NoteFinder
from themis_client.roles.wallet.notes.payment_book import PaymentBook
from themis_client.roles.wallet.state.payments import (
    PaymentRecord,
    PaymentState,
    Request,
    payment_id,
)
from themis_client.roles.wallet.state.table import key_of


class Spender:
    """Makes and relays one wallet's vault operations."""

    def __init__(self, book: PaymentBook, notes: NoteFinder, own: VaultAddress) -> None:
        self._book, self._notes, self._own = book, notes, own

    def prepare(
        self, request: Request, vaults: Sequence[Vault], merges: list[str]
    ) -> tuple[Vault, PaymentRecord]:
        """Store the payment, or a merge if it would take too many notes.

        The notes of a waiting payment are used last. Then only one of the two goes through.
        """
        for notes_of in (self.free_notes, self._all_notes):
            for vault in vaults:
                notes = select_notes(notes_of(vault), request.amount)
                if sum(note.value for note in notes) < request.amount:
                    continue
                if len(notes) > MAX_INPUTS:
                    return vault, self._add_merge(vault, notes)
                return vault, self.add(vault, request, notes, merges)
        raise StateError(
            "The wallet does not hold that much on any one chain. Check its balance on each, "
            "and collect its rewards."
        )

    def free_notes(self, vault: Vault) -> list[Note]:
        payments = [p for p in self._book.pending_in(vault) if p.request.kind != "merge"]
        reserved = {
            i for p in payments if self._book.state(vault, p) == "waiting" for i in p.inputs
        }
        return [note for note in self._all_notes(vault) if note.id not in reserved]

    def merge(self, vault: Vault, notes: list[Note], relay: Relay, timeout: float) -> None:
        payment = self._add_merge(vault, notes)
        with self._book.begin_call(payment, timeout):
            self.relay(vault, payment, relay, timeout, Caller())
        for tx_hash in self.end_merge(vault, payment):
            note_transaction(bytes.fromhex(tx_hash[2:]))

    def end_merge(self, vault: Vault, merge: PaymentRecord) -> list[str]:
        """Its transaction, unless another operation spent the notes first."""
        inclusion = self._notes.found(vault).payments.get(merge.id)
        self._book.remove_pending(merge.id)
        return [inclusion.tx_hash] if inclusion else []

    def relay(
        self, vault: Vault, payment: PaymentRecord, relay: Relay, timeout: float, caller: Caller
    ) -> PaymentState:
        """Hand the same bytes over now and then, until the chain shows what came of them."""
        envelope = Envelope.to(vault.domain, Kind.JOIN_SPLIT, payment.operation)
        deadline, sent_at = time.monotonic() + timeout, None
        while (state := self._book.state(vault, payment)) == "waiting":
            found_spent = False
            if sent_at is not None and (time.monotonic() > deadline or caller.has_left):
                raise NotYetError(
                    "The payment is not confirmed yet and may still be mined. It stays pending in "
                    "the wallet: repeat the call to finish it, which does not pay twice."
                )
            if sent_at is None or time.monotonic() - sent_at > vault.chain.resend_after:
                sent_at, found_spent = time.monotonic(), not _submit(relay, envelope)
            else:
                time.sleep(vault.chain.poll_interval)
            with suppress(MissingLogsError):
                self._notes.sync(vault)
                if found_spent:
                    self._notes.drop_spent(vault, payment.inputs)
        return state

    def add(
        self, vault: Vault, request: Request, notes: list[Note], merges: Sequence[str] = ()
    ) -> PaymentRecord:
        """Sign the operation, and store it as pending."""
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
        payment = PaymentRecord(
            id=payment_id(split.operation.outputs[own].commitment),
            vault=key_of(vault.domain),
            request=request,
            inputs=[note.id for note in notes],
            operation=split.to_bytes(),
            preparations=list(merges),
        )
        self._book.add_pending(payment)
        return payment

    def _all_notes(self, vault: Vault) -> list[Note]:
        return list(self._notes.found(vault).unspent)

    def _add_merge(self, vault: Vault, notes: list[Note]) -> PaymentRecord:
        return self.add(vault, Request("merge", str(self._own), 0, ""), notes[:MAX_INPUTS])


def select_notes(notes: list[Note], amount: int) -> list[Note]:
    """As few as cover the amount, since spending notes together links them."""
    ordered = sorted(notes, key=lambda note: (note.value, note.id))
    single = next((note for note in ordered if note.value >= amount), None)
    if single is not None:
        return [single]
    chosen: list[Note] = []
    while ordered and sum(note.value for note in chosen) < amount:
        chosen.append(ordered.pop())
    return chosen


def _submit(relay: Relay, envelope: Envelope) -> bool:
    """False if the relay finds a note spent, which this very operation may have done."""
    try:
        submit_now(relay, envelope)
    except RevertError as error:
        if error.name != "UnknownNote":
            raise
        return False
    return True
