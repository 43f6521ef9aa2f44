"""The ways to send calls through a node."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from themis_client.chain.abi import checksum
from themis_client.chain.read.node import Node
from themis_client.chain.records import (
    Call,
    Receipt,
)
from themis_client.chain.send.collecting import add_to_trail
from themis_client.chain.send.sender import CallOutcome, Sender, SharedAccount
from themis_client.chain.signer import Signer
from themis_client.chain.transport.cache import aside
from themis_client.errors import InputError


class TransactingNode(Node):
    """The part of a `Chain` that sends. `sending` says how each call is mined exactly once."""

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

    @aside()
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
                add_to_trail(outcome.receipt.tx_hash)
        return outcomes

    def pending(self, sender: Signer) -> list[Call]:
        """The calls whose outcome nobody has learnt: after an error, a crash or a restart."""
        return [intent.call for intent in self._sender(sender).unfinished()]

    @aside()
    def await_pending(self, sender: Signer) -> None:
        """Wait until the pending calls are mined, so that the state shows what they did."""
        self._sender(sender).await_earlier()

    @aside()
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
        return Sender(self, self._account(signer), signer)

    def _account(self, signer: Signer) -> SharedAccount:
        address = checksum(signer.address)
        with self._lock:
            account: SharedAccount = self._accounts.setdefault(address, SharedAccount(address))
        return account
