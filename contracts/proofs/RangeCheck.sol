// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch} from "../lib/Batch.sol";
import {ORDER, Scalar, toScalar} from "../lib/Scalar.sol";

/// @dev F(c) = Σ yⁱ·c^(Δ−mᵢ−1)·Π_(j=0..mᵢ) (ŵᵢ − j·c), as far as it has been summed.
struct Range {
    Scalar y;
    Scalar c;
    uint256 degree;
    // The next secret's power of y. It runs on across calls: were two secrets to share a power, their
    // errors could cancel.
    Scalar power;
    Scalar total;
}

using RangeCheck for Range global;

/// @title Shows that secrets, already bound by a vector commitment, lie in 0 … m.
library RangeCheck {
    uint256 internal constant DIGIT_MAX = 15;
    uint256 internal constant DIGIT_DEGREE = 16;
    Scalar internal constant BASE = Scalar.wrap(16);

    function start(Scalar y, Scalar c, uint256 degree) internal pure returns (Range memory) {
        return Range({y: y, c: c, degree: degree, power: Scalar.wrap(1), total: Scalar.wrap(0)});
    }

    /// @dev Appends secrets that must lie in 0 … `max`, by their responses.
    function include(Range memory self, bytes calldata responses, uint256 max) internal pure {
        Scalar sum = max == DIGIT_MAX ? _sumDigits(self, responses) : _sum(self, responses, max);
        for (uint256 e = max + 1; e < self.degree; ++e) {
            sum = sum * self.c;
        }
        self.total = self.total + sum;
    }

    /// @dev F(c)·G + τ·J = Σ cᵉ·T_e.
    function check(Range memory self, Batch memory batch, bytes calldata coefficients, Scalar tau)
        internal
        view
    {
        Scalar w = batch.weight();
        batch.addG(w * self.total);
        batch.addJ(w * tau);
        batch.addPowers(coefficients, -w, self.c);
    }

    function _sum(Range memory self, bytes calldata responses, uint256 max)
        private
        pure
        returns (Scalar sum)
    {
        (Scalar y, Scalar power, Scalar step) = (self.y, self.power, -self.c);
        assembly ("memory-safe") {
            let end := add(responses.offset, responses.length)
            for { let p := responses.offset } lt(p, end) { p := add(p, 0x20) } {
                let factor := calldataload(p)
                let product := mulmod(power, factor, ORDER)
                for { let left := max } left { left := sub(left, 1) } {
                    factor := addmod(factor, step, ORDER)
                    product := mulmod(product, factor, ORDER)
                }
                sum := addmod(sum, product, ORDER)
                power := mulmod(power, y, ORDER)
            }
        }
        self.power = power;
    }

    /// @dev `_sum` for max = 15, in half the multiplications: the factors j and 15 − j multiply to
    /// u + j·(15 − j)·c², with u = ŵ·(ŵ − 15c). Two values below q < 2^254 add without overflow.
    function _sumDigits(Range memory self, bytes calldata responses) private pure returns (Scalar sum) {
        Scalar k = self.c * self.c;
        Scalar[9] memory t = [
            -(toScalar(15) * self.c),
            toScalar(14) * k,
            toScalar(26) * k,
            toScalar(36) * k,
            toScalar(44) * k,
            toScalar(50) * k,
            toScalar(54) * k,
            toScalar(56) * k,
            self.y
        ];
        Scalar power = self.power;
        assembly ("memory-safe") {
            let end := add(responses.offset, responses.length)
            for { let p := responses.offset } lt(p, end) { p := add(p, 0x20) } {
                let u := calldataload(p)
                u := mulmod(u, add(u, mload(t)), ORDER)
                let product := mulmod(u, power, ORDER)
                product := mulmod(product, add(u, mload(add(t, 0x20))), ORDER)
                product := mulmod(product, add(u, mload(add(t, 0x40))), ORDER)
                product := mulmod(product, add(u, mload(add(t, 0x60))), ORDER)
                product := mulmod(product, add(u, mload(add(t, 0x80))), ORDER)
                product := mulmod(product, add(u, mload(add(t, 0xa0))), ORDER)
                product := mulmod(product, add(u, mload(add(t, 0xc0))), ORDER)
                product := mulmod(product, add(u, mload(add(t, 0xe0))), ORDER)
                sum := addmod(sum, product, ORDER)
                power := mulmod(power, mload(add(t, 0x100)), ORDER)
            }
        }
        self.power = power;
    }
}
