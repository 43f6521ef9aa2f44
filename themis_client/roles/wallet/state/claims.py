"""What a wallet stores of its claim in each campaign, and how that changes.

    NOT_MADE ──make──▶ PENDING ──close──▶ ON_CHAIN, or MISSED
        └─────adopt────────────────────▶ ON_CHAIN

A claim stays PENDING, even once it is in a block, until the campaign has stopped taking claims.
Up to then a reorg can remove it, and it must be sent again.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Self

from themis_client.contracts.claim_index import Admitted
from themis_client.roles.wallet.state.counts import Counted
from themis_client.roles.wallet.state.store import Json, Store
from themis_client.roles.wallet.state.table import Table


class ClaimStage(Enum):
    """How far the stored claim has come. `ClaimState` adds what the chain shows of its payment."""

    NOT_MADE = auto()
    PENDING = auto()
    ON_CHAIN = auto()
    MISSED = auto()


class KnownReward(NamedTuple):
    """The reward that the claim with this salt was found to hold."""

    salt: bytes
    units: int


@dataclass(repr=False)
class ClaimRecord:
    """A wallet's part in one campaign."""

    stage: ClaimStage = ClaimStage.NOT_MADE
    # None until the campaign has been found in a registry.
    registry: str | None = None
    ticket: bytes | None = None
    # The chain's time from which `sync` makes the claim.
    claim_at: int | None = None
    # While it is PENDING: its bytes, with any summary, and the counts that went into it.
    claim: bytes = b""
    counts: list[Counted] = field(default_factory=list)
    # Set while a claim by another copy of the wallet has not been taken out of this copy's counts.
    # The counts that were recorded up to this time, in milliseconds, are held back meanwhile.
    held_until: int | None = None
    # Cached from the chain: the accepted claim's salt, its event, and its reward.
    salt: bytes | None = None
    admitted: Admitted | None = None
    reward: KnownReward | None = None

    @property
    def has_claim(self) -> bool:
        return self.stage in (ClaimStage.PENDING, ClaimStage.ON_CHAIN)

    def make(self, claim: bytes, counts: list[Counted]) -> None:
        self.stage, self.claim, self.counts = ClaimStage.PENDING, claim, counts

    def adopt(self, now: int) -> None:
        """The chain has a claim under this seed. If the wallet knew of none, a copy made it."""
        if not self.has_claim:
            self.stage, self.held_until = ClaimStage.ON_CHAIN, now

    def close(self, accepted_salt: bytes | None, now: int) -> list[Counted]:
        """The campaign takes no more claims. Returns the counts that go back to the wallet."""
        is_lost = self.stage == ClaimStage.PENDING and salt_of(self.claim) != accepted_salt
        returned, self.claim, self.counts = self.counts if is_lost else [], b"", []
        if accepted_salt is None:
            self.stage, self.held_until = ClaimStage.MISSED, None
        else:
            self.stage, self.salt = ClaimStage.ON_CHAIN, accepted_salt
            self.held_until = now if is_lost else self.held_until
        return returned

    def date_copy(self, salt: bytes, made_at: int | None) -> None:
        """A copy made the claim at that time. None says that it had none of this copy's counts."""
        self.salt = salt
        if self.held_until is not None:
            self.held_until = None if made_at is None else min(self.held_until, made_at)

    def end_hold(self) -> int | None:
        """Returns the time up to which counts were held back."""
        held_until, self.held_until = self.held_until, None
        return held_until

    def forget_readings(self) -> None:
        """The claim's event and its reward will be read from the chain again."""
        self.admitted = self.reward = None

    @classmethod
    def from_json(cls, fields: Json) -> Self:
        def optional_bytes(name: str) -> bytes | None:
            return bytes.fromhex(fields[name]) if name in fields else None

        admitted, reward = fields.get("admitted"), fields.get("reward")
        return cls(
            stage=ClaimStage.PENDING if "claim" in fields else _STAGES[fields.get("accepted")],
            registry=fields.get("registry"),
            ticket=optional_bytes("ticket"),
            claim_at=fields.get("claim_at"),
            claim=optional_bytes("claim") or b"",
            counts=[(ad, event, count) for ad, event, count in fields.get("counts", ())],
            held_until=fields.get("elsewhere"),
            salt=optional_bytes("salt"),
            admitted=admitted and Admitted(*admitted),
            reward=reward and KnownReward(bytes.fromhex(reward[0]), reward[1]),
        )

    def to_json(self) -> Json:
        fields: Json = {
            "registry": self.registry,
            "ticket": self.ticket and self.ticket.hex(),
            "claim_at": self.claim_at,
            "accepted": _ACCEPTED.get(self.stage),
            "elsewhere": self.held_until,
            "salt": self.salt and self.salt.hex(),
            "admitted": self.admitted,
            "reward": self.reward and (self.reward.salt.hex(), self.reward.units),
        }
        if self.stage == ClaimStage.PENDING:
            fields |= {"claim": self.claim.hex(), "counts": self.counts}
        return {name: value for name, value in fields.items() if value is not None}


_STAGES = {None: ClaimStage.NOT_MADE, True: ClaimStage.ON_CHAIN, False: ClaimStage.MISSED}
_ACCEPTED = {stage: accepted for accepted, stage in _STAGES.items()}


@dataclass(frozen=True)
class RegistryScan:
    """How far a registry's campaigns have been searched for claims by copies of the wallet."""

    # As `Registry.campaigns_since` takes it.
    cursor: int = 0
    # Those before the cursor that could still get a claim.
    open_campaigns: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, fields: Json) -> Self:
        return cls(fields["mark"], tuple(fields["open"]))

    def to_json(self) -> Json:
        return {"mark": self.cursor, "open": self.open_campaigns}


def claim_records(store: Store) -> Table[ClaimRecord]:
    """By campaign."""
    return Table(store, "claims", ClaimRecord)


def registry_scans(store: Store) -> Table[RegistryScan]:
    """By registry."""
    return Table(store, "campaigns", RegistryScan)


def salt_of(claim: bytes) -> bytes:
    return claim[32:64]
