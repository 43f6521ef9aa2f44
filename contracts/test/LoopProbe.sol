// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {RangeProducts} from "../lib/RangeProducts.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Vectors} from "../lib/Vectors.sol";
import {Sumcheck} from "../proofs/Sumcheck.sol";

/// @dev Exposes the loops of the fold for differential tests.
contract LoopProbe {
    function evaluateAt(Scalar[] memory values, Scalar x) external pure returns (Scalar) {
        return Vectors.evaluateAt(values, x);
    }

    function dot(bytes calldata left, bytes calldata right) external pure returns (Scalar) {
        return Vectors.dot(left, right);
    }

    function writeEach(Scalar[] memory target, uint256 first, bytes calldata values, uint256 max)
        external
        pure
        returns (Scalar[] memory)
    {
        RangeProducts.writeEach(target, first, values, max);
        return target;
    }

    function rowWeights(Scalar[] memory challenges, uint256 rows)
        external
        pure
        returns (uint256 rounds, Scalar[] memory weights)
    {
        weights = new Scalar[](rows);
        for (uint256 j = 0; j < rows; ++j) {
            weights[j] = Sumcheck.rowWeight(challenges, j);
        }
        rounds = Sumcheck.roundCount(rows);
    }
}
