"""A handle on one deployed contract."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from themis_client.chain import abi
from themis_client.chain.artifact import Artifact, load_artifact
from themis_client.chain.read.logs import ANY_EVENT, read_pages
from themis_client.chain.records import Call, Event, Log, Receipt
from themis_client.chain.send.node import SendingNode
from themis_client.crypto.curve import keccak
from themis_client.errors import ChainError, DecodeError, InputError

__all__ = ["Block", "Call", "Contract", "Event"]

# A number, or a tag such as "latest".
Block = int | str
Names = str | tuple[str, ...]


class Contract:
    """Functions and events are named as in Solidity, or by full signature when overloaded."""

    def __init__(
        self,
        chain: SendingNode,
        artifact: str | Path | Artifact,
        address: str,
        receipt: Receipt | None = None,
    ) -> None:
        self.chain = chain
        self.artifact = load_artifact(artifact)
        self.address = abi.checksum(address)
        # Set on the handle that `Chain.deploy` returns.
        self.receipt = receipt

    def prepare(self, function: str, *args: Any) -> Call:
        """The call of a function. It sends nothing."""
        entry = self.artifact.entry("function", function, len(args))
        return Call(self.address, entry.selector + entry.encode(args), artifact=self.artifact)

    def read(self, function: str, *args: Any, block: int | str = "latest") -> Any:
        """The function's one result, a tuple of several, or None. Costs one eth_call."""
        ask = partial(self._read, function, args, block)
        cache = self.chain.rpc.cache.current()
        # A reading that others share costs less than its encoding.
        return cache.once((self, function, repr(args), block), ask) if cache else ask()

    def _read(self, function: str, args: tuple[Any, ...], block: Block) -> Any:
        outputs = self.artifact.entry("function", function, len(args)).outputs
        data = self.chain.simulate(self.prepare(function, *args), block=block)
        try:
            values = abi.decode(outputs, data)
        except DecodeError:
            raise ChainError(
                f"{self.address} did not answer {function} as a {self.artifact.name} does. "
                "Check the address and the chain."
            ) from None
        return values[0] if len(values) == 1 else values or None

    def verify_code(self) -> dict[str, bytes]:
        """Raise UntrustedError unless the artifact's code is deployed; return its immutables."""
        return self.artifact.match_code(self.chain.code(self.address))

    def events(
        self, name: Names, /, *, from_block: int = 0, to_block: int | None = None, **indexed: Any
    ) -> Iterator[Event]:
        """Stream events in chain order, by default up to the confirmed block.

        A keyword filters on that indexed argument: one value, or a list of alternatives. A tuple
        of names gives events of several kinds, which must share the arguments that are filtered on.
        """
        kinds = [
            self.artifact.entry("event", n) for n in ([name] if isinstance(name, str) else name)
        ]
        entry, entries = kinds[0], {kind.topic: kind for kind in kinds}
        wanted = ["0x" + topic.hex() for topic in entries]
        topics: list[Any] = [wanted if len(wanted) > 1 else wanted[0]]
        for parameter in entry.inputs:
            if parameter["indexed"]:
                topics.append(_topics(parameter, indexed.pop(parameter["name"], None)))
        if indexed:
            raise InputError(f"{name} has no indexed argument named {', '.join(indexed)}.")
        if [] in topics:  # To a node an empty list means "anything".
            return iter(())
        while topics[-1] is None:
            topics.pop()
        last = self.chain.confirmed_block() if to_block is None else to_block
        bulky = len(topics) == 1 and any("bytes" in kind.types for kind in kinds)
        blocks = max(from_block, 0), last
        pages = read_pages(self.chain.rpc, self.address, topics, *blocks, bulky=bulky)
        return (decode_event(entries[log.topics[0]], log) for page in pages for log in page.logs)

    def history(self, first: int, last: int, *names: str) -> Iterator[Event]:
        """Several small events in chain order, at the cost of one."""
        entries = {e.topic: e for e in (self.artifact.entry("event", name) for name in names)}
        for page in read_pages(self.chain.rpc, self.address, ANY_EVENT, first, last):
            for log in page.logs:
                if log.topics[0] in entries:
                    yield decode_event(entries[log.topics[0]], log)

    def events_in(self, receipt: Receipt, name: str) -> list[Event]:
        """This contract's events of that name in one transaction."""
        entry = self.artifact.entry("event", name)
        return [
            decode_event(entry, log)
            for log in receipt.logs
            if log.address == self.address and log.topics[:1] == (entry.topic,)
        ]

    def __repr__(self) -> str:
        return f"<{self.artifact.name} at {self.address}>"


def _topics(parameter: abi.Json, wanted: Any) -> list[str] | None:
    if wanted is None:
        return None
    is_many = isinstance(wanted, list | tuple | set | frozenset | range)
    values: list[Any] = list(wanted) if is_many else [wanted]
    if parameter["type"] in ("string", "bytes"):
        words = [keccak(value.encode() if isinstance(value, str) else value) for value in values]
    else:
        encoder = abi.Entry({"type": "filter", "inputs": [parameter]})
        words = [encoder.encode([value]) for value in values]
    return ["0x" + word.hex() for word in words]


def decode_event(entry: abi.Entry, log: Log) -> Event:
    topics = iter(log.topics[1:])
    plain = iter(abi.decode([p for p in entry.inputs if not p["indexed"]], log.data))
    args = {}
    for parameter in entry.inputs:
        kind = parameter["type"]
        if not parameter["indexed"]:
            value = next(plain)
        elif kind in ("string", "bytes", "tuple") or kind.endswith("]"):
            value = next(topics, b"")
        else:
            (value,) = abi.decode([parameter], next(topics, b""))
        args[parameter["name"]] = value
    return Event(entry.name, args, log.block_number, log.block_hash, log.tx_hash, log.log_index)
