"""The published catalog of one campaign. It says what each slot is, and never what it pays."""

import json
from collections import Counter
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal

from sha3 import keccak_256

from themis_client.common.nesting import load_json
from themis_client.errors import DecodeError, InputError
from themis_client.planning.limits import MAX_SLOTS

Event = Literal["view", "click"]
EVENTS: tuple[Event, ...] = ("view", "click")

FORMAT_VERSION = 1
MAX_LENGTHS = {"ad": 256, "advertiser": 256, "title": 512, "text": 2048, "link": 2048}
MAX_CATALOG_BYTES = 16 * 2**20  # holds any valid catalog, even with every character escaped


@dataclass(frozen=True)
class Slot:
    """One thing a user can be paid for: viewing an ad, or clicking it."""

    ad: str
    advertiser: str
    event: Event
    title: str = ""
    text: str = ""
    link: str = ""

    def __post_init__(self) -> None:
        if self.event not in EVENTS:
            raise InputError("a slot's event must be 'view' or 'click'")
        for name, limit in MAX_LENGTHS.items():
            value = getattr(self, name)
            if not isinstance(value, str):
                raise InputError(f"a slot's {name} must be text")
            if len(value) > limit:
                raise InputError(f"the {name} has {len(value):,} characters; the limit is {limit}")
            try:
                value.encode()
            except UnicodeEncodeError:
                raise InputError(f"the {name} is not valid Unicode text") from None
        if not self.ad or not self.advertiser:
            raise InputError("a slot needs both an ad and an advertiser")


@dataclass(frozen=True)
class Catalog:
    """The slots of one campaign, in the order of its price and count vectors."""

    slots: tuple[Slot, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "slots", tuple(self.slots))
        if not 1 <= len(self.slots) <= MAX_SLOTS:
            raise InputError(f"a catalog holds 1 to {MAX_SLOTS} slots, not {len(self.slots):,}")
        runs = Counter(name for name, _ in groupby(slot.advertiser for slot in self.slots))
        for name, count in runs.items():
            if count > 1:
                raise InputError(f"the slots of advertiser {name!r} must be next to each other")
        for position, slot in enumerate(self.slots):
            if self.index(slot.ad, slot.event) != position:
                raise InputError(f"ad {slot.ad!r} has more than one {slot.event} slot")

    def to_bytes(self) -> bytes:
        """Encode as canonical JSON: UTF-8, sorted keys, no spaces."""
        document = {"version": FORMAT_VERSION, "slots": [asdict(slot) for slot in self.slots]}
        text = json.dumps(document, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        return text.encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Catalog":
        """Decode exactly what `to_bytes` writes, so that a catalog has only one hash."""
        if len(data) > MAX_CATALOG_BYTES:
            raise DecodeError(f"a catalog is at most {MAX_CATALOG_BYTES // 2**20} MiB")
        try:
            document = load_json(data)
            if document["version"] != FORMAT_VERSION:
                raise InputError(f"this release reads only catalog version {FORMAT_VERSION}")
            catalog = cls(tuple(Slot(**entry) for entry in document["slots"][: MAX_SLOTS + 1]))
        except InputError as error:
            raise DecodeError(f"not a valid catalog: {error}") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise DecodeError("not a catalog: expected JSON with a version and slots") from None
        if catalog.to_bytes() != data:
            raise DecodeError("the catalog is not in canonical form; fetch it again, unedited")
        return catalog

    @cached_property
    def hash(self) -> bytes:
        """The keccak256 of `to_bytes`, which the campaign stores on chain."""
        return bytes(keccak_256(self.to_bytes()).digest())

    @cached_property
    def advertisers(self) -> tuple[str, ...]:
        """Advertisers' names in slot order."""
        return tuple(dict.fromkeys(slot.advertiser for slot in self.slots))

    @cached_property
    def slot_counts(self) -> tuple[int, ...]:
        """How many slots each advertiser has."""
        return tuple(Counter(slot.advertiser for slot in self.slots).values())

    def slots_of(self, advertiser_index: int) -> range:
        """The positions of one advertiser's slots."""
        start = sum(self.slot_counts[:advertiser_index])
        return range(start, start + self.slot_counts[advertiser_index])

    def index(self, ad: str, event: str) -> int | None:
        """The position of a slot, or None if this catalog does not have it."""
        return self._positions.get((ad, event))

    @cached_property
    def _positions(self) -> dict[tuple[str, str], int]:
        return {(slot.ad, slot.event): position for position, slot in enumerate(self.slots)}
