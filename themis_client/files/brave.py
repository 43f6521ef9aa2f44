"""A Brave Ads catalog as orders: each creative is a view slot, priced at its set's `value`."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from themis_client.common.amounts import parse_amount
from themis_client.common.nesting import check_nesting
from themis_client.errors import InputError
from themis_client.files.cells import normalize
from themis_client.files.charsets import Decoder
from themis_client.files.damage import inspect_text
from themis_client.files.orders import OrderList
from themis_client.files.source import Source, quote
from themis_client.planning import delivery
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import Order

# The newest catalog, and the newest file of new-tab ads, whose fields are known.
_VERSIONS = {"version": 9, "schemaVersion": 2}
# Fields of a campaign or a creative set that restrict an ad in Brave, and have no meaning here.
_UNREAD = ("startAt", "endAt", "dayParts", "geoTargets", "oses", "perWeek", "perMonth", "totalMax")


@dataclass(frozen=True)
class _Node:
    """A JSON object and the path to it."""

    fields: dict[str, Any]
    path: str
    source: Source
    decoder: Decoder

    def place(self, key: str) -> str:
        return f"{self.path}.{key}".lstrip(".")

    def error(self, key: str, cause: object) -> InputError:
        return InputError(f"{self.source.name}, {self.place(key)}: {cause}")

    def child(self, key: str, value: object) -> "_Node":
        if not isinstance(value, dict):
            raise self.error(key, "expected an object, as in a Brave Ads catalog")
        return _Node(value, self.place(key), self.source, self.decoder)

    def part(self, key: str) -> "_Node":
        """An object that may be absent."""
        return self.child(key, self.fields.get(key) or {})

    def children(self, key: str, *, required: bool = True) -> Iterator["_Node"]:
        values = self.fields.get(key)
        if values is None and not required:
            values = []
        if not isinstance(values, list):
            raise self.error(key, "expected a list, as in a Brave Ads catalog")
        return (self.child(f"{key}[{i}]", value) for i, value in enumerate(values))

    def text(self, *keys: str) -> str:
        """The first of these fields that is filled in."""
        for key in keys:
            value = self.fields.get(key)
            try:
                if not isinstance(value, str | None):
                    raise InputError("expected text or a number")
                self.decoder.check(value or "")
                if value := normalize(value or ""):
                    return value
            except InputError as error:
                raise self.error(key, error) from None
        return ""

    def number(self, key: str) -> Decimal | None:
        if not (text := self.text(key)):
            return None
        with suppress(InvalidOperation):
            if (value := Decimal(text)).is_finite() and value >= 0:
                return value
        raise self.error(key, f"{quote(text)} is not a number of 0 or more; mend or remove it")

    def identifier(self, key: str) -> str:
        if value := self.text(key):
            return value
        raise self.error(key, "missing or empty; a Brave Ads catalog needs it")


def read_brave(
    source: Source, decoder: Decoder, reward: int | None, impressions: int | None, decimals: int
) -> list[Order]:
    """A catalog orders no impressions (`totalMax` caps one user), so those must be given."""
    catalog = _load(source, decoder)
    campaigns = catalog.children("campaigns")
    if impressions is None:
        raise source.error(
            "a Brave Ads catalog does not say how many impressions are ordered; "
            "pass --default-impressions"
        )
    for key, newest in _VERSIONS.items():
        if (catalog.number(key) or 0) > newest:
            source.note(f"its {key} is newer than {newest}, so some of its fields may not be read")
    orders = OrderList()
    loose_caps, unread = 0, set[str]()
    for campaign in campaigns:
        advertiser = campaign.identifier("advertiserId")
        share = _share(campaign)
        sets = [(s, list(s.children("creatives"))) for s in campaign.children("creativeSets")]
        campaign_cap = _cap_each(campaign, "dailyCap", sum(len(ads) for _, ads in sets))
        for creative_set, creatives in sets:
            price = _price(creative_set, reward, decimals)
            segments = _segments(creative_set)
            unread |= {k for k in _UNREAD if campaign.fields.get(k) or creative_set.fields.get(k)}
            caps = (campaign_cap, _cap_each(creative_set, "perDay", len(creatives)))
            cap = min((cap for cap in caps if cap is not None), default=None)
            if cap == 0:
                cap, loose_caps = 1, loose_caps + len(creatives)
            for creative in creatives:
                ad = creative.identifier("creativeInstanceId")
                words, image = _words(creative), _image(creative)
                try:
                    title, text, link = (inspect_text(source, w, is_id=False) for w in words)
                    slot = Slot(
                        ad, advertiser, "view", title, text, link, segments, image, cap, share
                    )
                    orders.add(slot, price, impressions, creative.path)
                except InputError as error:
                    raise InputError(f"{source.name}, {creative.path}: {error}") from None
    if loose_caps:
        source.note(
            f"{loose_caps:,} creatives outnumber their dailyCap or perDay; each may be shown once "
            "a day, so together they can exceed it"
        )
    if unread:
        source.note(f"not read, so they do not restrict the ads: {', '.join(sorted(unread))}")
    return orders.orders


def _share(campaign: _Node) -> float:
    ptr = campaign.number("ptr")
    try:
        return delivery.checked_share(1 if ptr is None else ptr)
    except InputError as error:
        raise campaign.error("ptr", error) from None


def _cap_each(node: _Node, key: str, creatives: int) -> int | None:
    """A cap that creatives have in common, divided among them and rounded down. 0 is no cap."""
    cap = node.number(key)
    if not cap or not creatives:
        return None
    if cap != cap.to_integral_value():
        raise node.error(key, f"{quote(node.text(key))} is not a whole number; round it")
    return int(min(cap, Decimal(delivery.MAX_DAILY_CAP * creatives))) // creatives


def _segments(creative_set: _Node) -> tuple[str, ...]:
    found = (node.identifier("name") for node in creative_set.children("segments", required=False))
    names = tuple(dict.fromkeys(found))
    if len(names) > delivery.MAX_SEGMENTS:
        creative_set.source.note(
            f"{creative_set.path} has {len(names):,} segments, and only the first "
            f"{delivery.MAX_SEGMENTS} are kept; name parent segments to reach the rest"
        )
    return names[: delivery.MAX_SEGMENTS]


def _words(creative: _Node) -> tuple[str, str, str]:
    """The title, text and link. Each kind of ad, and each version, keeps them in its own place."""
    payload = creative.part("payload")
    places = payload, payload.part("logo"), creative
    title, text, link = (
        next(filter(None, (place.text(*keys) for place in places)), "")
        for keys in (
            ("title", "companyName"),
            ("body", "description", "alt"),
            ("targetUrl", "feed", "destinationUrl"),
        )
    )
    for name, value in (("title", title), ("link", link)):
        if not value:
            creative.source.note_once(
                name,
                f"no {name} was found in {creative.path}; it and its like are listed without one",
            )
    return title, text, link


def _image(creative: _Node) -> str:
    payload, wallpaper = creative.part("payload"), creative.part("wallpaper")
    if relative := wallpaper.text("relativeUrl"):
        if wallpaper.text("type") not in ("", "image"):
            creative.source.note_once(
                "rich media", f"{wallpaper.path} is not an image; it and its like are left out"
            )
            return ""
        creative.source.note_once(
            "relative",
            f"images such as {quote(relative)} are published with these relative addresses; "
            "write full URLs if wallets are to load them",
        )
        return relative
    places = (payload, *payload.children("wallpapers", required=False), payload.part("logo"))
    return next(filter(None, (place.text("imageUrl") for place in places)), "")


def _price(creative_set: _Node, default: int | None, decimals: int) -> int:
    value = creative_set.text("value")
    try:
        if value:
            return parse_amount(value, decimals)
        if default is None:
            raise InputError("missing, as in all old catalogs; pass --default-reward")
    except InputError as error:
        raise creative_set.error("value", error) from None
    return default


def _load(source: Source, decoder: Decoder) -> _Node:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if fields.setdefault(key, value) is not value:
                raise source.error(f"an object has the key {quote(key)} twice; keep one")
        return fields

    try:
        with decoder.open() as file:
            text = file.read().lstrip("\ufeff")
            check_nesting(text)
            # Numbers stay the text that the file has, so no price meets a float.
            document = json.loads(
                text,
                parse_float=str,
                parse_int=str,
                parse_constant=str,
                object_pairs_hook=unique,
            )
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source.name}, line {error.lineno}, column {error.colno}: not JSON: {error.msg}"
            + ("; the file is not UTF-8, so --encoding may help" if decoder.guessed else "")
        ) from None
    except UnicodeError:
        raise source.error(decoder.undecodable) from None
    except RecursionError:
        raise source.error("the JSON is nested too deeply to be a Brave Ads catalog") from None
    if not isinstance(document, dict):
        raise source.error("a Brave Ads catalog is a JSON object with a list of campaigns")
    return _Node(document, "", source, decoder)
