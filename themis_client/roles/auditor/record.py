"""A campaign's history as of one block: its state, its logs, and the calls behind them."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

from themis_client.chain import abi
from themis_client.chain.campaign import Campaign
from themis_client.chain.connection import Chain
from themis_client.chain.contract import Contract
from themis_client.chain.records import Call, Event
from themis_client.chain.rpc import to_bytes
from themis_client.errors import DecodeError, ProofError, ThemisError


class MismatchError(ThemisError):
    """The record contradicts itself or the protocol."""


def expect(holds: object, problem: str) -> None:
    if not holds:
        raise MismatchError(problem)


@contextmanager
def item(name: str) -> Iterator[None]:
    """Names the item that a failure inside the block belongs to."""
    try:
        yield
    except (DecodeError, MismatchError, ProofError) as error:
        raise MismatchError(f"{name}: {error}") from None


class PinnedChain(Chain):
    """Reads one block, so that a campaign in progress holds still."""

    def __init__(self, chain: Chain, block: int) -> None:
        super().__init__(chain.web3)
        self.rpc, self._block = chain.rpc, block

    def block_number(self) -> int:
        return self._block

    def simulate(
        self,
        call: Call,
        sender_address: str | None = None,
        *,
        block: int | str = "latest",
        gas: int | None = None,
    ) -> bytes:
        pinned = self._block if block == "latest" else block
        return super().simulate(call, sender_address, block=pinned, gas=gas)


class Record:
    """`gaps` collects what the check in hand could not see."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.gaps: list[str] = []

    def events(self, contract: Contract, name: str, **filters: Any) -> Iterator[Event]:
        return self.campaign.events(contract, name, **filters)

    def transaction(self, event: Event) -> abi.Json | None:
        found: abi.Json | None = self.campaign.chain.rpc.request(
            "eth_getTransactionByHash", "0x" + event.tx_hash.hex()
        )
        if found is None:
            self.gaps.append(f"the node lacks transaction 0x{event.tx_hash.hex()}")
        return found

    def call(self, contract: Contract, event: Event, *functions: str) -> dict[str, Any] | None:
        """The arguments by name of the call that logged the event, if the chain shows them."""
        transaction = self.transaction(event)
        if transaction is None:
            return None
        data = to_bytes(transaction["input"])
        for entry in (contract.artifact.entry("function", name) for name in functions):
            if (transaction["to"] or "").lower() == contract.address.lower() and data[
                :4
            ] == entry.selector:
                with item(f"transaction 0x{event.tx_hash.hex()}"):
                    values = abi.decode(entry.inputs, data[4:])
                return dict(zip((p["name"] for p in entry.inputs), values, strict=True))
        self.gaps.append(
            f"0x{event.tx_hash.hex()} went through another contract, which hides its proof"
        )
        return None

    def calls(
        self, contract: Contract, name: str, *functions: str
    ) -> Iterator[tuple[Event, dict[str, Any] | None]]:
        """Each event of that name, with the call that logged it."""
        for _, group in groupby(self.events(contract, name), key=lambda event: event.tx_hash):
            events = list(group)
            arguments = self.call(contract, events[0], *functions)
            yield from ((event, arguments) for event in events)
