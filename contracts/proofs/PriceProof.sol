// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches, InvalidProof} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Scalar, toScalar} from "../lib/Scalar.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Vectors} from "../lib/Vectors.sol";
import {Words} from "../lib/Words.sol";
import {Range, RangeCheck} from "./RangeCheck.sol";

/// @title A page of a sealed policy commits to prices of at most `maxPrice`, on its own slots alone.
/// @dev Rows 0–3 hold the digits of each price, rows 4–7 those of `maxPrice` less the price.
/// Layout: a commitment a row, an announcement a row, T_0…T_15, the responses row by row, a blinding's
/// response a row, τ.
/// See docs/wire-format.md, "Other proofs with layouts of their own": `prices`.
library PriceProof {
    using Words for bytes;
    using Vectors for Scalar[];

    struct Statement {
        bytes32 parameters;
        uint256 advertiser;
        uint256 firstSlot;
        uint256 slots;
        uint256 maxPrice;
    }

    uint256 private constant DIGITS = 4;
    uint256 private constant ROWS = 8;
    uint256 private constant ANNOUNCEMENTS = 16;
    uint256 private constant COEFFICIENTS = 32;
    uint256 private constant RESPONSES = 64;

    /// @return commitment The page's part of P_a: Σ 16ᵏ·D_k.
    function verify(address campaign, Statement memory s, bytes calldata proof, Generators generators)
        internal
        view
        returns (Point memory commitment)
    {
        uint256 blindings = RESPONSES + ROWS * s.slots;
        proof.requireLength(blindings + ROWS + 1);
        Batch memory batch = Batches.start(generators, abi.encode(s), proof.digest(), s.firstSlot, s.slots);
        Range memory range = _challenges(campaign, s, proof);

        Scalar[] memory sums = new Scalar[](s.slots);
        for (uint256 row = 0; row < ROWS; ++row) {
            bytes calldata digits = proof.scalars(RESPONSES + row * s.slots, s.slots);
            // D = Σ dᵢ·Hᵢ + β·J
            Scalar w = batch.equation(proof.point(ANNOUNCEMENTS + 2 * row), range.c, proof.point(2 * row));
            batch.h.addScaled(digits, w);
            batch.addJ(w * proof.scalar(blindings + row));
            range.include(digits, RangeCheck.DIGIT_MAX);
            sums.addScaled(digits, toScalar(16 ** (row % DIGITS)));
        }
        range.check(
            batch, proof.slice(COEFFICIENTS, RESPONSES - COEFFICIENTS), proof.scalar(blindings + ROWS)
        );
        // p + (maxPrice − p) = maxPrice
        for (uint256 i = 0; i < s.slots; ++i) {
            require(sums[i] == range.c * toScalar(s.maxPrice), InvalidProof());
        }
        batch.finish();

        for (uint256 k = DIGITS; k > 0; --k) {
            commitment = commitment.mul(RangeCheck.BASE).add(proof.point(2 * (k - 1)));
        }
    }

    function _challenges(address campaign, Statement memory s, bytes calldata proof)
        private
        view
        returns (Range memory)
    {
        Transcript t = Transcripts.startFor(campaign, "prices").absorb(abi.encode(s));
        t = t.absorbCalldata(proof.slice(0, ANNOUNCEMENTS));
        Scalar y = t.challenge();
        t = t.absorbCalldata(proof.slice(ANNOUNCEMENTS, RESPONSES - ANNOUNCEMENTS));
        return RangeCheck.start(y, t.challenge(), RangeCheck.DIGIT_DEGREE);
    }
}
