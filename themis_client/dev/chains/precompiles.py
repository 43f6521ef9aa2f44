"""The alt_bn128 precompiles for py-evm, on this package's curve."""

from collections.abc import Callable
from typing import Any

from eth.exceptions import VMError

from themis_client.crypto.curve import G2Point, Point, pairing_product_is_one
from themis_client.errors import DecodeError

# Loading a point costs as much as multiplying it, and most inputs are recent outputs or bases.
_recent: dict[bytes, Point] = {}
_RECENT_LIMIT = 16_384


def _remember(point: Point) -> Point:
    if len(_recent) >= _RECENT_LIMIT:
        _recent.clear()
    return _recent.setdefault(point.to_bytes(), point)


def _point(data: bytes) -> Point:
    return _recent.get(data) or _remember(Point.from_bytes(data))


def _add(data: bytes) -> bytes:
    data = data.ljust(128, b"\0")
    return _remember(_point(data[:64]) + _point(data[64:128])).to_bytes()


def _multiply(data: bytes) -> bytes:
    data = data.ljust(96, b"\0")
    return _remember(_point(data[:64]) * int.from_bytes(data[64:96])).to_bytes()


def _pair(data: bytes) -> bytes:
    pairs = [
        (_point(data[start : start + 64]), G2Point.from_bytes(data[start + 64 : start + 192]))
        for start in range(0, len(data), 192)
    ]
    return int(pairing_product_is_one(pairs)).to_bytes(32)


def _precompile(run: Callable[[bytes], bytes], gas: int, gas_per_pair: int = 0) -> Any:
    def precompile(computation: Any) -> Any:
        data = computation.msg.data_as_bytes
        computation.consume_gas(gas + gas_per_pair * (len(data) // 192), "alt_bn128 precompile")
        try:
            computation.output = run(data)
        except DecodeError as error:
            raise VMError(str(error)) from None
        return computation

    return precompile


# Prices are those of EIP-1108.
PRECOMPILES = {
    (6).to_bytes(20): _precompile(_add, 150),
    (7).to_bytes(20): _precompile(_multiply, 6_000),
    (8).to_bytes(20): _precompile(_pair, 45_000, 34_000),
}
