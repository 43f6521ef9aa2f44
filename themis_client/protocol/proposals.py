"""An advertiser's orders on their way to a facilitator."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from themis_client.chain.abi import checksum
from themis_client.common.documents import (
    decode_document,
    encode_document,
    read_document,
)
from themis_client.common.saving import save
from themis_client.crypto import sealing
from themis_client.crypto.encoding import pack
from themis_client.crypto.sealing import SealingKey
from themis_client.errors import InputError
from themis_client.planning.catalog import decode_slot, encode_slot, format_version
from themis_client.planning.plan import Order

FORMAT_VERSION = 1
ORDERS_VERSION = 2  # written only for pacing, or for slots that need catalog version 2


@dataclass(frozen=True)
class Proposal:
    """An advertiser's orders, encrypted to a facilitator.

    Only the facilitator can read the orders. It is not signed and binds nobody: the advertiser
    agrees by depositing, after it has checked the campaign.
    """

    account: str
    encryption_key: bytes
    sealed_orders: bytes

    @classmethod
    def seal(
        cls,
        account: str,
        own_key: bytes,
        facilitator_key: bytes,
        orders: Sequence[Order],
        *,
        pacing: bool = False,
    ) -> "Proposal":
        """Encrypt one advertiser's orders to the facilitator. `pacing` lets it lower shares."""
        _require_one_advertiser(orders)
        rows = [
            {"slot": encode_slot(o.slot), "reward": o.reward, "impressions": o.impressions}
            for o in orders
        ]
        if pacing or format_version(order.slot for order in orders) > 1:
            plain = encode_document("orders", ORDERS_VERSION, orders=rows, pacing=bool(pacing))
        else:
            plain = encode_document("orders", 1, orders=rows)
        return cls(
            account, own_key, sealing.seal(facilitator_key, plain, _context(account, own_key))
        )

    def orders(self, facilitator: SealingKey) -> list[Order]:
        """Open the orders with the facilitator's key."""
        with decode_document(self._unseal(facilitator), "orders", ORDERS_VERSION) as document:
            rows = document["orders"]
            orders = [Order(decode_slot(r["slot"]), r["reward"], r["impressions"]) for r in rows]
        _require_one_advertiser(orders)
        return orders

    def wants_pacing(self, facilitator: SealingKey) -> bool:
        """Whether the advertiser asks for its shares to be lowered to fit its budget."""
        with decode_document(self._unseal(facilitator), "orders", ORDERS_VERSION) as document:
            return document.get("pacing") is True

    def to_bytes(self) -> bytes:
        """A versioned JSON document."""
        return encode_document(
            "proposal",
            FORMAT_VERSION,
            account=self.account,
            encryption_key=self.encryption_key.hex(),
            sealed_orders=self.sealed_orders.hex(),
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Proposal":
        """Raises DecodeError unless it is a valid proposal."""
        with decode_document(data, "proposal", FORMAT_VERSION) as d:
            key, orders = bytes.fromhex(d["encryption_key"]), bytes.fromhex(d["sealed_orders"])
            return cls(checksum(d["account"]), key, orders)

    @classmethod
    def load(cls, path: str | Path) -> "Proposal":
        """Read a file that `save` wrote."""
        return cls.from_bytes(read_document(path))

    def save(self, path: str | Path) -> None:
        """Write a file, replacing any in one step."""
        save(path, self.to_bytes())

    def _unseal(self, facilitator: SealingKey) -> bytes:
        return facilitator.unseal(self.sealed_orders, _context(self.account, self.encryption_key))


def _context(account: str, key: bytes) -> bytes:
    return b"themis/proposal" + pack(account, key)


def _require_one_advertiser(orders: Sequence[Order]) -> None:
    names = {order.slot.advertiser for order in orders}
    if len(names) != 1:
        raise InputError(
            f"A proposal holds the orders of one advertiser, and these name {len(names)}. "
            "Keep only your own rows."
        )
