"""Transfers, withdrawals and deposits: on disk before they are sent, and carried out at most once.

A request that repeats an earlier one finds the stored operation, and sends the same bytes. With a
reference it finds it for ever. Without one it finds it until a caller has received the receipt.
"""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from themis_client.chain.signer import Signer
from themis_client.common import forks
from themis_client.contracts.vault import Vault
from themis_client.errors import InputError, NotYetError, RevertError, StateError
from themis_client.proofs.join_split import MAX_INPUTS
from themis_client.protocol.messages import Relay
from themis_client.protocol.notes import VaultAddress
from themis_client.roles.wallet.notes.callers import Caller, current_caller
from themis_client.roles.wallet.notes.deposits import Deposit
from themis_client.roles.wallet.notes.finding import NoteFinder
from themis_client.roles.wallet.notes.payment_book import PaymentBook
from themis_client.roles.wallet.notes.spending import Spender
from themis_client.roles.wallet.state.payments import (
    PaymentKind,
    PaymentRecord,
    PaymentState,
    Request,
)
from themis_client.roles.wallet.state.table import contract_at


@dataclass(frozen=True)
class PaymentReceipt:
    """A payment that has gone through. `party` is its recipient, or a deposit's payer.

    `repeat` is true if an earlier call asked for this same payment, so that this call made no new
    one. `transactions` has the hashes of the merges or approvals that it needed, and then its own.
    """

    id: str
    kind: PaymentKind
    party: str
    amount: int = field(repr=False)
    reference: str
    chain_id: int
    transactions: tuple[str, ...]
    repeat: bool


@dataclass(frozen=True)
class PendingPayment:
    """A payment whose call has not returned. `party` is its recipient, or a deposit's payer.

    It is `waiting` while it may still go through, `confirmed` once it has, and `void` if another
    payment has spent its notes. Repeat the call to finish it, or pass this to `Wallet.cancel`.
    While it is `in_flight`, a call is working on it, and it needs neither. After a crash that
    stays true until five minutes after the call's timeout.
    """

    id: str
    kind: PaymentKind
    party: str
    amount: int = field(repr=False)
    reference: str
    vault: Vault
    state: PaymentState
    in_flight: bool = False


