"""The published catalog of one campaign. It says what each slot is, and never what it pays."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

from sha3 import keccak_256

from themis_client.common.nesting import load_json
from themis_client.errors import DecodeError, InputError
from themis_client.planning import delivery
from themis_client.planning.limits import MAX_SLOTS

Event = Literal["view", "click"]
EVENTS: tuple[Event, ...] = ("view", "click")

FORMAT_VERSION = 2
MAX_LENGTHS = {"ad": 256, "advertiser": 256, "title": 512, "text": 2048, "link": 2048}
MAX_CATALOG_BYTES = 24 * 2**20  # holds any valid catalog, even with every character escaped


@dataclass(frozen=True)
class Slot:
    """One thing a user can be paid for: viewing an ad, or clicking it.

    The last four fields describe the ad, so either of its slots may give them. `segments` are
    the interests that it is meant for, `image` is an address, `daily_cap` limits one wallet's
    views in a UTC day, and `share` is the chance that a wallet shows the ad at all.
    """

    ad: str
    advertiser: str
    event: Event
    title: str = ""
    text: str = ""
    link: str = ""
    segments: tuple[str, ...] = ()
    image: str = ""
    daily_cap: int | None = None
    share: float = 1.0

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
        object.__setattr__(self, "segments", delivery.checked_segments(self.segments))
        delivery.checked_image(self.image)
        delivery.checked_daily_cap(self.daily_cap)
        object.__setattr__(self, "share", delivery.checked_share(self.share))


def delivery_fields(slot: Slot) -> dict[str, Any]:
    """Those of `segments`, `image`, `daily_cap` and `share` that a slot gives."""
    values = {name: getattr(slot, name) for name in delivery.UNSET}
    return {name: value for name, value in values.items() if value != delivery.UNSET[name]}


def format_version(slots: Iterable[Slot]) -> int:
    """The lowest version that holds these slots, so that older releases read what they can."""
    return FORMAT_VERSION if any(map(delivery_fields, slots)) else 1


def encode_slot(slot: Slot) -> dict[str, Any]:
    """A slot as JSON values. Version 2 adds only the fields that are given, and no float."""
    entry = {name: getattr(slot, name) for name in ("event", *MAX_LENGTHS)} | delivery_fields(slot)
    if "share" in entry:
        entry["share_ppm"] = round(entry.pop("share") * delivery.MILLION)
    return entry


def decode_slot(entry: Mapping[str, Any]) -> Slot:
    """The reverse of `encode_slot`."""
    fields = {**entry}
    share = fields.pop("share_ppm", delivery.MILLION) / delivery.MILLION
    return Slot(**fields, share=share)


def combine_ads(slots: Iterable[Slot]) -> dict[str, Slot]:
    """By ad, its view slot, or its click slot if it has only that, with what either gives.

    Where both give a value, the lower cap and share hold, and the view's segments and image.
    """
    ads: dict[str, Slot] = {}
    for slot in slots:
        if (other := ads.setdefault(slot.ad, slot)) is not slot:
            view, click = (slot, other) if slot.event == "view" else (other, slot)
            ads[slot.ad] = replace(
                view,
                segments=view.segments or click.segments,
                image=view.image or click.image,
                daily_cap=min(filter(None, (view.daily_cap, click.daily_cap)), default=None),
                share=min(view.share, click.share),
            )
    return ads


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
        entries = [encode_slot(slot) for slot in self.slots]
        document = {"version": format_version(self.slots), "slots": entries}
        text = json.dumps(document, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        return text.encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Catalog":
        """Decode exactly what `to_bytes` writes, so that a catalog has only one hash."""
        if len(data) > MAX_CATALOG_BYTES:
            raise DecodeError(f"a catalog is at most {MAX_CATALOG_BYTES // 2**20} MiB")
        try:
            document = load_json(data)
            if document["version"] not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"this release reads catalogs up to version {FORMAT_VERSION}; upgrade it"
                )
            catalog = cls(tuple(map(decode_slot, document["slots"][: MAX_SLOTS + 1])))
        except InputError as error:
            raise DecodeError(f"not a valid catalog: {error}") from None
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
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

    @cached_property
    def ads(self) -> Mapping[str, Slot]:
        """By ad, the slot to show, with the segments, image, cap and share of both its slots."""
        return combine_ads(self.slots)

    @cached_property
    def ads_by_segment(self) -> Mapping[str, list[Slot]]:
        """`ads` by case-folded segment. Those without any are under "untargeted"."""
        found: dict[str, list[Slot]] = {}
        for slot in self.ads.values():
            for key in set(map(delivery.segment_key, slot.segments)) or {delivery.UNTARGETED}:
                found.setdefault(key, []).append(slot)
        return found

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
