// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Scalar, toScalar} from "../lib/Scalar.sol";
import {Words} from "../lib/Words.sol";

/// @title The published counts open the sum of the claims' commitments, whatever the pool did.
/// @dev See docs/wire-format.md, "Tally check".
library TallyCheck {
    /// @notice A count is higher than the claims could add up to. Recompute the tally.
    error CountTooHigh();

    function verify(
        Point memory commitmentSum,
        uint256 maxCount,
        uint32[] calldata counts,
        uint256 keySum,
        Generators generators
    ) internal view {
        bytes32 opening = keccak256(abi.encode(counts, keySum));
        Batch memory batch = Batches.start(generators, abi.encode(commitmentSum), opening, 0, counts.length);

        // ΣV = Σ Xᵢ·Hᵢ + S·J
        Scalar w = batch.equation(commitmentSum);
        for (uint256 i = 0; i < counts.length; ++i) {
            require(counts[i] <= maxCount, CountTooHigh());
            batch.h[i] = w * toScalar(counts[i]);
        }
        batch.addJ(w * Words.checked(keySum));
        batch.finish();
    }
}
