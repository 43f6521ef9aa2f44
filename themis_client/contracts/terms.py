"""The contracts' structs and enums. Fields are in Solidity's order; amounts are in base units."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from themis_client.crypto.curve import Point


class Phase(IntEnum):
    """A campaign's phase. The last three are its endings."""

    SETUP = 0
    OPEN = 1
    TALLYING = 2
    BILLING = 3
    SETTLED = 4
    CANCELLED = 5
    FAILED = 6


class PoolStage(IntEnum):
    """The steps by which a pool is drawn and builds its key."""

    REGISTERING = 0
    SEEDING = 1
    REVEALING = 2
    DEALING = 3
    DISPUTING = 4
    READY = 5
    FAILED = 6


class Payment(IntEnum):
    """How far a reward has come: not requested, waiting in the fund, or minted as a note."""

    NONE = 0
    QUEUED = 1
    RELEASED = 2


class Role(IntEnum):
    """What validators approve."""

    FACILITATOR = 0
    ISSUER = 1
    SEED_ORACLE = 2


class Windows(NamedTuple):
    """A registry's minimum windows in seconds. `complaints` is the exact length."""

    registration: int = 600
    pool_step: int = 300
    claims: int = 3_600
    shares: int = 600
    top_up: int = 600
    settlement: int = 600
    complaints: int = 259_200


class Schedule(NamedTuple):
    """Deadlines as timestamps, and the length of each of the pool's windows in seconds."""

    register_by: int
    pool_window: int
    open_by: int
    claim_by: int
    shares_by: int
    top_up_by: int
    settle_by: int


class Terms(NamedTuple):
    """What a campaign is created with. `part` of `parts` is its place in its `series`."""

    token: str
    unit: int
    issuer: str
    sealed: bool
    max_per_ad: int
    max_interactions: int
    max_price: int
    pool_size: int
    threshold: int
    seed_oracle: str
    min_claims: int
    max_claims: int
    pool_fee: int
    part: int
    parts: int
    series: bytes
    catalog_hash: bytes
    schedule: Schedule

    @classmethod
    def from_struct(cls, struct: Any) -> "Terms":
        """From the tuple that the contract returns."""
        return cls._make([*struct[:-1], Schedule(*struct[-1])])


class Booking(NamedTuple):
    """One advertiser's part of a campaign. Its fee comes on top of its budget."""

    account: str
    slots: int
    budget: int
    fee: int


class FacilitatorRecord(NamedTuple):
    """How many campaigns a facilitator has created, settled and let fail."""

    created: int
    settled: int
    failed: int


@dataclass(frozen=True)
class PolicyEntry:
    """What `Policy` keeps for one advertiser."""

    first_slot: int
    slots: int
    slots_stored: int
    prices: Point  # P_a
    bill_key: Point  # K_a


@dataclass(frozen=True)
class FundAccount:
    """What `Fund` keeps for one advertiser."""

    advertiser: str
    deposited: bool
    billed: bool
    budget: int
    fee: int
    bill: Point  # L_a
    shortfall: int
    top_up: int
    cap: int
