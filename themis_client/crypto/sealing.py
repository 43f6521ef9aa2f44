"""Encryption to X25519 keys (HPKE, RFC 9180) and under shared keys (ChaCha20-Poly1305)."""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from themis_client.errors import DecodeError

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)
_NONCE_BYTES = 12
_BAD_KEY = "That is not a usable X25519 public key. Ask its owner to publish it again."
_UNOPENED = "The ciphertext does not open: it is damaged, or meant for another key."


class SealingKey:
    """An X25519 key pair."""

    def __init__(self, secret: bytes) -> None:
        self._key = X25519PrivateKey.from_private_bytes(secret)
        self.public = self._key.public_key().public_bytes_raw()

    def __reduce__(self) -> tuple[type["SealingKey"], tuple[bytes]]:
        """For a worker process."""
        return SealingKey, (self._key.private_bytes_raw(),)

    def exchange(self, public: bytes) -> bytes:
        try:
            return self._key.exchange(X25519PublicKey.from_public_bytes(public))
        except ValueError:
            raise DecodeError(_BAD_KEY) from None

    def unseal(self, sealed: bytes, context: bytes) -> bytes:
        try:
            return _SUITE.decrypt(sealed, self._key, context)
        except (InvalidTag, ValueError):
            raise DecodeError(_UNOPENED) from None


def seal(public: bytes, plaintext: bytes, context: bytes) -> bytes:
    try:
        return _SUITE.encrypt(plaintext, X25519PublicKey.from_public_bytes(public), context)
    except ValueError:
        raise DecodeError(_BAD_KEY) from None


def encrypt(key: bytes, plaintext: bytes, context: bytes) -> bytes:
    nonce = os.urandom(_NONCE_BYTES)
    return nonce + ChaCha20Poly1305(key).encrypt(nonce, plaintext, context)


def decrypt(key: bytes, ciphertext: bytes, context: bytes) -> bytes:
    try:
        nonce, body = ciphertext[:_NONCE_BYTES], ciphertext[_NONCE_BYTES:]
        return ChaCha20Poly1305(key).decrypt(nonce, body, context)
    except (InvalidTag, ValueError):
        raise DecodeError(_UNOPENED) from None
