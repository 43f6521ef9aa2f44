"""Plain values that pass between callers and a chain, and the limits on a transaction."""

from dataclasses import dataclass, field
from typing import Any

from themis_client.chain.abi import Json, checksum
from themis_client.chain.artifact import Artifact
from themis_client.chain.limits import MAX_TRANSACTION_BYTES as MAX_TRANSACTION_BYTES
from themis_client.chain.limits import MAX_TRANSACTION_GAS as MAX_TRANSACTION_GAS
from themis_client.chain.transport.rpc import to_bytes, to_int
from themis_client.errors import InputError


def calldata_floor(data: bytes) -> int:
    """The least gas that EIP-7623 charges a transaction with this calldata."""
    return 21_000 + 40 * len(data) - 30 * data.count(0)


@dataclass(frozen=True, slots=True)
class Call:
    """What a transaction or a simulation does. Without `to` it creates a contract."""

    to: str | None
    data: bytes = field(repr=False)
    value: int = 0
    # The callee's own wording of an error wins over another contract's.
    artifact: Artifact | None = field(default=None, compare=False, repr=False)
    # A call that needs more gas than this counts as refused.
    gas_cap: int = field(default=MAX_TRANSACTION_GAS, compare=False, repr=False)
    # The sender's own note, which the journal keeps with the call.
    label: str = field(default="", compare=False, repr=False)
    # What the error says if the call reverts without a reason.
    likely_cause: str = field(default="", compare=False, repr=False)

    def same_as(self, other: "Call") -> bool:
        """Whether the two have the same callee, value and calldata."""
        same_callee = (self.to or "").lower() == (other.to or "").lower()
        return same_callee and (self.value, self.data) == (other.value, other.data)

    def to_request(self, sender: str | None = None, gas: int | None = None) -> Json:
        """The call as `eth_call` and `eth_estimateGas` take it."""
        request = {"data": "0x" + self.data.hex()}
        if self.to is not None:
            request["to"] = checksum(self.to)
        if sender is not None:
            request["from"] = checksum(sender)
        if self.value:
            request["value"] = hex(self.value)
        if gas is not None:
            request["gas"] = hex(gas)
        return request


def check_size(size: int) -> None:
    if size > MAX_TRANSACTION_BYTES:
        raise InputError(
            f"A transaction holds at most {MAX_TRANSACTION_BYTES:,} bytes, and this one needs "
            f"{size:,}. Send less at a time."
        )


def check_limits(call: Call, gas: int | None) -> None:
    check_size(len(call.data))
    floor = calldata_floor(call.data)
    if gas is not None and not floor <= gas <= call.gas_cap:
        raise InputError(
            f"This call's gas limit must lie between {floor:,} and {call.gas_cap:,}, "
            f"not at {gas:,}."
        )
    if not 0 <= call.value < 1 << 256:
        raise InputError("A transaction's value must be a whole number of wei, 0 or more.")


@dataclass(frozen=True, slots=True)
class Log:
    """One entry of `eth_getLogs`, not yet decoded."""

    address: str
    topics: tuple[bytes, ...]
    data: bytes = field(repr=False)
    block_number: int
    block_hash: bytes
    tx_hash: bytes
    log_index: int

    @classmethod
    def from_reply(cls, reply: Json) -> "Log":
        return cls(
            checksum(reply["address"]),
            tuple(map(to_bytes, reply["topics"])),
            to_bytes(reply["data"]),
            to_int(reply["blockNumber"]),
            to_bytes(reply["blockHash"]),
            to_bytes(reply["transactionHash"]),
            to_int(reply["logIndex"]),
        )


@dataclass(frozen=True, slots=True)
class Event:
    """A decoded log. An indexed string, byte string, array or struct appears as its hash."""

    name: str
    args: dict[str, Any]
    block_number: int
    block_hash: bytes
    tx_hash: bytes
    log_index: int


@dataclass(frozen=True, slots=True)
class Receipt:
    """A transaction that succeeded and is confirmed. `size` counts its signed bytes."""

    tx_hash: bytes
    block_number: int
    block_hash: bytes
    gas_used: int
    size: int
    contract_address: str | None
    logs: tuple[Log, ...] = field(repr=False)

    @classmethod
    def from_reply(cls, reply: Json, size: int) -> "Receipt":
        """From a node's JSON receipt."""
        created = reply.get("contractAddress")
        return cls(
            to_bytes(reply["transactionHash"]),
            to_int(reply["blockNumber"]),
            to_bytes(reply["blockHash"]),
            to_int(reply["gasUsed"]),
            size,
            checksum(created) if created else None,
            tuple(map(Log.from_reply, reply["logs"])),
        )
