"""Rules that every ad list follows, whatever its format."""

from themis_client.errors import InputError
from themis_client.files.source import quote
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import Order

MAX_ORDERS = 100_000


class OrderList:
    """Orders in file order. It knows where each came from, so an error can name both places."""

    def __init__(self) -> None:
        self.orders: list[Order] = []
        self._places: dict[tuple[str, str], str] = {}
        self._owners: dict[str, tuple[str, str]] = {}

    def add(self, slot: Slot, reward: int, impressions: int, place: str) -> None:
        if len(self.orders) == MAX_ORDERS:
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
        self.orders.append(Order(slot, reward, impressions))
