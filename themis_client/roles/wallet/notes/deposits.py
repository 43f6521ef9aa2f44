"""Sending a deposit once, although several processes may try.

A deposit spends no note, so the vault would take it twice. The wallet's journal prevents that: it
admits one transaction for each deposit, and drops it only together with a note of its outcome.
"""

from dataclasses import dataclass

from themis_client.chain.records import Receipt
from themis_client.chain.send.journal import Intent, JournalledSigner
from themis_client.chain.signer import Signer
from themis_client.contracts.vault import Vault
from themis_client.errors import NotYetError, RevertError, StateError
from themis_client.roles.wallet.notes.payment_book import PaymentBook
from themis_client.roles.wallet.state.notes import Inclusion
from themis_client.roles.wallet.state.payments import PaymentRecord

_TRIES = 3


@dataclass(repr=False)
class Deposit:
    """One call's attempt to send a stored deposit."""

    book: PaymentBook
    vault: Vault
    payment: PaymentRecord

    def __post_init__(self) -> None:
        self._call = self.payment.call(self.vault)

    def send(self, payer: Signer) -> None:
        """If another process sends it first, this one follows that transaction."""
        signer = JournalledSigner(payer, self.book.journal.watched(self._admit, self._note_receipt))
        for tries_left in reversed(range(_TRIES)):
            try:
                if not self._is_confirmed():
                    self.vault.pay_with(self._call, self.payment.request.amount, signer)
                return
            except (RevertError, StateError):
                if not (tries_left and self.is_sent()):
                    raise

    def is_sent(self) -> bool:
        """Whether any process has a transaction of it under way, or mined."""
        return self.book.intent(self.vault, self.payment) is not None or self._is_confirmed()

    def _is_confirmed(self) -> bool:
        return self.book.state(self.vault, self.payment) == "confirmed"

    def _admit(self, intent: Intent) -> None:
        if not intent.call.same_as(self._call):
            return
        other = self.book.intent(self.vault, self.payment)
        if (other and other.id != intent.id) or self._is_confirmed():
            raise NotYetError("Another process has sent this deposit. Repeat the call.")
        if self.payment.id not in self.book.pending():
            raise StateError("The deposit was cancelled before it was sent.")

    def _note_receipt(self, intent: Intent, receipt: Receipt) -> None:
        inclusion = Inclusion.of(receipt)
        if intent.call.same_as(self._call):
            self.book.complete(self.vault, self.payment, inclusion)
            return
        with self.book.edit(self.payment) as stored:
            stored.preparations.append(inclusion.tx_hash)
