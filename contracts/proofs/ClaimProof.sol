// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, InvalidProof} from "../lib/Batch.sol";
import {IdentityKey, Point} from "../lib/Curve.sol";
import {Scalar, toScalar} from "../lib/Scalar.sol";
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
    Scalar[] ciphertexts;
}

/// @title A claim encrypts counts within the limits, and escrows their key to the pool.
/// @dev Layout: payout address, salt, U, V, D, R_0…R_15, E_0…E_15, B_0…B_(N−1); six announcements,
/// T_0…T_(Δ−1); x̂_0…x̂_(N−1), d̂_0…d̂_67, β̂, r̂, τ.
library ClaimProof {
    using Words for bytes;
    using Vectors for bytes;
    using Vectors for Scalar[];

    uint256 internal constant CHUNKS = 16;
    uint256 internal constant DIGITS = 68;
    uint256 private constant KEY_DIGITS = 64;

    uint256 internal constant SALT = 1;
    uint256 internal constant U = 2;
    uint256 internal constant V = 4;
    uint256 private constant D = 6;
    uint256 internal constant R = 8;
    uint256 internal constant E = 40;
    uint256 internal constant B = 72;
    uint256 private constant ANNOUNCEMENT_WORDS = 12;

    function words(ClaimStatement memory s) internal pure returns (uint256) {
        return B + 2 * s.slots + ANNOUNCEMENT_WORDS + 2 * _degree(s) + s.slots + DIGITS + 3;
    }

    /// @dev `proof` must be `words(s)` long. The caller adds the terms gathered in `shared`.
    function check(
        ClaimStatement memory s,
        Batch memory batch,
        SharedScalars memory shared,
        bytes calldata proof
    ) internal view {
        require(!proof.point(U).isIdentity(), IdentityKey());
        uint256 first = B + 2 * s.slots;
        uint256 second = ANNOUNCEMENT_WORDS + 2 * _degree(s);
        bytes calldata announcements = proof.slice(first, second);
        bytes calldata responses = proof.scalars(first + second, s.slots + DIGITS + 3);

        Transcript t = Transcripts.start("claim").absorb(abi.encode(s));
        t = t.absorbCalldata(proof.slice(0, first));
        Scalar y = t.challenge();
        t = t.absorbCalldata(announcements);
        Range memory range = RangeCheck.start(y, t.challenge(), _degree(s));

        _checkCounts(s, batch, shared, range, proof, announcements, responses);
        _checkEscrow(batch, shared, range, proof, announcements, responses[32 * s.slots:]);
        _checkLimits(s, batch, range, announcements, responses);
    }

    function _checkCounts(
        ClaimStatement memory s,
        Batch memory batch,
        SharedScalars memory shared,
        Range memory range,
        bytes calldata proof,
        bytes calldata announcements,
        bytes calldata responses
    ) private view {
        bytes calldata counts = responses.slice(0, s.slots);
        Scalar key = responses.slice(s.slots, KEY_DIGITS).evaluate(RangeCheck.BASE);

        // U = s·G
        Scalar w = batch.equation(announcements.point(0), range.c, proof.point(U));
        batch.addG(w * key);

        // V = Σ xᵢ·Hᵢ + s·J
        w = batch.equation(announcements.point(2), range.c, proof.point(V));
        batch.h.addScaled(counts, w);
        batch.addJ(w * key);

        // Σ yⁱ·Bᵢ = (Σ yⁱ·xᵢ)·G + s·Σ yⁱ·Hᵢ
        w = batch.equation(announcements.point(6));
        shared.ciphertexts.addPowers(s.slots, -(w * range.c), range.y);
        batch.addG(w * counts.evaluate(range.y));
        batch.h.addPowers(s.slots, w * key, range.y);
    }

    /// @param responses d̂_0…d̂_67, β̂, r̂.
    function _checkEscrow(
        Batch memory batch,
        SharedScalars memory shared,
        Range memory range,
        bytes calldata proof,
        bytes calldata announcements,
        bytes calldata responses
    ) private view {
        // D = Σ d_k·H_k + β·J
        Scalar w = batch.equation(announcements.point(4), range.c, proof.point(D));
        batch.h.addScaled(responses.slice(0, DIGITS), w);
        batch.addJ(w * responses.scalar(DIGITS));

        // Σ yʲ·R_j = r·G
        Scalar r = responses.scalar(DIGITS + 1);
        w = batch.equation(announcements.point(8));
        batch.addPowers(proof.slice(R, 2 * CHUNKS), -(w * range.c), range.y);
        batch.addG(w * r);

        // Σ yʲ·E_j = (Σ yʲ·m_j)·G + r·T
        Scalar chunks = Scalar.wrap(0);
        for (uint256 j = CHUNKS; j > 0; --j) {
            chunks = chunks * range.y + responses.slice(4 * (j - 1), 4).evaluate(RangeCheck.BASE);
        }
        w = batch.equation(announcements.point(10));
        batch.addPowers(proof.slice(E, 2 * CHUNKS), -(w * range.c), range.y);
        batch.addG(w * chunks);
        shared.poolKey = shared.poolKey + w * r;
    }

    function _checkLimits(
        ClaimStatement memory s,
        Batch memory batch,
        Range memory range,
        bytes calldata announcements,
        bytes calldata responses
    ) private view {
        bytes calldata counts = responses.slice(0, s.slots);
        range.include(counts, s.maxPerAd);
        range.include(responses.slice(s.slots, DIGITS), RangeCheck.DIGIT_MAX);
        range.check(batch, announcements[32 * ANNOUNCEMENT_WORDS:], responses.scalar(s.slots + DIGITS + 2));

        // Σ xᵢ + Σ 16ᵏ·d_(64+k) = maxInteractions
        Scalar unused = responses.slice(s.slots + KEY_DIGITS, DIGITS - KEY_DIGITS).evaluate(RangeCheck.BASE);
        Scalar used = counts.evaluate(Scalar.wrap(1));
        require(used + unused == range.c * toScalar(s.maxInteractions), InvalidProof());
    }

    function _degree(ClaimStatement memory s) private pure returns (uint256) {
        return s.maxPerAd > RangeCheck.DIGIT_MAX ? s.maxPerAd + 1 : RangeCheck.DIGIT_DEGREE;
    }
}
