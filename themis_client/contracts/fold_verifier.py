"""A typed handle on `FoldVerifier`, which keeps the price keys of the campaigns that fold."""

from collections.abc import Sequence
from typing import NamedTuple

from themis_client.chain.connection import Chain
from themis_client.chain.contract import Block, Contract
from themis_client.chain.read.logs import counted
from themis_client.chain.records import Call
from themis_client.crypto.curve import Point, Points
from themis_client.crypto.encoding import coordinates, point_at
from themis_client.errors import NotYetError


class PriceKey(NamedTuple):
    """K, and the block that logged the prices under it."""

    key: Point
    block: int


class FoldVerifierContract(Contract):
    """The contract that keeps price keys and checks folded batches.

    Its methods are about one campaign. One that ends in `_call` sends nothing.
    """

    def __init__(self, chain: Chain, address: str, campaign: str) -> None:
        super().__init__(chain, "FoldVerifier", address)
        self._campaign = campaign
        self._logged: tuple[PriceKey, Points] | None = None

    def has_price_key(self) -> bool:
        """Whether the facilitator has stored one."""
        return bool(self.read("priceKeys", self._campaign)[1])

    def price_key(self) -> PriceKey:
        """Raises NotYetError without one, and DecodeError if it is no point."""
        key, block = self.read("priceKeys", self._campaign)
        if not block:
            raise NotYetError(f"Campaign {self._campaign} has no price key, so nothing is folded.")
        return PriceKey(point_at(key), block)

    def encrypted_prices(self, key: PriceKey) -> Points:
        """The Qᵢ, as the facilitator logged them. Raises DecodeError if one is no point."""
        logged = self._logged
        if logged is None or logged[0] != key:
            where = {"from_block": key.block, "to_block": key.block}
            events = self.events("PriceKeyStored", campaign=self._campaign, **where)
            (event,) = counted(events, 1, f"the price key of campaign {self._campaign}")
            logged = self._logged = key, Points.from_bytes(event.args["encryptedPrices"])
        return logged[1]

    def have_claimed(self, payouts: Sequence[str], block: Block = "latest") -> Sequence[bool]:
        """For each address, whether a claim of it has been accepted."""
        return tuple(self.read("haveClaimed", self._campaign, payouts, block=block))

    def store_price_key_call(self, key: Point, encrypted_prices: Points) -> Call:
        """The facilitator's, once, after the last page of prices."""
        stored = coordinates(key), encrypted_prices.to_bytes()
        return self.prepare("storePriceKey", self._campaign, *stored)
