"""The wallet's derivations and HPKE as docs/wire-format.md gives them, without the package."""

import hashlib
import hmac

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from eth_keys.datatypes import PrivateKey

Q = 21888242871839275222246405745257275088548364400416034343698204186575808495617
SECP256K1 = 2**256 - 432420386565659656852420866394968145599
_KEM, _SUITE = b"KEM\x00\x20", b"HPKE\x00\x20\x00\x01\x00\x03"


def words(*values):
    return b"".join((int(v, 16) if isinstance(v, str) else v).to_bytes(32) for v in values)


def _extract(salt, secret):
    return hmac.digest(salt, secret, "sha256")


def _expand(key, info, length):
    blocks = [b""]
    for number in range(1, -(-length // 32) + 1):
        blocks.append(hmac.digest(key, blocks[-1] + info + bytes([number]), "sha256"))
    return b"".join(blocks)[:length]


def seed_of(mnemonic):
    return hashlib.pbkdf2_hmac("sha512", mnemonic.encode(), b"mnemonic", 2048)


def derive_bytes(secret, label, context=b"", length=32):
    return _expand(_extract(b"", secret), f"themis/1/{label}\0".encode() + context, length)


def derive(secret, label, context=b"", order=Q):
    return 1 + int.from_bytes(derive_bytes(secret, label, context, 64)) % (order - 1)


def public_key(secret):
    return PrivateKey(secret.to_bytes(32)).public_key


def x25519_public(secret):
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def hpke_seal(recipient, plaintext, info, ephemeral):
    """RFC 9180, base mode, with a given ephemeral key."""

    def extract(suite, salt, label, secret):
        return _extract(salt, b"HPKE-v1" + suite + label + secret)

    def expand(suite, key, label, context, length):
        return _expand(key, length.to_bytes(2) + b"HPKE-v1" + suite + label + context, length)

    sender = X25519PrivateKey.from_private_bytes(ephemeral)
    shared, enc = (
        sender.exchange(X25519PublicKey.from_public_bytes(recipient)),
        x25519_public(ephemeral),
    )
    shared = expand(
        _KEM, extract(_KEM, b"", b"eae_prk", shared), b"shared_secret", enc + recipient, 32
    )
    context = (
        b"\0" + extract(_SUITE, b"", b"psk_id_hash", b"") + extract(_SUITE, b"", b"info_hash", info)
    )
    secret = extract(_SUITE, shared, b"secret", b"")
    key, nonce = (
        expand(_SUITE, secret, n, context, size) for n, size in [(b"key", 32), (b"base_nonce", 12)]
    )
    return enc + ChaCha20Poly1305(key).encrypt(nonce, plaintext, b"")
