"""EIP-712 signatures. Mirrors contracts/lib/Signatures.sol."""

from eth_keys.datatypes import PrivateKey, Signature
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError

from themis_client.crypto.curve import keccak
from themis_client.crypto.encoding import address_of, pack
from themis_client.crypto.transcript import Domain
from themis_client.errors import ProofError

SECP256K1_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
SIGNATURE_BYTES = 65

_DOMAIN_TYPE = b"EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
_DOMAIN_PREFIX = keccak(_DOMAIN_TYPE) + keccak(b"THEMIS") + keccak(b"1")


def typed_digest(domain: Domain, type_string: bytes, *members: object) -> bytes:
    """Members of type `bytes`, and arrays, are passed as their hashes."""
    struct = keccak(pack(keccak(type_string), *members))
    return keccak(b"\x19\x01" + keccak(pack(_DOMAIN_PREFIX, domain)) + struct)


class SigningKey:
    """A secp256k1 key that signs messages and never pays gas."""

    def __init__(self, secret: int) -> None:
        self._key = PrivateKey(secret.to_bytes(32))
        self.public: bytes = self._key.public_key.to_bytes()
        self.address: str = address_of(keccak(self.public)[12:])

    def sign(self, digest: bytes) -> bytes:
        signature: bytes = self._key.sign_msg_hash(digest).to_bytes()
        return signature[:64] + bytes([signature[64] + 27])


def verify_signature(signer: str, digest: bytes, signature: bytes) -> None:
    """Accept exactly what the contracts accept: 65 bytes, low s, and v of 27 or 28."""
    if signer_of(digest, signature) != signer.lower():
        raise ProofError(f"The signature is not that of {signer} for this message and contract.")


def signer_of(digest: bytes, signature: bytes) -> str | None:
    """In lower case. None for a signature that the contracts refuse."""
    if len(signature) != SIGNATURE_BYTES or signature[64] not in (27, 28):
        return None
    if int.from_bytes(signature[32:64]) > SECP256K1_ORDER // 2:
        return None
    try:
        parsed = Signature(signature[:64] + bytes([signature[64] - 27]))
        return "0x" + keccak(parsed.recover_public_key_from_msg_hash(digest).to_bytes())[12:].hex()
    except (BadSignature, ValidationError):
        return None
