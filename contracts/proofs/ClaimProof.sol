// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, InvalidProof} from "../lib/Batch.sol";
import {IdentityKey, Point} from "../lib/Curve.sol";
import {Scalar, toScalar} from "../lib/Scalar.sol";
import {SlotTerms} from "../lib/SlotTerms.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Vectors} from "../lib/Vectors.sol";
import {Words} from "../lib/Words.sol";
import {Range, RangeCheck} from "./RangeCheck.sol";

/// @dev What a campaign fixes for all its claims.
struct ClaimStatement {
    bytes32 parameters;
    uint256 slots;
    uint256 maxPerAd;
    uint256 maxInteractions;
    Point poolKey;
    Point prices;
}

/// @dev Scalars of bases that several equations use, gathered so that each costs one multiplication.
struct SharedScalars {
    Scalar poolKey;
    Scalar prices;
    // Of the claim in hand.
    Scalar key;
    SlotTerms slots;
}

/// @title A claim encrypts counts within the limits, and escrows their key to the pool.
/// @dev Layout: payout address, salt, U, V, D, R_0…R_15, E_0…E_15, B_0…B_(N−1); six announcements,
/// T_0…T_(Δ−1); x̂_0…x̂_(N−1), d̂_0…d̂_67, β̂, r̂, τ.
/// See docs/wire-format.md, "Claim".
library ClaimProof {
    using Words for bytes;
    using Vectors for bytes;
    using Vectors for Scalar[];

    uint256 internal constant CHUNKS = 16;
    uint256 internal constant DIGITS = 68;
    uint256 private constant KEY_DIGITS = 64;
    uint256 private constant CHUNK_DIGITS = 4;

    uint256 internal constant PAYOUT = 0;
    uint256 internal constant SALT = 1;
    uint256 internal constant U = 2;
    uint256 internal constant V = 4;
    uint256 private constant D = 6;
    uint256 internal constant R = 8;
    uint256 internal constant E = 40;
    uint256 internal constant B = 72;

    // Counted from the first announcement.
    uint256 private constant U_ANNOUNCEMENT = 0;
    uint256 private constant V_ANNOUNCEMENT = 2;
    uint256 private constant D_ANNOUNCEMENT = 4;
    uint256 private constant B_ANNOUNCEMENT = 6;
    uint256 private constant R_ANNOUNCEMENT = 8;
    uint256 private constant E_ANNOUNCEMENT = 10;
    uint256 private constant ANNOUNCEMENT_WORDS = 12;

    // Counted from β̂, which follows the d̂_k.
    uint256 private constant R_RESPONSE = 1;
    uint256 private constant TAU_RESPONSE = 2;
    uint256 private constant TAIL_WORDS = 3;

    function words(ClaimStatement memory s) internal pure returns (uint256) {
        return B + 2 * s.slots + ANNOUNCEMENT_WORDS + 2 * _degree(s) + s.slots + DIGITS + TAIL_WORDS;
    }

    /// @dev `proof` must be `words(s)` long. The caller adds the multiples of T and P gathered in `shared`.
    /// @param prices The responses of the aggregate's proof, whose sums over slots join this one's; or empty.
    function check(
        ClaimStatement memory s,
        Batch memory batch,
        SharedScalars memory shared,
        bytes calldata proof,
        bytes calldata prices
    ) internal view {
        require(!proof.point(U).isIdentity(), IdentityKey());
        uint256 first = B + 2 * s.slots;
        uint256 second = ANNOUNCEMENT_WORDS + 2 * _degree(s);
        bytes calldata announcements = proof.slice(first, second);
        bytes calldata counts = proof.slice(first + second, s.slots);
        bytes calldata responses = proof.scalars(first + second + s.slots, DIGITS + TAIL_WORDS);

        Transcript t = Transcripts.start("claim").absorb(abi.encode(s));
        t = t.absorbCalldata(proof.slice(0, first));
        Scalar y = t.challenge();
        t = t.absorbCalldata(announcements);
        Range memory range = RangeCheck.start(y, t.challenge(), _degree(s));

        Scalar key = _checkEscrow(batch, shared, range, proof, announcements, responses);
        Scalar weight = _checkCounts(batch, shared, range, proof, announcements, key);
        shared.slots.addTo(batch, proof.slice(B, 2 * s.slots), counts, prices);
        batch.addG(weight * shared.slots.weightedCounts);

        range.include(counts, s.maxPerAd);
        range.include(responses.slice(0, DIGITS), RangeCheck.DIGIT_MAX);
        range.check(batch, announcements[32 * ANNOUNCEMENT_WORDS:], responses.scalar(DIGITS + TAU_RESPONSE));

        // Σ xᵢ + Σ 16ᵏ·d_(64+k) = maxInteractions
        Scalar unused = responses.slice(KEY_DIGITS, DIGITS - KEY_DIGITS).evaluate(RangeCheck.BASE);
        require(shared.slots.counts + unused == range.c * toScalar(s.maxInteractions), InvalidProof());
    }

    /// @return w The weight of the last equation, whose term in G the caller adds once it has Σ yⁱ·x̂ᵢ.
    function _checkCounts(
        Batch memory batch,
        SharedScalars memory shared,
        Range memory range,
        bytes calldata proof,
        bytes calldata announcements,
        Scalar key
    ) private view returns (Scalar w) {
        // U = s·G
        w = batch.equation(announcements.point(U_ANNOUNCEMENT));
        batch.add(proof.point(U), shared.key - w * range.c);
        batch.addG(w * key);

        // V = Σ xᵢ·Hᵢ + s·J
        w = batch.equation(announcements.point(V_ANNOUNCEMENT), range.c, proof.point(V));
        shared.slots.countsOnBases = w;
        batch.addJ(w * key);

        // Σ yⁱ·Bᵢ = (Σ yⁱ·xᵢ)·G + s·Σ yⁱ·Hᵢ
        w = batch.equation(announcements.point(B_ANNOUNCEMENT));
        shared.slots.y = range.y;
        shared.slots.powersOnCiphertexts = -(w * range.c);
        shared.slots.powersOnBases = w * key;
    }

    /// @param responses d̂_0…d̂_67, β̂, r̂.
    /// @return key ŝ = Σ 16ᵏ·d̂_k.
    function _checkEscrow(
        Batch memory batch,
        SharedScalars memory shared,
        Range memory range,
        bytes calldata proof,
        bytes calldata announcements,
        bytes calldata responses
    ) private view returns (Scalar key) {
        // D = Σ d_k·H_k + β·J
        Scalar w = batch.equation(announcements.point(D_ANNOUNCEMENT), range.c, proof.point(D));
        batch.h.addScaled(responses.slice(0, DIGITS), w);
        batch.addJ(w * responses.scalar(DIGITS));

        // Σ yʲ·R_j = r·G
        Scalar r = responses.scalar(DIGITS + R_RESPONSE);
        w = batch.equation(announcements.point(R_ANNOUNCEMENT));
        batch.addPowers(proof.slice(R, 2 * CHUNKS), -(w * range.c), range.y);
        batch.addG(w * r);

        // Σ yʲ·E_j = (Σ yʲ·m_j)·G + r·T
        Scalar chunks = Scalar.wrap(0);
        for (uint256 j = CHUNKS; j > 0; --j) {
            Scalar chunk = responses.slice(CHUNK_DIGITS * (j - 1), CHUNK_DIGITS).evaluate(RangeCheck.BASE);
            (chunks, key) = (chunks * range.y + chunk, key * Scalar.wrap(2 ** 16) + chunk);
        }
        w = batch.equation(announcements.point(E_ANNOUNCEMENT));
        batch.addPowers(proof.slice(E, 2 * CHUNKS), -(w * range.c), range.y);
        batch.addG(w * chunks);
        shared.poolKey = shared.poolKey + w * r;
    }

    function _degree(ClaimStatement memory s) private pure returns (uint256) {
        return s.maxPerAd > RangeCheck.DIGIT_MAX ? s.maxPerAd + 1 : RangeCheck.DIGIT_DEGREE;
    }
}
