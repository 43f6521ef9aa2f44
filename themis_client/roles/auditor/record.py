"""A campaign's history as of one block: its state, its logs, and the calls behind them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import groupby
from typing import Any

from themis_client.chain import abi
from themis_client.chain.calldata import decode_call
from themis_client.chain.connection import Chain
from themis_client.chain.contract import Contract
from themis_client.chain.read.logs import missing_logs
from themis_client.chain.records import Call, Event
from themis_client.chain.transport.rpc import to_bytes
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Payment
from themis_client.errors import DecodeError, ProofError, ThemisError


class MismatchError(ThemisError):
    """The record contradicts itself or the protocol."""


class Nothing(str):
    """The detail of a check for which the campaign has given nothing to check."""

    __slots__ = ()


class Risky(str):
    """The detail of a check that passed, and found a risk that the reader must know of."""

    __slots__ = ()


def expect(holds: object, problem: str) -> None:
    if not holds:
        raise MismatchError(problem)


def expect_logs(complete: object, what: str) -> None:
    """Logs that the state calls for and the node lacks say nothing about the campaign."""
    if not complete:
        raise missing_logs(what)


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
        super().__init__(chain.web3, backoff=chain.backoff)
        self.rpc, self._block = chain.rpc, block

    def block_number(self) -> int:
        return self._block

    def code(self, address: str) -> bytes:
        return to_bytes(self.rpc.request("eth_getCode", abi.checksum(address), hex(self._block)))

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


class History:
    """A campaign's past events and transactions, for the checks of an audit.

    `gaps` collects what the check in hand could not see.
    """

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.gaps: list[str] = []

    def events(
        self, contract: Contract, name: str, count: int | None = None, **filters: Any
    ) -> Iterator[Event]:
        """`count` is how many the state says that there are."""
        if count is None:
            return self.campaign.events(contract, name, **filters)
        return self.campaign.counted_events(contract, name, count, **filters)

    @cached_property
    def _claims(self) -> list[tuple[str, bytes, tuple[int, int] | None]]:
        c = self.campaign
        logged = (e.args for e in c.counted_events(c.policy, c.claim_event_names, c.claim_count()))
        return [(args["payout"], args["salt"], args.get("commitment")) for args in logged]

    @property
    def payouts(self) -> list[str]:
        """Those of all claims."""
        return [payout for payout, _, _ in self._claims]

    @cached_property
    def folded(self) -> dict[str, tuple[bytes, tuple[int, int]]]:
        """The logged salt and W of each folded claim, by payout address."""
        claims = self._claims if self.campaign.folds else ()
        return {payout: (salt, note) for payout, salt, note in claims if note is not None}

    @cached_property
    def queued_payments(self) -> list[Event]:
        c = self.campaign
        events = list(self.events(c.fund, "PaymentQueued"))
        unlogged = self._payouts_without(events)
        expect_logs(all(c.payment(p) == Payment.NONE for p in unlogged), "some payment requests")
        return events

    @cached_property
    def complaints(self) -> list[Event]:
        fund = self.campaign.fund
        events = list(self.events(fund, "ComplaintRaised"))
        unlogged = self._payouts_without(events)
        expect_logs(not any(fund.has_complained(p) for p in unlogged), "some complaints")
        return events

    @cached_property
    def lowered_caps(self) -> list[Event]:
        c = self.campaign
        events = list(self.events(c.fund, "CapLowered"))
        unlogged = set(range(len(c.bookings))) - {event.args["advertiser"] for event in events}
        accounts = map(c.account, unlogged)
        expect_logs(all(a.cap == a.budget + a.top_up for a in accounts), "some opened bills")
        return events

    def _payouts_without(self, events: list[Event]) -> set[str]:
        logged = {event.args["payout"] for event in events}
        return set() if len(logged) == self.campaign.claim_count() else set(self.payouts) - logged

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
        is_direct = (transaction["to"] or "").lower() == contract.address.lower()
        for entry in (contract.artifact.entry("function", name) for name in functions):
            if is_direct and data[:4] == entry.selector:
                return decode_call(entry, data)
        self.gaps.append(
            f"0x{event.tx_hash.hex()} went through another contract, which hides its proof"
        )
        return None

    def calls(
        self, contract: Contract, events: Iterable[Event], *functions: str
    ) -> Iterator[tuple[Event, dict[str, Any] | None]]:
        """Each event, with the call that logged it."""
        for _, group in groupby(events, key=lambda event: event.tx_hash):
            logged = list(group)
            arguments = self.call(contract, logged[0], *functions)
            yield from ((event, arguments) for event in logged)
