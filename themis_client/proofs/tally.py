"""The counts of all claims: recovered from k shares, and checked against ΣV.

See docs/wire-format.md, "Tally check".
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from themis_client.crypto.curve import ORDER, Point, Points, multiexp, scale_each, terms
from themis_client.crypto.dlog import discrete_logs
from themis_client.crypto.generators import J, slot_bases
from themis_client.crypto.polynomials import evaluate, lagrange_at_zero
from themis_client.proofs.claim import CHUNKS
from themis_client.proofs.sigma import Batch

# Claims that are held at once, and share the cost of normalising their sum.
_CLAIMS_A_CALL = 128


def sum_claims(ciphertexts: Iterable[bytes], slots: int) -> tuple[int, list[Point]]:
    """Stream the logged E_0 ... E_15, B_0 ... of each claim into their number and their sums."""
    claims, sums, rest = 0, Points(bytes(64 * (CHUNKS + slots))), iter(ciphertexts)
    while rows := list(map(bytes, islice(rest, _CLAIMS_A_CALL))):
        claims, sums = claims + len(rows), Points.sum_of([sums.to_bytes(), *rows])
    return claims, list(sums)


def recover_key_sum(
    escrow_sums: Sequence[Point], shares: Mapping[int, Sequence[Point]], claims: int
) -> int:
    """S, from ΣE_j and the decryption shares of k seats."""
    weights = lagrange_at_zero(list(shares))
    plain = [
        escrow - multiexp([share[j] for share in shares.values()], weights)
        for j, escrow in enumerate(escrow_sums)
    ]
    return evaluate(discrete_logs(plain, claims * 0xFFFF), 2**16)


def recover_counts(ciphertext_sums: Sequence[Point], key_sum: int, max_count: int) -> list[int]:
    """X, from ΣB_i - S·H_i = X_i·G."""
    slots = len(ciphertext_sums)
    plain = Points.of(ciphertext_sums) + scale_each(slot_bases(slots), [-key_sum] * slots)
    return discrete_logs(plain, max_count)


def verify(commitment_sum: Point, max_count: int, counts: Sequence[int], key_sum: int) -> None:
    """ΣV = Σ Xᵢ·Hᵢ + S·J."""
    with Batch() as batch:
        batch.require("count limit", all(0 <= count <= max_count for count in counts))
        batch.require("reduced key sum", 0 <= key_sum < ORDER)
        opening = [*terms(slot_bases(len(counts)), counts), (J, key_sum)]
        batch.require_zero("tally", [(commitment_sum, -1), *opening])
