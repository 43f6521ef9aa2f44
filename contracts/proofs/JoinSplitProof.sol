// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Curve, Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {toScalar} from "../lib/Scalar.sol";
import {Transcripts} from "../lib/Transcript.sol";
import {Words, WrongLength} from "../lib/Words.sol";
import {NoteRangeProof} from "./NoteRangeProof.sol";
import {SameLogProof} from "./SameLogProof.sol";

struct Input {
    uint256 id;
    address owner;
    Point commitment;
}

struct Output {
    address owner;
    Point commitment;
    // The note's opening, encrypted to its owner.
    bytes memo;
}

struct Operation {
    Input[] inputs;
    Output[] outputs;
    uint128 amountIn;
    uint128 amountOut;
    // Who pays `amountIn` or receives `amountOut`.
    address party;
}

/// @title An operation balances, and its outputs are in range.
/// @dev Layout: the balance proof, then the range proof if there are outputs.
/// See docs/wire-format.md, "Other proofs with layouts of their own".
library JoinSplitProof {
    using Words for bytes;
    using SameLogProof for SameLogProof.Statement;

    /// @dev The inputs' commitments must have been matched against the vault's notes.
    /// @return digest The hash of the whole operation.
    function verify(Operation calldata op, bytes calldata proof, Generators generators)
        internal
        view
        returns (bytes32 digest)
    {
        digest = keccak256(abi.encode(op));
        bytes memory context = abi.encode(digest);
        uint256 count = op.outputs.length;
        Batch memory batch =
            Batches.start(generators, context, proof.digest(), 0, count == 0 ? 0 : NoteRangeProof.DIGITS);

        Point memory excess = Point({x: 0, y: 0});
        if (op.amountIn != op.amountOut) {
            excess = Curve.generator().mul(toScalar(op.amountIn) - toScalar(op.amountOut));
        }
        for (uint256 i = 0; i < op.inputs.length; ++i) {
            excess = excess.add(op.inputs[i].commitment);
        }
        Point[] memory notes = new Point[](count);
        for (uint256 i = 0; i < count; ++i) {
            notes[i] = op.outputs[i].commitment;
            excess = excess.sub(notes[i]);
        }

        // Σ inputs − Σ outputs + (in − out)·G = z·J
        uint256 split = 32 * SameLogProof.SINGLE_WORDS;
        require(proof.length >= split, WrongLength());
        SameLogProof.single("balance", context, batch.blindingBase, excess).check(batch, proof[:split]);
        if (count > 0) {
            NoteRangeProof.check(Transcripts.start("outputs").absorb(context), notes, batch, proof[split:]);
        } else {
            require(proof.length == split, WrongLength());
        }
        batch.finish();
    }
}
