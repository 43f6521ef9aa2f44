// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Transcript} from "../lib/Transcript.sol";
import {Vectors} from "../lib/Vectors.sol";
import {Words} from "../lib/Words.sol";
import {Range, RangeCheck} from "./RangeCheck.sol";

/// @title Each note commits to a value below 2^128.
/// @dev Layout: a digit commitment a note; two announcements a note, T_0…T_15; for each note d̂_0…d̂_31, β̂
/// and ŵ; τ.
library NoteRangeProof {
    using Words for bytes;
    using Vectors for bytes;
    using Vectors for Scalar[];

    uint256 internal constant DIGITS = 32;
    uint256 private constant COEFFICIENT_WORDS = 32;

    /// @dev `batch.h` must start at H_0 and hold `DIGITS` scalars or more.
    /// @param t A transcript with the proof's label and context.
    function check(Transcript t, Point[] memory notes, Batch memory batch, bytes calldata proof)
        internal
        view
    {
        uint256 count = notes.length;
        uint256 responses = 6 * count + COEFFICIENT_WORDS;
        proof.requireLength(responses + (DIGITS + 2) * count + 1);
        for (uint256 i = 0; i < count; ++i) {
            t = t.absorb(abi.encode(notes[i]));
        }
        t = t.absorbCalldata(proof.slice(0, 2 * count));
        Scalar y = t.challenge();
        t = t.absorbCalldata(proof.slice(2 * count, responses - 2 * count));
        Range memory range = RangeCheck.start(y, t.challenge(), RangeCheck.DIGIT_DEGREE);

        for (uint256 i = 0; i < count; ++i) {
            bytes calldata answers = proof.scalars(responses + (DIGITS + 2) * i, DIGITS + 2);
            _checkNote(notes[i], proof.point(2 * i), batch, range, proof.slice(2 * count + 4 * i, 4), answers);
        }
        range.check(batch, proof.slice(6 * count, COEFFICIENT_WORDS), proof.scalar(proof.length / 32 - 1));
    }

    function _checkNote(
        Point memory note,
        Point memory digitCommitment,
        Batch memory batch,
        Range memory range,
        bytes calldata announcements,
        bytes calldata responses
    ) private view {
        bytes calldata digits = responses.slice(0, DIGITS);
        range.include(digits, RangeCheck.DIGIT_MAX);

        // D = Σ d_k·H_k + β·J
        Scalar w = batch.equation(announcements.point(0), range.c, digitCommitment);
        batch.h.addScaled(digits, w);
        batch.addJ(w * responses.scalar(DIGITS));

        // note = (Σ 16ᵏ·d_k)·G + w·J
        w = batch.equation(announcements.point(2), range.c, note);
        batch.addG(w * digits.evaluate(RangeCheck.BASE));
        batch.addJ(w * responses.scalar(DIGITS + 1));
    }
}
