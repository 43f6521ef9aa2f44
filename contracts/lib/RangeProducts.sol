// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Scalar, loopOrder} from "./Scalar.sol";

/// @title The inner loop of the range check: Σ power·ratioⁱ·Π_(j=0..max) (zᵢ − j), with zᵢ = scale·values[i].
/// @dev The factors j and max − j multiply to u + j·(max − j), with u = z·(z − max), which halves the work.
/// Values below q < 2^254 add without overflow.
library RangeProducts {
    /// @return sum The sum, and the power of `ratio` after the last.
    function sumOf(bytes calldata values, uint256 max, Scalar scale, Scalar power, Scalar ratio)
        internal
        pure
        returns (Scalar sum, Scalar)
    {
        // The early return also keeps the optimiser from inlining the loops, and spilling their variables.
        if (max == 15) return _sumOfDigits(values, scale, power, ratio);
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            let end := add(values.offset, values.length)
            for { let p := values.offset } lt(p, end) { p := add(p, 0x20) } {
                let u := mulmod(calldataload(p), scale, q)
                let product := power
                power := mulmod(power, ratio, q)
                // An even max leaves the middle factor without a partner.
                if iszero(and(max, 1)) {
                    product := mulmod(product, add(u, sub(q, shr(1, max))), q)
                }
                u := mulmod(u, add(u, sub(q, max)), q)
                for { let j := shr(1, add(max, 1)) } j {} {
                    j := sub(j, 1)
                    product := mulmod(product, add(u, mul(j, sub(max, j))), q)
                }
                sum := addmod(sum, product, q)
            }
        }
        return (sum, power);
    }

    /// @dev target[first + i] = Π_(j=0..max) (values[i] − j).
    function writeEach(Scalar[] memory target, uint256 first, bytes calldata values, uint256 max)
        internal
        pure
    {
        if (values.length == 0) return;
        assert(32 * first + values.length <= 32 * target.length);
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            let t := add(target, shl(5, first))
            let end := add(values.offset, values.length)
            for { let p := values.offset } lt(p, end) { p := add(p, 0x20) } {
                let u := calldataload(p)
                let product := 1
                if iszero(and(max, 1)) { product := addmod(u, sub(q, shr(1, max)), q) }
                u := mulmod(u, add(u, sub(q, max)), q)
                for { let j := shr(1, add(max, 1)) } j {} {
                    j := sub(j, 1)
                    product := mulmod(product, add(u, mul(j, sub(max, j))), q)
                }
                t := add(t, 0x20)
                mstore(t, product)
            }
        }
    }

    /// @dev `sumOf` for max = 15, unrolled.
    function _sumOfDigits(bytes calldata values, Scalar scale, Scalar power, Scalar ratio)
        private
        pure
        returns (Scalar sum, Scalar)
    {
        if (values.length == 0) return (sum, power);
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            let end := add(values.offset, values.length)
            for { let p := values.offset } lt(p, end) { p := add(p, 0x20) } {
                let u := mulmod(calldataload(p), scale, q)
                u := mulmod(u, add(u, sub(q, 15)), q)
                let product := mulmod(mulmod(u, power, q), add(u, 14), q)
                product := mulmod(mulmod(product, add(u, 26), q), add(u, 36), q)
                product := mulmod(mulmod(product, add(u, 44), q), add(u, 50), q)
                product := mulmod(mulmod(product, add(u, 54), q), add(u, 56), q)
                sum := addmod(sum, product, q)
                power := mulmod(power, ratio, q)
            }
        }
        return (sum, power);
    }
}
