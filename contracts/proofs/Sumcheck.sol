// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ORDER, Scalar} from "../lib/Scalar.sol";
import {Transcript} from "../lib/Transcript.sol";
import {Vectors} from "../lib/Vectors.sol";
import {Words} from "../lib/Words.sol";

/// @title Reduces a sum over the rows of a fold to one value, a bit of the row's number in each round.
/// @dev A round is a polynomial without its constant term, which the sum so far fixes.
/// See docs/wire-format.md, "Fold".
library Sumcheck {
    using Words for bytes;
    using Vectors for bytes;

    Scalar private constant ONE = Scalar.wrap(1);
    Scalar private constant HALF = Scalar.wrap((ORDER + 1) / 2);

    /// @dev ⌈log₂ rows⌉.
    function roundCount(uint256 rows) internal pure returns (uint256 count) {
        while (2 ** count < rows) ++count;
    }

    /// @param width The scalars of one round.
    /// @return The transcript after the last round.
    function draw(Transcript t, bytes calldata rounds, uint256 width, Scalar[] memory challenges)
        internal
        pure
        returns (Transcript)
    {
        for (uint256 b = 0; b < challenges.length; ++b) {
            t = t.absorbCalldata(rounds.slice(b * width, width));
            challenges[b] = t.challenge();
        }
        return t;
    }

    /// @dev α_j = eq(challenges, j), with the lowest bit first.
    function rowWeight(Scalar[] memory challenges, uint256 row) internal pure returns (Scalar alpha) {
        alpha = ONE;
        for (uint256 b = 0; b < challenges.length; ++b) {
            alpha = alpha * ((row >> b) & 1 == 1 ? challenges[b] : ONE - challenges[b]);
        }
    }

    /// @dev Each round's h has h(0) + h(1) = the sum so far, and h(challenge) is the next.
    function lastValue(Scalar sum, bytes calldata rounds, uint256 width, Scalar[] memory challenges)
        internal
        pure
        returns (Scalar)
    {
        for (uint256 b = 0; b < challenges.length; ++b) {
            bytes calldata h = rounds.slice(b * width, width);
            sum = (sum - h.evaluate(ONE)) * HALF + challenges[b] * h.evaluate(challenges[b]);
        }
        return sum;
    }
}
