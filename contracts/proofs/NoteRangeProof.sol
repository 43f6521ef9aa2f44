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
/// See docs/wire-format.md, "Other proofs with layouts of their own": `outputs`, `refund`.
library NoteRangeProof {
    using Words for bytes;
    using Vectors for bytes;
    using Vectors for Scalar[];

    uint256 internal constant DIGITS = 32;
    uint256 private constant COEFFICIENT_WORDS = 32;
    // A note's points: its digit commitment and its two announcements.
    uint256 private constant NOTE_POINT_WORDS = 6;
    // Counted from a note's first announcement.
    uint256 private constant VALUE_ANNOUNCEMENT = 2;
    uint256 private constant ANNOUNCEMENT_WORDS = 4;
    // Counted from a note's β̂, which follows its d̂_k.
    uint256 private constant BLINDING = 1;
    uint256 private constant TAIL_WORDS = 2;

    /// @dev `batch.h` must start at H_0 and hold `DIGITS` scalars or more.
    /// @param t A transcript with the proof's label and context.
    function check(Transcript t, Point[] memory notes, Batch memory batch, bytes calldata proof)
        internal
        view
    {
        uint256 count = notes.length;
        uint256 responses = NOTE_POINT_WORDS * count + COEFFICIENT_WORDS;
        proof.requireLength(responses + (DIGITS + TAIL_WORDS) * count + 1);
        for (uint256 i = 0; i < count; ++i) {
            t = t.absorb(abi.encode(notes[i]));
        }
        t = t.absorbCalldata(proof.slice(0, 2 * count));
        Scalar y = t.challenge();
        t = t.absorbCalldata(proof.slice(2 * count, responses - 2 * count));
        Range memory range = RangeCheck.start(y, t.challenge(), RangeCheck.DIGIT_DEGREE);

        for (uint256 i = 0; i < count; ++i) {
            // D = Σ d_k·H_k + β·J
            Scalar onDigits =
                batch.equation(proof.point(2 * count + ANNOUNCEMENT_WORDS * i), range.c, proof.point(2 * i));
            // note = (Σ 16ᵏ·d_k)·G + w·J
            Scalar onValue = batch.equation(
                proof.point(2 * count + ANNOUNCEMENT_WORDS * i + VALUE_ANNOUNCEMENT), range.c, notes[i]
            );
            _addRightSides(
                batch,
                range,
                onDigits,
                onValue,
                proof.scalars(responses + (DIGITS + TAIL_WORDS) * i, DIGITS + TAIL_WORDS)
            );
        }
        range.check(
            batch,
            proof.slice(NOTE_POINT_WORDS * count, COEFFICIENT_WORDS),
            proof.scalar(proof.length / 32 - 1)
        );
    }

    function _addRightSides(
        Batch memory batch,
        Range memory range,
        Scalar onDigits,
        Scalar onValue,
        bytes calldata responses
    ) private pure {
        batch.addJ(onDigits * responses.scalar(DIGITS) + onValue * responses.scalar(DIGITS + BLINDING));
        bytes calldata digits = responses.slice(0, DIGITS);
        batch.h.addScaled(digits, onDigits);
        batch.addG(onValue * digits.evaluate(RangeCheck.BASE));
        range.include(digits, RangeCheck.DIGIT_MAX);
    }
}
