"""Reading from one node, through standard eth_ methods only."""

import functools
from typing import TYPE_CHECKING, Any, Literal

from themis_client.chain.abi import Json, checksum
from themis_client.chain.records import (
    Call,
    calldata_floor,
    check_limits,
)
from themis_client.chain.reverts import explain_refusal
from themis_client.chain.transport.rpc import RefusedError, Rpc, to_bytes, to_int
from themis_client.common.retrying import Tries
from themis_client.errors import ChainError, InputError, RevertError

if TYPE_CHECKING:
    from web3 import Web3

# A number of blocks on top of a block, or a tag for which the node decides.
Confirmations = int | Literal["finalized", "safe"]
# PUSH0, TLOAD and MCOPY, as creation code that returns nothing.
_CANCUN_PROBE = bytes.fromhex("5f5c5f5f5e00")
_TRIES_OF_A_MISSING_BLOCK = 4


def check_confirmations(value: object) -> Confirmations:
    """Also takes a number written as text."""
    if value == "finalized" or value == "safe":
        return value
    if isinstance(value, str) and value.isdecimal() and len(value) < 10:
        return int(value)
    if isinstance(value, int) and value >= 0:
        return value
    raise InputError("Confirmations are a number that is not negative, `finalized` or `safe`.")


class Node:
    """The part of a `Chain` that reads: all that can be asked without a key."""

    def __init__(
        self, web3: "Web3", confirmations: Confirmations, attempts: int, backoff: float
    ) -> None:
        if web3.provider.is_async:
            raise InputError("Pass a synchronous Web3, not an AsyncWeb3.")
        self.web3, self.confirmations = web3, check_confirmations(confirmations)
        self.rpc = Rpc(web3, attempts, backoff)
        # Waiting changes nothing on a chain in this process.
        self.backoff: float = 0 if self.rpc.is_local else backoff

    @functools.cached_property
    def chain_id(self) -> int:
        """Asked for once."""
        return to_int(self.rpc.request("eth_chainId"))

    @functools.cached_property
    def genesis(self) -> str:
        """The first block's hash, which tells two chains of one id apart; empty if not shown."""
        try:
            first = self.rpc.request(
                "eth_getBlockByNumber", "0x0", False, attempts=1, optional=True
            )
        except RefusedError:
            return ""
        return to_bytes(first["hash"]).hex() if first else ""

    def require_cancun(self) -> None:
        """Raises InputError unless the chain has the opcodes that Cancun brought. Costs no gas."""
        self.simulate(Call(None, b"\x00"))  # If this fails too, the node is at fault.
        try:
            self.simulate(Call(None, _CANCUN_PROBE))
        except (RefusedError, RevertError):
            raise InputError(
                f"Chain {self.chain_id} does not run the Cancun rules, which the contracts need. "
                "Use a chain that does, or turn them on in its genesis file."
            ) from None

    def block_number(self) -> int:
        """The latest block's, confirmed or not."""
        return to_int(self.rpc.request("eth_blockNumber"))

    def confirmed_block(self) -> int:
        """The newest block that is relied on."""
        if isinstance(self.confirmations, int):
            return max(self.block_number() - self.confirmations, 0)
        try:
            return to_int(self.header(self.confirmations)["number"])
        except RefusedError as error:
            raise ChainError(
                f"{self.rpc.label} gives no `{self.confirmations}` block ({error.detail}). "
                "Wait until it has one, or use a number of confirmations."
            ) from None

    def header(self, block: int | str) -> Json:
        """A block as the node sends it, with transactions as hashes."""
        header = self._find_header(block)
        if header is None:
            raise self._lacks(block)
        return header

    def _find_header(self, block: int | str) -> Json | None:
        """One of the nodes behind an address may lag, so a missing block is asked for again."""
        for _ in Tries(self, self.backoff, _TRIES_OF_A_MISSING_BLOCK):
            header: Json | None = self.rpc.request("eth_getBlockByNumber", _tag(block), False)
            if header is not None:
                return header
        return None

    def block_hash(self, number: int) -> bytes:
        """Raises ChainError while the node lacks the block."""
        if (found := self._find_hash(number)) is None:
            raise self._lacks(number)
        return found

    def _find_hash(self, number: int) -> bytes | None:
        def ask() -> bytes | None:
            header = self._find_header(number)
            return None if header is None else to_bytes(header["hash"])

        cache = self.rpc.cache.current()
        return cache.by_block.get(number, ask) if cache and number <= cache.number else ask()

    def _lacks(self, block: int | str) -> ChainError:
        return ChainError(f"{self.rpc.label} has no block {block}. Wait for it to catch up.")

    def check_block(self, number: int, block_hash: bytes) -> Literal["kept", "replaced", "unknown"]:
        """Only another block at that height shows a reorganisation. A node may just be behind."""
        if (found := self._find_hash(number)) is None:
            return "unknown"
        return "kept" if found == block_hash else "replaced"

    def has_block(self, number: int, block_hash: bytes) -> bool:
        """False once a reorganisation has replaced the block, and while the node lacks it."""
        return self.check_block(number, block_hash) == "kept"

    def block_time(self, number: int) -> int:
        """A block's timestamp."""
        return to_int(self.header(number)["timestamp"])

    def now(self) -> int:
        """The latest block's timestamp."""
        return to_int(self.header("latest")["timestamp"])

    def next_block_time(self) -> int:
        """The pending block's timestamp, far past `now` on an idle chain. Without one, `now`."""
        try:
            block = self.rpc.request("eth_getBlockByNumber", "pending", False)
        except RefusedError:
            block = None
        return to_int(block["timestamp"]) if block else self.now()

    def code(self, address: str) -> bytes:
        """The code at an address; empty if there is none."""
        return to_bytes(self.rpc.request("eth_getCode", checksum(address), "latest"))

    def balance(self, address: str) -> int:
        """An address's gas money, in wei."""
        return to_int(self.rpc.request("eth_getBalance", checksum(address), "latest"))

    def transaction_input(self, tx_hash: bytes | str) -> bytes:
        """A past transaction's calldata."""
        name = "0x" + to_bytes(tx_hash).hex()
        transaction = self.rpc.request("eth_getTransactionByHash", name)
        if transaction is None:
            raise ChainError(f"{self.rpc.label} lacks transaction {name}. Use one with history.")
        return to_bytes(transaction["input"])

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
        gas = to_int(self._execute("eth_estimateGas", call, sender_address, call.gas_cap))
        if gas > call.gas_cap:
            raise explain_refusal(RefusedError("", "out of gas"), call)
        return max(gas, calldata_floor(call.data))

    def _execute(
        self, method: str, call: Call, sender: str | None, gas: int | None, *block: str
    ) -> Any:
        try:
            return self.rpc.request(method, call.to_request(sender, gas), *block)
        except RefusedError as error:
            raise explain_refusal(error, call) from None


def _tag(block: int | str) -> str:
    return hex(block) if isinstance(block, int) else block
