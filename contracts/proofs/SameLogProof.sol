// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Words} from "../lib/Words.sol";

/// @title Knowledge of one z with images[i] = z·bases[i] for every i.
/// @dev With one base it proves knowledge of a key; with more, equality of logarithms.
/// Layout: an announcement a base, then ẑ.
/// See docs/wire-format.md, "Same-logarithm proofs".
library SameLogProof {
    using Words for bytes;

    struct Statement {
        bytes label;
        // Whatever else the proof is bound to.
        bytes context;
        Point[] bases;
        Point[] images;
    }

    uint256 internal constant SINGLE_WORDS = 3;

    function single(bytes memory label, bytes memory context, Point memory base, Point memory image)
        internal
        pure
        returns (Statement memory s)
    {
        s = Statement({label: label, context: context, bases: new Point[](1), images: new Point[](1)});
        (s.bases[0], s.images[0]) = (base, image);
    }

    /// @dev The statement `s` with one more equation.
    function also(Statement memory s, Point memory base, Point memory image)
        internal
        pure
        returns (Statement memory)
    {
        uint256 count = s.bases.length;
        (Point[] memory bases, Point[] memory images) = (new Point[](count + 1), new Point[](count + 1));
        for (uint256 i = 0; i < count; ++i) {
            (bases[i], images[i]) = (s.bases[i], s.images[i]);
        }
        (bases[count], images[count]) = (base, image);
        return Statement({label: s.label, context: s.context, bases: bases, images: images});
    }

    function verify(Statement memory s, bytes calldata proof, Generators generators) internal view {
        Batch memory batch = Batches.start(generators, abi.encode(s), proof.digest(), 0, 0);
        check(s, batch, proof);
        batch.finish();
    }

    function check(Statement memory s, Batch memory batch, bytes calldata proof) internal view {
        uint256 count = s.bases.length;
        proof.requireLength(2 * count + 1);
        Transcript t = Transcripts.start(s.label).absorb(s.context);
        for (uint256 i = 0; i < count; ++i) {
            t = t.absorb(abi.encode(s.bases[i], s.images[i]));
        }
        Scalar c = t.absorbCalldata(proof.slice(0, 2 * count)).challenge();
        Scalar z = proof.scalar(2 * count);
        for (uint256 i = 0; i < count; ++i) {
            Scalar w = batch.equation(proof.point(2 * i), c, s.images[i]);
            batch.addAny(s.bases[i], w * z);
        }
    }
}
