"""The ways to send calls through a node."""

import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

from themis_client.chain.abi import checksum
from themis_client.chain.read.node import Confirmations, Node
from themis_client.chain.records import (
    Call,
    Receipt,
)
from themis_client.chain.send.collecting import note_transaction
from themis_client.chain.send.journal import Journal, JournalledSigner
from themis_client.chain.send.sender import CallOutcome, Sender, SharedAccount
from themis_client.chain.signer import Signer
from themis_client.chain.transport.cache import uncached
from themis_client.common import forks
from themis_client.errors import InputError

if TYPE_CHECKING:
    from web3 import Web3


class SendingNode(Node):
    """The part of a `Chain` that sends. It holds the journal, and the times that a send waits."""

    _accounts = forks.per_process(lambda _: weakref.WeakValueDictionary[str, SharedAccount]())
    _lock = forks.lock()

    def __init__(
        self,
        web3: "Web3",
        *,
        confirmations: Confirmations = 0,
        timeout: float | None = None,
        resend_after: float = 15.0,
        poll_interval: float = 0.25,
        attempts: int = 9,
        backoff: float = 0.1,
        refusal_timeout: float = 30.0,
        journal: str | Path | None = None,
    ) -> None:
        super().__init__(web3, confirmations, attempts, backoff)
        if timeout is None:  # Ethereum finalises in steps of over six minutes.
            timeout = 300.0 if isinstance(self.confirmations, int) else 1_800.0
        if min(timeout, resend_after, poll_interval, backoff, refusal_timeout, attempts - 1) < 0:
            raise InputError("Times cannot be negative, nor attempts below 1.")
        self.timeout, self.resend_after, self.poll_interval = timeout, resend_after, poll_interval
        self.refusal_timeout: float = 0 if self.rpc.is_local else refusal_timeout
        self.recent_hashes: deque[bytes] = deque(maxlen=1_024)
        self._journal_path, self._journal = journal, cast(Journal | None, None)

    @property
    def journal(self) -> Journal:
        """Opened when it is first needed."""
        with self._lock:
            self._journal = self._journal or Journal.open(self._journal_path)
            return self._journal

    def send(self, call: Call, sender: Signer, *, gas: int | None = None) -> Receipt:
        """Mine the call once and wait for its confirmations.

        Without `gas`, a call that would revert raises RevertError and costs nothing. After any
        other ChainError, the same call follows the same transaction further.
        """
        return self.send_all([call], sender, gas=[gas])[0]

    def send_all(
        self, calls: Sequence[Call], sender: Signer, *, gas: Sequence[int | None] | None = None
    ) -> list[Receipt]:
        """Send under consecutive nonces, without waiting for each call before the next.

        After a failure nothing more is sent; what was sent is awaited, and stays mined.
        """
        outcomes = self.try_all(calls, sender, gas=gas)
        for outcome in outcomes:
            if outcome.error:
                raise outcome.error
        return [outcome.receipt for outcome in outcomes if outcome.receipt]

    @uncached()
    def try_all(
        self, calls: Sequence[Call], sender: Signer, *, gas: Sequence[int | None] | None = None
    ) -> list[CallOutcome]:
        """As `send_all`, but a call that reverts has its error in its outcome."""
        limits = [None] * len(calls) if gas is None else gas
        if len(limits) != len(calls):
            raise InputError(f"{len(calls)} calls need as many gas limits, not {len(limits)}.")
        outcomes = self._sender(sender).try_all(calls, limits) if calls else []
        for outcome in outcomes:
            if outcome.receipt and not outcome.error:
                note_transaction(outcome.receipt.tx_hash)
        return outcomes

    def pending(self, sender: Signer) -> list[Call]:
        """The calls whose outcome nobody has learnt: after an error, a crash or a restart."""
        return [intent.call for intent in self._sender(sender).unfinished()]

    @uncached()
    def await_pending(self, sender: Signer) -> None:
        """Wait until the pending calls are mined, so that the state shows what they did."""
        self._sender(sender).await_earlier()

    @uncached()
    def resume(self, sender: Signer) -> list[CallOutcome]:
        """Follow the pending calls to their ends. After that, the same call is a new one."""
        return self._sender(sender).resume()

    def send_value(self, to: str, wei: int, sender: Signer) -> Receipt:
        """Send gas money, as `send` sends a call."""
        return self.send(Call(to, b"", wei), sender)

    @contextmanager
    def exclusive(self, sender: Signer) -> Iterator[None]:
        """Threads take turns in this block, for calls that belong together as one account's."""
        account = self._account(sender)
        with account.turn:
            yield

    def _sender(self, signer: Signer) -> Sender:
        journal = signer.journal if isinstance(signer, JournalledSigner) else self.journal
        return Sender(self, self, journal, self._account(signer), signer)

    def _account(self, signer: Signer) -> SharedAccount:
        address = checksum(signer.address)
        with self._lock:
            return self._accounts.setdefault(address, SharedAccount(address))
