"""A connection to one chain, through standard eth_ methods only."""

import functools
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlsplit

from themis_client.chain.abi import Json, checksum
from themis_client.chain.artifact import Artifact, load_artifact
from themis_client.chain.contract import Contract
from themis_client.chain.records import (
    MAX_TRANSACTION_BYTES,
    MAX_TRANSACTION_GAS,
    Call,
    Receipt,
    calldata_floor,
    check_limits,
)
from themis_client.chain.reverts import explain_refusal
from themis_client.chain.rpc import RefusedError, Rpc, to_bytes, to_int
from themis_client.chain.sending import Sender
from themis_client.chain.signer import Signer
from themis_client.errors import ChainError, InputError

if TYPE_CHECKING:
    from web3 import Web3

__all__ = ["MAX_TRANSACTION_BYTES", "MAX_TRANSACTION_GAS", "Chain", "Receipt"]


class Chain:
    """Reads, and sends locally signed transactions. Safe to share between threads.

    `confirmations` is the number of blocks on top of a block before it is relied on. Times are
    in seconds: a send gives up after `timeout` without progress, and broadcasts again every
    `resend_after`. A request is tried `attempts` times, with pauses that double from `backoff`.
    """

    def __init__(
        self,
        web3: "Web3",
        *,
        confirmations: int = 0,
        timeout: float = 300.0,
        resend_after: float = 15.0,
        poll_interval: float = 0.25,
        attempts: int = 9,
        backoff: float = 0.1,
    ) -> None:
        if web3.provider.is_async:
            raise InputError("Pass a synchronous Web3, not an AsyncWeb3.")
        if min(confirmations, timeout, resend_after, poll_interval, backoff, attempts - 1) < 0:
            raise InputError("Confirmations and times cannot be negative, nor attempts below 1.")
        self.web3 = web3
        self.confirmations = confirmations
        self.timeout, self.resend_after, self.poll_interval = timeout, resend_after, poll_interval
        self.rpc = Rpc(web3, attempts, backoff)
        # Only the embedded chain has this: it lets one execution serve as check and as mining.
        self.sends_on_trial: bool = getattr(web3.provider, "sends_on_trial", False)
        self._senders: weakref.WeakValueDictionary[str, Sender] = weakref.WeakValueDictionary()
        self._senders_lock = threading.Lock()

    @classmethod
    def connect(cls, url: str, *, confirmations: int = 0, **settings: Any) -> Self:
        """Connect over HTTP, and check that a node answers."""
        from web3 import HTTPProvider, Web3
        from web3.middleware import ExtraDataToPOAMiddleware

        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError("An RPC URL looks like http://host:port or https://host/path.")
        web3 = Web3(HTTPProvider(url, {"timeout": 60}, exception_retry_configuration=None))
        web3.middleware_onion.inject(ExtraDataToPOAMiddleware, layer=0)  # For users of `.web3`.
        chain = cls(web3, confirmations=confirmations, **settings)
        _ = chain.chain_id
        return chain

    @functools.cached_property
    def chain_id(self) -> int:
        return to_int(self.rpc.request("eth_chainId"))

    def block_number(self) -> int:
        return to_int(self.rpc.request("eth_blockNumber"))

    def confirmed_block(self) -> int:
        return max(self.block_number() - self.confirmations, 0)

    def header(self, block: int | str) -> Json:
        """A block as the node sends it, with transactions as hashes."""
        header: Json | None = self.rpc.request("eth_getBlockByNumber", _tag(block), False)
        if header is None:
            raise ChainError(f"{self.rpc.label} has no block {block}. Wait for it to catch up.")
        return header

    def block_hash(self, number: int) -> bytes:
        return to_bytes(self.header(number)["hash"])

    def has_block(self, number: int, block_hash: bytes) -> bool:
        """False once a reorganisation has replaced the block."""
        return number <= self.block_number() and self.block_hash(number) == block_hash

    def block_time(self, number: int) -> int:
        return to_int(self.header(number)["timestamp"])

    def now(self) -> int:
        """The latest block's timestamp."""
        return to_int(self.header("latest")["timestamp"])

    def code(self, address: str) -> bytes:
        return to_bytes(self.rpc.request("eth_getCode", checksum(address), "latest"))

    def balance(self, address: str) -> int:
        return to_int(self.rpc.request("eth_getBalance", checksum(address), "latest"))

    def transaction_input(self, tx_hash: bytes | str) -> bytes:
        name = "0x" + to_bytes(tx_hash).hex()
        transaction = self.rpc.request("eth_getTransactionByHash", name)
        if transaction is None:
            raise ChainError(f"{self.rpc.label} lacks transaction {name}. Use one with history.")
        return to_bytes(transaction["input"])

    def contract(self, name: str | Path | Artifact, address: str) -> Contract:
        return Contract(self, load_artifact(name), address)

    def deploy(
        self, name: str | Path | Artifact, *args: Any, sender: Signer, gas: int | None = None
    ) -> Contract:
        artifact = load_artifact(name)
        code = artifact.bytecode + artifact.entry("constructor", "constructor").encode(args)
        receipt = self.send(Call(None, code, artifact=artifact), sender, gas=gas)
        if receipt.contract_address is None:
            raise ChainError(f"{self.rpc.label} gave no address for the new {artifact.name}.")
        return Contract(self, artifact, receipt.contract_address, receipt)

    def simulate(
        self,
        call: Call,
        sender_address: str | None = None,
        *,
        block: int | str = "latest",
        gas: int | None = None,
    ) -> bytes:
        """Run the call without a transaction. Returns its output or raises RevertError."""
        return to_bytes(self._execute("eth_call", call, sender_address, gas, _tag(block)))

    def estimate(self, call: Call, sender_address: str) -> int:
        """A gas limit that suffices, without margin. Above the cap it raises RevertError."""
        check_limits(call, None)
        gas = to_int(self._execute("eth_estimateGas", call, sender_address, MAX_TRANSACTION_GAS))
        if gas > MAX_TRANSACTION_GAS:
            raise explain_refusal(RefusedError("", "out of gas"), call)
        return max(gas, calldata_floor(call.data))

    def _execute(
        self, method: str, call: Call, sender: str | None, gas: int | None, *block: str
    ) -> Any:
        try:
            return self.rpc.request(method, call.to_request(sender, gas), *block)
        except RefusedError as error:
            raise explain_refusal(error, call) from None

    def send(self, call: Call, sender: Signer, *, gas: int | None = None) -> Receipt:
        """Mine the call once and wait for its confirmations.

        Without `gas`, a call that would revert raises RevertError and costs nothing.
        """
        return self.send_all([call], sender, gas=[gas])[0]

    def send_all(
        self, calls: Sequence[Call], sender: Signer, *, gas: Sequence[int | None] | None = None
    ) -> list[Receipt]:
        """Send under consecutive nonces, without waiting for each call before the next.

        After a failure nothing more is sent; what was sent is awaited, and stays mined.
        """
        limits = [None] * len(calls) if gas is None else gas
        if len(limits) != len(calls):
            raise InputError(f"{len(calls)} calls need as many gas limits, not {len(limits)}.")
        address = checksum(sender.address)
        with self._senders_lock:
            account = self._senders.setdefault(address, Sender(self, address))
        return account.send_all(calls, sender, limits)

    def send_value(self, to: str, wei: int, sender: Signer) -> Receipt:
        return self.send(Call(to, b"", wei), sender)


def _tag(block: int | str) -> str:
    return hex(block) if isinstance(block, int) else block
