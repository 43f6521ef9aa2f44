"""A typed, read-only handle on one campaign. Get one from a `Registry` or a `Deployment`."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import compress
from typing import Any

from eth_abi.abi import encode

from themis_client.chain.contract import Block, Contract, Names
from themis_client.chain.read.logs import counted
from themis_client.chain.records import Event
from themis_client.chain.transport.cache import refresh_reads
from themis_client.common.retrying import Tries
from themis_client.contracts.claim_index import Admitted, ClaimIndex
from themis_client.contracts.fold_verifier import FoldVerifierContract
from themis_client.contracts.fund import FundContract
from themis_client.contracts.policy import PolicyContract
from themis_client.contracts.pool import PoolContract
from themis_client.contracts.registry_view import RegistryView
from themis_client.contracts.terms import (
    Booking,
    FundAccount,
    Payment,
    Phase,
    PolicyEntry,
    PoolStage,
    Terms,
)
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import G2Point, Point, keccak
from themis_client.crypto.encoding import ZERO_ADDRESS, pack, point_at
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError
from themis_client.planning.limits import most_events


class Campaign:
    """Attributes never change and are read once. Methods ask the chain each time."""

    def __init__(self, registry: RegistryView, address: str, created_at: int | None = None) -> None:
        self.registry = registry
        self.chain = registry.chain
        self.policy = PolicyContract(self.chain, address)
        self.address = self.policy.address
        self.domain = Domain(self.chain.chain_id, self.address)
        self._ticket_keys: dict[bytes, G2Point] = {}
        if created_at is not None:
            self.created_at = created_at

    @cached_property
    def created_at(self) -> int:
        """The number of the block that created it."""
        return self.registry.created_at(self.address)

    @cached_property
    def fund(self) -> FundContract:
        """The contract that holds its money."""
        return FundContract(self.chain, self.policy.read("fund"))

    @cached_property
    def pool(self) -> PoolContract:
        """The contract of its draw and threshold key."""
        return PoolContract(self.chain, self.policy.read("pool"))

    @cached_property
    def vault(self) -> Vault:
        """The vault of its token."""
        return self.registry.vault(self.terms.token)

    @cached_property
    def terms(self) -> Terms:
        """What it was created with."""
        return self.policy.terms()

    @cached_property
    def bookings(self) -> tuple[Booking, ...]:
        """Each advertiser's account, slots, budget and fee, in slot order."""
        return tuple(Booking(*booking) for booking in self.policy.read("bookings"))

    @cached_property
    def facilitator(self) -> str:
        """The address that created it."""
        return str(self.policy.read("facilitator"))

    @cached_property
    def parameters(self) -> bytes:
        """The hash of its terms, bookings and facilitator, to which every proof is bound."""
        return bytes(self.policy.read("parameters"))

    @cached_property
    def terms_hash(self) -> bytes:
        """What `parameters` is in a campaign that does not fold. One that does hashes it again."""
        types = self.registry.contract.artifact.entry("function", "createCampaign").types
        return keccak(encode([*types, "address"], [self.terms, self.bookings, self.facilitator]))

    @cached_property
    def folds(self) -> bool:
        """Whether it takes folded batches beside direct claims."""
        return self.parameters == keccak(self.terms_hash)

    @cached_property
    def fold_verifier(self) -> FoldVerifierContract:
        """The contract that keeps its price key. Only for a campaign that folds."""
        return FoldVerifierContract(self.chain, self.policy.read("FOLD_VERIFIER"), self.address)

    @property
    def claim_event_names(self) -> tuple[str, ...]:
        """Its policy logs one of these for each claim, with the `payout` and the `salt`."""
        return ("ClaimAccepted", "ClaimFolded") if self.folds else ("ClaimAccepted",)

    @property
    def slots(self) -> int:
        """The length of its price and count vectors."""
        return sum(booking.slots for booking in self.bookings)

    @property
    def ticketed(self) -> bool:
        """Whether claims and pool members need an issuer's ticket."""
        return self.terms.issuer != ZERO_ADDRESS

    @property
    def reward_threshold(self) -> int:
        """The most that one claim can earn, in reward units."""
        t = self.terms
        return t.max_price * most_events(self.slots, t.max_per_ad, t.max_interactions)

    @property
    def worst_case_overrun(self) -> int:
        """By how many base units the bills could pass the budgets, going by public values."""
        t = self.terms
        per_event = t.unit * t.max_price * t.max_claims
        return sum(
            max(0, per_event * most_events(b.slots, t.max_per_ad, t.max_interactions) - b.budget)
            for b in self.bookings
        )

    def slots_of(self, advertiser: int) -> range:
        """The positions of an advertiser's slots, by its index among the bookings."""
        first = sum(booking.slots for booking in self.bookings[:advertiser])
        return range(first, first + self.bookings[advertiser].slots)

    def phase(self, block: Block = "latest") -> Phase:
        """Its phase in a block, by default the latest."""
        if isinstance(block, int) and block < self.created_at:
            return Phase.SETUP
        return Phase(self.fund.read("phase", block=block))

    def confirmed_phase(self) -> Phase:
        """The phase in the newest block that is relied on."""
        return self.phase(self.chain.confirmed_block())

    @cached_property
    def registration_window(self) -> int:
        """The seconds from its creation to the end of the pool's registration."""
        return self.terms.schedule.register_by - self.chain.block_time(self.created_at)

    def cannot_open(self) -> bool:
        """Whether it has been cancelled, or only waits for someone to do that."""
        phase = self.phase()
        if phase != Phase.SETUP:
            return phase == Phase.CANCELLED
        # Read again, in the very block that is late: a lagging node shows any campaign in setup.
        block = self.chain.block_number()
        is_late = self.chain.block_time(block) > self.terms.schedule.open_by
        is_doomed = is_late or self.pool_stage() == PoolStage.FAILED
        return is_doomed and self.phase(block) in (Phase.SETUP, Phase.CANCELLED)

    def has_ended(self, phase: Phase) -> bool:
        """Whether, in that phase, its money has been divided."""
        if phase == Phase.FAILED:
            return self.fund.complaints_closed()
        return phase in (Phase.SETTLED, Phase.CANCELLED)

    def pool_stage(self) -> PoolStage:
        """How far the pool has come toward its key."""
        return PoolStage(self.pool.read("stage"))

    def seats(self) -> tuple[str, ...]:
        """The pool members' addresses. Final once the reveal stage is over."""
        return tuple(self.pool.read("seats"))

    def claim_count(self, block: Block = "latest") -> int:
        """How many claims have been accepted."""
        return int(self.policy.read("claimCount", block=block))

    def has_claimed(self, payout: str, block: Block = "latest") -> bool:
        """Whether a claim of that payout address has been accepted."""
        if isinstance(block, int) and block < self.created_at:
            return False
        if index := self._claim_index(payout, block):
            admitted = index.claims.get(payout)
            return admitted is not None and (
                block == "latest" or admitted.block_number <= int(block)
            )
        return bool(self.policy.read("hasClaimed", payout, block=block))

    def indexed_claim(self, payout: str, block: int) -> Admitted | None:
        """A claim's log up to that block, if the wallets of this process share a scan of them."""
        index = self._claim_index(payout, block)
        admitted = index.claims.get(payout) if index else None
        return admitted if admitted and admitted.block_number <= block else None

    def _claim_index(self, payout: str, block: Block) -> ClaimIndex | None:
        cache = self.chain.rpc.cache.current()
        if cache is None or not (
            block == "latest" or (isinstance(block, int) and block <= cache.number)
        ):
            return None
        make = partial(ClaimIndex, self.policy, self.fund, self.claim_event_names, self.created_at)
        index = cache.by_block.get(self.address, make)
        if not index.is_wanted(payout):
            return None
        is_whole = cache.once(index, partial(index.reaches, cache.number, self.claim_count))
        return index if is_whole else None

    def claimed_among(self, payouts: Sequence[str], block: Block = "latest") -> set[str]:
        """The addresses of which a claim has been accepted."""
        if not (self.folds and payouts) or (isinstance(block, int) and block < self.created_at):
            return {payout for payout in payouts if self.has_claimed(payout, block)}
        return set(compress(payouts, self.fold_verifier.have_claimed(payouts, block)))

    def ciphertext_events(self) -> Iterator[Event]:
        """One for each direct claim and each folded batch, with the `ciphertexts` of the tally."""
        names = ("ClaimAccepted", "BatchFolded") if self.folds else "ClaimAccepted"
        events = self._events_as_the_head_moves(self.policy, names)
        what = f"claims of campaign {self.address}"
        return counted(events, self.claim_count(), what, lambda e: int(e.args.get("claims", 1)))

    def lanes(self) -> dict[str, int]:
        """How many claims came `direct`, and how many `folded`, by the node's logs."""
        block = self.chain.block_number()
        count = self.claim_count(block)
        events = self.events(self.policy, "ClaimFolded", to_block=block) if self.folds else ()
        folded = sum(1 for _ in events)
        # For a moment, a node can answer for its head with the next block's state.
        return {"direct": min(count, self.claim_count(block)) - folded, "folded": folded}

    def payment(self, payout: str, block: Block = "latest") -> Payment:
        """How far a payout address's reward has come."""
        if isinstance(block, int) and block < self.created_at:
            return Payment.NONE
        index = self._claim_index(payout, block) if block == "latest" else None
        if index and payout in index.queued and self.phase() != Phase.SETTLED:
            return Payment.QUEUED
        return Payment(self.fund.read("paymentOf", payout, block=block))

    def counts(self) -> tuple[int, ...]:
        """Each slot's total; empty before the tally."""
        return tuple(self.fund.read("getAggrClicks"))

    def rate(self, block: Block = "latest") -> int:
        """Base units paid for a reward unit; zero until the campaign's money is divided."""
        return int(self.fund.read("rate", block=block))

    def owed(self, owner: str) -> int:
        """Plain tokens that the fund holds for an address."""
        return int(self.fund.read("owed", owner))

    def entry(self, advertiser: int) -> PolicyEntry:
        """An advertiser's slots and commitments, by its index among the bookings."""
        first, slots, stored, prices, bill_key = self.policy.read("entry", advertiser)
        return PolicyEntry(first, slots, stored, point_at(prices), point_at(bill_key))

    def account(self, advertiser: int, block: Block = "latest") -> FundAccount:
        """An advertiser's deposit, bill and top-up, by its index among the bookings."""
        fields: list[Any] = list(self.fund.read("account", advertiser, block=block))
        fields[5] = point_at(fields[5])
        return FundAccount(*fields)

    def pool_key(self) -> Point:
        """T. Raises RevertError until the pool is ready."""
        return point_at(self.pool.read("poolKey"))

    def ticket_key(self, kind: int) -> G2Point:
        """The issuer's key for claim (0) or pool (1) tickets. Raises NotYetError without it."""
        encoded = pack(self.policy.read("ticketKey", int(kind)))
        if not any(encoded):
            raise NotYetError("The issuer has not published this campaign's ticket keys yet.")
        if encoded not in self._ticket_keys:
            self._ticket_keys[encoded] = G2Point.from_bytes(encoded)
        return self._ticket_keys[encoded]

    def events(self, contract: Contract, name: Names, **filters: Any) -> Iterator[Event]:
        """One of this campaign's contracts' events, from its creation to the latest block."""
        filters.setdefault("to_block", self.chain.block_number())
        return contract.events(name, **{"from_block": self.created_at, **filters})

    def counted_events(
        self, contract: Contract, name: Names, count: int, **filters: Any
    ) -> Iterator[Event]:
        """The first `count`, which the state says exist. Raises MissingLogsError without them."""
        kinds = name if isinstance(name, str) else " or ".join(name)
        what = f"{kinds} events of campaign {self.address}"
        read = self.events if "to_block" in filters else self._events_as_the_head_moves
        return counted(read(contract, name, **filters), count, what)

    def _events_as_the_head_moves(
        self, contract: Contract, name: Names, **filters: Any
    ) -> Iterator[Event]:
        """A node can show a block's state a moment before it shows that block's number."""
        first = filters.pop("from_block", self.created_at)
        for number in Tries(self, 2 * self.chain.backoff, attempts=4):
            if number > 1:
                refresh_reads()
            if (head := self.chain.block_number()) >= first:
                yield from contract.events(name, from_block=first, to_block=head, **filters)
                first = head + 1

    def __repr__(self) -> str:
        return f"<Campaign {self.address} on chain {self.domain.chain_id}>"
