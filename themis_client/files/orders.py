"""Rules that every ad list follows, whatever its format."""

from dataclasses import replace
from typing import Any

from themis_client.errors import InputError
from themis_client.files.source import quote
from themis_client.planning.catalog import Slot
from themis_client.planning.delivery import segment_key
from themis_client.planning.plan import Order

MAX_ORDERS = 100_000


class OrderList:
    """Orders in file order. It knows where each came from, so an error can name both places."""

    def __init__(self) -> None:
        self._orders: list[Order] = []
        self._delivery: dict[str, dict[str, tuple[Any, str]]] = {}
        self._places: dict[tuple[str, str], str] = {}
        self._owners: dict[str, tuple[str, str]] = {}

    @property
    def orders(self) -> list[Order]:
        """Both slots of an ad have what `describe` was told of it."""
        orders = []
        for order in self._orders:
            given = {name: v for name, (v, _) in self._delivery.get(order.slot.ad, {}).items()}
            orders.append(replace(order, slot=replace(order.slot, **given)) if given else order)
        return orders

    def describe(self, ad: str, name: str, value: Any, place: str) -> None:
        """Give an ad its segments, image, daily cap or share."""
        earlier, first = self._delivery.setdefault(ad, {}).setdefault(name, (value, place))
        if _meaning(earlier) != _meaning(value):
            raise InputError(
                f"ad {quote(ad)} has {_show(earlier)} in {first} and {_show(value)} in {place}; "
                "its view and click have one value, so make them equal or leave one empty"
            )

    def add(self, slot: Slot, reward: int, impressions: int, place: str) -> None:
        if len(self._orders) == MAX_ORDERS:
            raise InputError(f"more than the limit of {MAX_ORDERS:,} slots; split the file")
        owner, first = self._owners.setdefault(slot.ad, (slot.advertiser, place))
        if owner != slot.advertiser:
            raise InputError(
                f"ad {quote(slot.ad)} belongs to {quote(owner)} in {first} and to "
                f"{quote(slot.advertiser)} here; give each advertiser's ad an id of its own"
            )
        if earlier := self._places.get((slot.ad, slot.event)):
            raise InputError(
                f"repeated slot: the {slot.event} of {quote(slot.ad)} is already in {earlier}; "
                "keep one of the two"
            )
        self._places[slot.ad, slot.event] = place
        self._orders.append(Order(slot, reward, impressions))


def _meaning(value: object) -> object:
    return set(map(segment_key, value)) if isinstance(value, tuple) else value


def _show(value: object) -> str:
    return quote("; ".join(value) if isinstance(value, tuple) else str(value))
