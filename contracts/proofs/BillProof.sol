// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Curve, Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Scalar, toScalar} from "../lib/Scalar.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Words} from "../lib/Words.sol";
import {NoteRangeProof} from "./NoteRangeProof.sol";

/// @title L commits to an advertiser's bill Σ Xᵢ·pᵢ, under the blinding that K fixes.
/// @dev Layout: L, three announcements; p̂ a slot, β̂, ŵ.
/// See docs/wire-format.md, "Other proofs with layouts of their own": `bill`.
library BillProof {
    using Words for bytes;

    struct Statement {
        bytes32 parameters;
        uint256 advertiser;
        uint256 firstSlot;
        Point prices;
        Point billKey;
        uint256 budget;
        uint256 unit;
        uint32[] counts;
    }

    uint256 private constant L = 0;
    uint256 private constant PRICES_ANNOUNCEMENT = 2;
    uint256 private constant KEY_ANNOUNCEMENT = 4;
    uint256 private constant BILL_ANNOUNCEMENT = 6;
    uint256 private constant RESPONSES = 8;
    // Counted from β̂, which follows the p̂ᵢ.
    uint256 private constant BLINDING = 1;
    uint256 private constant TAIL_WORDS = 2;

    /// @dev The bill, and that the refund note budget·G − unit·L is in range.
    function verifyCovered(
        Statement memory s,
        bytes calldata proof,
        bytes calldata refundProof,
        Generators generators
    ) internal view returns (Point memory bill) {
        bytes memory encoded = abi.encode(s);
        bytes32 proofs = keccak256(abi.encode(proof.digest(), refundProof.digest()));
        // The refund's digits use H_0…H_31 and the bill uses the advertiser's generators: span both.
        uint256 end = s.firstSlot + s.counts.length;
        Batch memory batch = Batches.start(
            generators, encoded, proofs, 0, end > NoteRangeProof.DIGITS ? end : NoteRangeProof.DIGITS
        );
        bill = _check(s, batch, proof);
        Point[] memory notes = new Point[](1);
        notes[0] = refundNote(bill, s.budget, s.unit);
        NoteRangeProof.check(Transcripts.start("refund").absorb(encoded), notes, batch, refundProof);
        batch.finish();
    }

    /// @dev The bill, and that it opens to `amount`.
    function verifyOpened(
        Statement memory s,
        bytes calldata proof,
        uint64 amount,
        uint256 blinding,
        Generators generators
    ) internal view returns (Point memory bill) {
        Batch memory batch = Batches.start(
            generators, abi.encode(s, amount, blinding), proof.digest(), s.firstSlot, s.counts.length
        );
        bill = _check(s, batch, proof);

        // L = amount·G + blinding·J
        Scalar w = batch.equation(bill);
        batch.addG(w * toScalar(amount));
        batch.addJ(w * Words.checked(blinding));
        batch.finish();
    }

    function refundNote(Point memory bill, uint256 budget, uint256 unit)
        internal
        view
        returns (Point memory)
    {
        return Curve.generator().mul(toScalar(budget)).sub(bill.mul(toScalar(unit)));
    }

    function _check(Statement memory s, Batch memory batch, bytes calldata proof)
        private
        view
        returns (Point memory bill)
    {
        uint256 slots = s.counts.length;
        proof.requireLength(RESPONSES + slots + TAIL_WORDS);
        Transcript t = Transcripts.start("bill").absorb(abi.encode(s));
        t = t.absorbCalldata(proof.slice(0, RESPONSES));
        Scalar c = t.challenge();
        Scalar blinding = proof.scalar(RESPONSES + slots + BLINDING);
        bill = proof.point(L);

        // P_a = Σ pᵢ·Hᵢ + β·J
        Scalar w = batch.equation(proof.point(PRICES_ANNOUNCEMENT), c, s.prices);
        Scalar amount = Scalar.wrap(0);
        for (uint256 i = 0; i < slots; ++i) {
            Scalar price = proof.scalar(RESPONSES + i);
            uint256 base = s.firstSlot - batch.first + i;
            batch.h[base] = batch.h[base] + w * price;
            amount = amount + toScalar(s.counts[i]) * price;
        }
        batch.addJ(w * proof.scalar(RESPONSES + slots));

        // K = w·G
        w = batch.equation(proof.point(KEY_ANNOUNCEMENT), c, s.billKey);
        batch.addG(w * blinding);

        // L = (Σ Xᵢ·pᵢ)·G + w·J
        w = batch.equation(proof.point(BILL_ANNOUNCEMENT), c, bill);
        batch.addG(w * amount);
        batch.addJ(w * blinding);
    }
}