class Payments:
    """Makes a wallet's payments. It decides whether a call repeats an earlier one."""

    _lock = forks.reentrant_lock()
    # By payment id, the callers of this object that have yet to receive a receipt.
    _callers = forks.per_process(lambda _: weakref.WeakValueDictionary[str, Caller]())

    def __init__(self, book: PaymentBook, notes: NoteFinder, own: VaultAddress) -> None:
        self._book, self._notes, self._spender = book, notes, Spender(book, notes, own)

    def pending(self, vault: Vault) -> list[PendingPayment]:
        """As of the last `sync`. Merges that have ended are removed."""
        found = []
        with self._book.transaction():
            for payment in self._book.pending_in(vault):
                state = self._book.state(vault, payment)
                in_flight = payment.in_flight
                if payment.request.kind == "merge" and state != "waiting" and not in_flight:
                    self._book.remove_pending(payment.id)
                else:
                    found.append(
                        PendingPayment(payment.id, *payment.request, vault, state, in_flight)
                    )
        return found

    def pay(
        self, request: Request, vaults: Sequence[Vault], relay: Relay, timeout: float
    ) -> PaymentReceipt:
        """A transfer or a withdrawal, after any merges that it needs."""
        with current_caller() as caller, self._lock:
            self._catch_up(request, vaults)
            merges: list[str] = []
            while True:
                with self._book.transaction():  # Another process must not pick the same notes.
                    earlier = self._earlier(request, vaults, caller)
                    if not earlier and (done := self._book.completed(request)):
                        return self._receipt(done, caller, repeat=True)
                    vault, payment = earlier or self._spender.prepare(request, vaults, merges)
                    call = self._book.begin_call(payment, timeout)
                with call:
                    state = self._spender.relay(vault, payment, relay, timeout, caller)
                if payment.request.kind != "merge":
                    return self._conclude(vault, payment, state, caller, repeat=bool(earlier))
                merges += self._spender.end_merge(vault, payment)

    def deposit(self, request: Request, vault: Vault, payer: Signer) -> PaymentReceipt:
        with current_caller() as caller, self._lock:
            is_pending = any(p.request == request for p in self._book.pending().values())
            if is_pending or self._book.completed(request):
                self._catch_up(request, [vault])
            with self._book.transaction():
                earlier = self._earlier(request, [vault], caller)
                if not earlier and (done := self._book.completed(request)):
                    return self._receipt(done, caller, repeat=True)
                payment = earlier[1] if earlier else self._spender.add(vault, request, [])
                call = self._book.begin_call(payment, vault.chain.timeout)
            deposit = Deposit(self._book, vault, payment)
            try:
                with call:
                    deposit.send(payer)
            except (RevertError, StateError):
                with self._book.edit(payment) as stored:
                    if not (earlier or stored.in_flight or deposit.is_sent()):
                        self._book.remove_pending(payment.id)
                raise
            return self._conclude(vault, payment, "confirmed", caller, repeat=bool(earlier))

    def merge(self, vault: Vault, relay: Relay, timeout: float) -> None:
        with self._lock:
            self._notes.sync(vault)
            while len(notes := self._spender.free_notes(vault)) > 1:
                self._spender.merge(vault, notes, relay, timeout)

    def cancel(self, pending: PendingPayment, relay: Relay, timeout: float) -> bool:
        """False if it has gone through."""
        vault = pending.vault
        request = Request(pending.kind, pending.party, pending.amount, pending.reference)
        with self._lock:
            self._notes.sync(vault)
            if (payment := self._book.pending().get(pending.id)) is None:
                if self._book.completed(request, pending.id):
                    return False
                raise StateError("That payment is no longer pending. Check the balance.")
            if payment.inputs:
                self._make_void(vault, payment, relay, timeout)
            with self._book.transaction():
                went_through = self._book.state(vault, payment) == "confirmed"
                if went_through:
                    self._book.complete(vault, payment)
                elif self._book.intent(vault, payment):
                    raise StateError("A deposit that was sent cannot be called back. Repeat it.")
                self._book.remove_pending(payment.id)
            return not went_through

    def _make_void(
        self, vault: Vault, payment: PaymentRecord, relay: Relay, timeout: float
    ) -> None:
        """Spend its inputs. If a reorg has removed those, make new notes that take their ids."""
        for _ in range(MAX_INPUTS):
            if self._book.state(vault, payment) != "waiting":
                return
            notes = self._notes.found(vault).held(payment.spent_notes())
            if not (notes := notes or self._spender.free_notes(vault)[:1]):
                break
            self._spender.merge(vault, notes, relay, timeout)
        raise NotYetError(
            "The chain does not show the payment's notes: the node lags, or a reorg has removed "
            "them. They could come back, so cancel again once the vault has had new notes."
        )

    def _catch_up(self, request: Request, vaults: Sequence[Vault]) -> None:
        """Sync. If a reorg has undone the request's earlier payment, that is pending again."""
        equal = [p.id for p in self._book.pending().values() if p.request == request]
        completed = [done for id_ in ["", *equal] if (done := self._book.completed(request, id_))]
        for vault in vaults:
            self._notes.sync(vault)
            if [done for done in completed if self._book.reopen_if_undone(vault, done)]:
                self._notes.sync(vault)

    def _earlier(
        self, request: Request, vaults: Sequence[Vault], caller: Caller
    ) -> tuple[Vault, PaymentRecord] | None:
        """The pending payment that the request repeats. Raises InputError at a used reference."""
        if caller.has_left:  # Its repeat may have come and gone already.
            raise StateError("The call was cancelled before its payment was made.")
        for vault, payment in [(v, p) for v in vaults for p in self._book.pending_in(v)]:
            other = self._callers.get(payment.id)
            is_anothers = not request.reference and other is not None and not other.has_left
            if payment.request.key != request.key or is_anothers:
                continue
            if self._book.state(vault, payment) == "void":
                self._book.remove_pending(payment.id)
            elif payment.request == request:
                return vault, payment
        if request.reference:
            done = self._book.completed(request)
            for payment in [done] if done else self._book.pending().values():
                if payment.request.key == request.key and payment.request != request:
                    raise InputError(
                        f"That reference is taken by a {request.kind} of another amount with the "
                        "same party. Repeat that one as it was, or choose a new reference."
                    )
                if payment.request == request and not done:
                    raise InputError(
                        f"The {request.kind} with that reference is pending in the vault "
                        f"{payment.vault}. Repeat it there."
                    )
        return None

    def _conclude(
        self,
        vault: Vault,
        payment: PaymentRecord,
        state: PaymentState,
        caller: Caller,
        *,
        repeat: bool,
    ) -> PaymentReceipt:
        with self._book.transaction():
            if state == "confirmed":
                return self._receipt(self._book.complete(vault, payment), caller, repeat=repeat)
            self._book.remove_pending(payment.id)
        raise StateError(
            "Another operation spent the notes first, so this payment was not made. Check the "
            "balance and the pending payments before trying again."
        )

    def _receipt(self, done: PaymentRecord, caller: Caller, *, repeat: bool) -> PaymentReceipt:
        """The payment stays pending until the caller has this."""
        caller.acknowledge = partial(self._book.remove_pending, done.id)
        caller.restore = partial(self._book.add_pending, done.reopened())
        self._callers[done.id] = caller
        own = [done.inclusion.tx_hash] if done.inclusion else []
        chain_id, transactions = contract_at(done.vault).chain_id, (*done.preparations, *own)
        return PaymentReceipt(done.id, *done.request, chain_id, transactions, repeat)
