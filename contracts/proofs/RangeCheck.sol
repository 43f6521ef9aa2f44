// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch} from "../lib/Batch.sol";
import {RangeProducts} from "../lib/RangeProducts.sol";
import {Scalar, inverseOf} from "../lib/Scalar.sol";

/// @dev F(c) = Σ yⁱ·c^(Δ−mᵢ−1)·Π_(j=0..mᵢ) (ŵᵢ − j·c) = c^Δ·Σ yⁱ·Π_(j=0..mᵢ) (ŵᵢ/c − j). The second form is
/// cheaper, and `total` is its sum so far.
struct Range {
    Scalar y;
    Scalar c;
    uint256 degree;
    Scalar inverse;
    // The next secret's power of y. It runs on across calls: were two secrets to share a power, their
    // errors could cancel.
    Scalar power;
    Scalar total;
}

using RangeCheck for Range global;

/// @title Shows that secrets, already bound by a vector commitment, lie in 0 … m.
/// @dev See docs/wire-format.md, "Range check".
library RangeCheck {
    uint256 internal constant DIGIT_MAX = 15;
    uint256 internal constant DIGIT_DEGREE = 16;
    Scalar internal constant BASE = Scalar.wrap(16);

    /// @dev The challenge c is a hash, so it is not zero.
    function start(Scalar y, Scalar c, uint256 degree) internal view returns (Range memory) {
        return Range({
            y: y, c: c, degree: degree, inverse: inverseOf(c), power: Scalar.wrap(1), total: Scalar.wrap(0)
        });
    }

    /// @dev Appends secrets that must lie in 0 … `max`, by their responses.
    function include(Range memory self, bytes calldata responses, uint256 max) internal pure {
        Scalar sum;
        (sum, self.power) = RangeProducts.sumOf(responses, max, self.inverse, self.power, self.y);
        self.total = self.total + sum;
    }

    /// @dev F(c)·G + τ·J = Σ cᵉ·T_e.
    function check(Range memory self, Batch memory batch, bytes calldata coefficients, Scalar tau)
        internal
        view
    {
        Scalar w = batch.weight();
        Scalar value = self.total;
        for (uint256 e = 0; e < self.degree; ++e) {
            value = value * self.c;
        }
        batch.addG(w * value);
        batch.addJ(w * tau);
        batch.addPowers(coefficients, -w, self.c);
    }
}
