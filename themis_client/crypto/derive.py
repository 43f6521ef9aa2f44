"""Secrets derived from other secrets, each under a label of its own."""

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from themis_client.crypto.curve import ORDER
from themis_client.crypto.encoding import pack


def derive_bytes(secret: bytes, label: str, *context: object, length: int = 32) -> bytes:
    """HKDF-SHA256. Under one label the context must always have the same shape."""
    info = b"themis/1/" + label.encode() + b"\x00" + pack(*context)
    return HKDF(SHA256(), length, salt=None, info=info).derive(secret)


def derive_scalar(secret: bytes, label: str, *context: object, order: int = ORDER) -> int:
    """A non-zero number below `order`, reduced from 512 bits so that it is uniform."""
    return int.from_bytes(derive_bytes(secret, label, *context, length=64)) % (order - 1) + 1
