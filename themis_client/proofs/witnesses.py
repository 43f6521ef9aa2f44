"""The facilitator and most validators say that the ciphertext sums are those of the heads' claims.

See docs/wire-format.md, "Witnesses".
"""

from collections.abc import Mapping, Sequence

from themis_client.crypto.curve import G2Point, Points, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.signing import SIGNATURE_BYTES, signer_of, typed_digest, verify_signature
from themis_client.errors import DecodeError, ProofError
from themis_client.proofs import signed_claim
from themis_client.proofs.signed_claim import SignedClaim, ciphertexts_of, claim_bytes
from themis_client.proofs.summary import FoldStatement, Head

_TYPE = b"FoldedBatch(bytes32 statement,bytes heads,bytes ciphertexts)"


def majority(validators: Sequence[str]) -> int:
    return len(validators) // 2 + 1


def sum_ciphertexts(claims: Sequence[bytes], slots: int) -> bytes:
    """ΣE_l, then ΣB_i, of direct claims that have been verified."""
    return Points.sum_of([ciphertexts_of(claim, slots) for claim in claims]).to_bytes()


def verify_sums(
    s: FoldStatement, ticket_key: G2Point | None, claims: bytes, heads: bytes, ciphertexts: bytes
) -> None:
    """All that a witness checks before it signs."""
    decoded, size = Head.read_all(heads, s), claim_bytes(s.claim.slots, s.claim.max_per_ad)
    if len(claims) != len(decoded) * size:
        raise DecodeError("A batch has one direct claim for each head. Send them all.")
    each = [claims[start : start + size] for start in range(0, len(claims), size)]
    direct = [SignedClaim.from_bytes(data, s.claim) for data in each]
    if not all(h.is_of(c.proof.commitments) for h, c in zip(decoded, direct, strict=True)):
        raise ProofError("A head is not that of its direct claim. Leave that claim out.")
    signed_claim.verify(s.claim, ticket_key, *direct)
    if ciphertexts != sum_ciphertexts(each, s.claim.slots):
        raise ProofError("The ciphertext sums are not those of the claims. Add them up again.")


def digest(s: FoldStatement, heads: bytes, ciphertexts: bytes) -> bytes:
    """What they all sign."""
    return typed_digest(
        s.claim.domain, _TYPE, keccak(s.encoded), keccak(heads), keccak(ciphertexts)
    )


def join(facilitator: bytes, by_witness: Mapping[str, bytes]) -> bytes:
    return pack(facilitator, (by_witness[a] for a in sorted(by_witness, key=str.lower)))


def verify(signed: bytes, signatures: bytes, facilitator: str, validators: Sequence[str]) -> None:
    if len(signatures) % SIGNATURE_BYTES:
        raise DecodeError(f"The signatures of a batch take {SIGNATURE_BYTES} bytes each.")
    starts = range(0, len(signatures), SIGNATURE_BYTES)
    each = [signatures[start : start + SIGNATURE_BYTES] for start in starts]
    if len(each) <= majority(validators):
        raise ProofError("A folded batch needs the signatures of more than half of the validators.")
    verify_signature(facilitator, signed, each[0])
    signers = [signer_of(signed, signature) or "" for signature in each[1:]]
    if signers != sorted(set(signers)):
        raise ProofError("The witnesses' signatures are not in strictly ascending order.")
    if not set(signers) <= {validator.lower() for validator in validators}:
        raise ProofError("A signature is not that of a validator for this batch.")
