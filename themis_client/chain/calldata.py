"""A call's arguments, read as leniently as Solidity reads calldata.

A contract ignores padding and trailing bytes, follows offsets wherever they point, and validates
only the values that it touches. So whatever it accepted must decode here, and nothing is refused.
"""

from collections.abc import Sequence
from typing import Any

from themis_client.chain.abi import Entry, Json, checksum

_WORD = 32


def decode_call(entry: Entry, data: bytes) -> dict[str, Any]:
    """`data` starts with the selector, which an offset can reach too."""
    values = _sequence(entry.inputs, data, 4)
    return {parameter["name"]: value for parameter, value in zip(entry.inputs, values, strict=True)}


def _word(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + _WORD].ljust(_WORD, b"\0"))


def _sequence(parameters: Sequence[Json], data: bytes, start: int) -> tuple[Any, ...]:
    values, at = [], start
    for parameter in parameters:
        size = _static_size(parameter)
        place = at if size else (start + _word(data, at)) % 2**256
        values.append(_value(parameter, data, place))
        at += size or _WORD
    return tuple(values)


def _value(parameter: Json, data: bytes, at: int) -> Any:
    kind, word = parameter["type"], _word(data, at)
    if kind.endswith("[]") or kind == "bytes":
        # A length that the calldata cannot hold belongs to a value that was never touched.
        length, start = word if word <= len(data) else 0, (at + _WORD) % 2**256
        if kind == "bytes":
            return data[start : start + length].ljust(length, b"\0")
        return _sequence([{**parameter, "type": kind[:-2]}] * length, data, start)
    if parts := _parts(parameter):
        return _sequence(parts, data, at)
    if kind == "address":
        return checksum(f"0x{word % 2**160:040x}")
    if kind.startswith("bytes"):
        return word.to_bytes(_WORD)[: int(kind[5:])]
    return bool(word) if kind == "bool" else word % 2 ** int(kind.removeprefix("uint"))


def _parts(parameter: Json) -> list[Json]:
    """Those of a struct or of an array of fixed length."""
    item, bracket, length = parameter["type"].rpartition("[")
    if bracket:
        return [{**parameter, "type": item}] * int(length[:-1])
    return list(parameter.get("components", []))


def _static_size(parameter: Json) -> int:
    """Zero for a value that lies behind an offset."""
    if parameter["type"].endswith("[]") or parameter["type"] == "bytes":
        return 0
    sizes = [_static_size(part) for part in _parts(parameter)] or [_WORD]
    return sum(sizes) if all(sizes) else 0
