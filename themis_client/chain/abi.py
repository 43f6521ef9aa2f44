"""One entry of an ABI, and the encoding of its values."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import eth_abi
import rlp
from eth_abi.exceptions import DecodingError, EncodingError
from eth_utils.abi import collapse_if_tuple

from themis_client.crypto.curve import keccak
from themis_client.crypto.encoding import address_of
from themis_client.errors import DecodeError, InputError

Json = dict[str, Any]


@functools.lru_cache(maxsize=4096)
def checksum(address: str) -> str:
    """The EIP-55 form of an address. Mixed case that is not that form is a typing mistake."""
    if not (isinstance(address, str) and re.fullmatch(r"0x[0-9a-fA-F]{40}", address)):
        raise InputError("An address must be 0x followed by 40 hexadecimal digits.")
    digits, cased = address[2:], address_of(bytes.fromhex(address[2:]))
    if address != cased and digits not in (digits.lower(), digits.upper()):
        raise InputError(f"The address {address} fails its checksum. Check it for a typing error.")
    return cased


def created_address(creator: str, nonce: int) -> str:
    """Where CREATE puts a contract."""
    return checksum("0x" + keccak(rlp.encode([bytes.fromhex(creator[2:]), nonce]))[12:].hex())


def type_of(parameter: Json) -> str:
    return collapse_if_tuple(parameter)


def _with_checksums(parameter: Json, value: Any) -> Any:
    kind = parameter["type"]
    if kind == "address":
        return checksum(value)
    if not kind.startswith(("address", "tuple")):
        return value
    if kind.endswith("]"):
        item = {**parameter, "type": kind[: kind.rindex("[")]}
        return tuple(_with_checksums(item, element) for element in value)
    return tuple(map(_with_checksums, parameter["components"], value))


def decode(parameters: Sequence[Json], data: bytes) -> tuple[Any, ...]:
    """Structs and arrays come back as tuples, and addresses with their checksum."""
    types = [type_of(parameter) for parameter in parameters]
    try:
        values = eth_abi.decode(types, data)
    except (DecodingError, OverflowError, ValueError):
        raise DecodeError(f"{len(data)} bytes do not encode ({','.join(types)}).") from None
    return tuple(map(_with_checksums, parameters, values))


class Entry:
    """A function, constructor, event or error."""

    def __init__(self, description: Json) -> None:
        self.kind: str = description["type"]
        self.name: str = description.get("name") or self.kind
        self.inputs: list[Json] = description.get("inputs", [])
        self.outputs: list[Json] = description.get("outputs", [])
        self.types = [type_of(parameter) for parameter in self.inputs]
        self.signature = f"{self.name}({','.join(self.types)})"
        self.topic = keccak(self.signature.encode())
        self.selector = self.topic[:4]

    def encode(self, arguments: Sequence[Any]) -> bytes:
        if len(arguments) != len(self.types):
            raise InputError(f"{self.signature} does not take {len(arguments)} arguments.")
        try:
            return eth_abi.encode(self.types, arguments)
        except EncodingError:
            pass  # Its message quotes the value, which may be a secret.
        culprit = next(
            parameter["name"] or kind
            for parameter, kind, value in zip(self.inputs, self.types, arguments, strict=True)
            if not eth_abi.is_encodable(kind, value)
        )
        raise InputError(f"The argument `{culprit}` of {self.signature} does not fit its type.")
