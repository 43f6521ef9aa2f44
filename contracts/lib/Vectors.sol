// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Scalar, loopOrder} from "./Scalar.sol";

/// @title Loops over runs of scalars. `values` come from `Words.scalars`.
/// @dev The early returns keep the optimiser from inlining the loops, and spilling their variables.
library Vectors {
    /// @dev Σ xⁱ·values[i], by Horner's rule.
    function evaluate(bytes calldata values, Scalar x) internal pure returns (Scalar result) {
        if (values.length == 0) return result;
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            for { let p := add(values.offset, values.length) } gt(p, values.offset) {} {
                p := sub(p, 0x20)
                result := addmod(mulmod(result, x, q), calldataload(p), q)
            }
        }
    }

    /// @dev The same for values in memory, four at a time. Two values below q < 2^254 add without overflow.
    function evaluateAt(Scalar[] memory values, Scalar x) internal pure returns (Scalar result) {
        if (values.length == 0) return result;
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            let p := add(values, shl(5, mload(values)))
            for {} and(sub(p, values), 0x60) { p := sub(p, 0x20) } {
                result := add(mulmod(result, x, q), mload(p))
            }
            for {} gt(p, values) { p := sub(p, 0x80) } {
                result := add(mulmod(add(mulmod(result, x, q), mload(p)), x, q), mload(sub(p, 0x20)))
                result := add(
                    mulmod(add(mulmod(result, x, q), mload(sub(p, 0x40))), x, q),
                    mload(sub(p, 0x60))
                )
            }
            result := mod(result, q)
        }
    }

    /// @dev Σ left[i]·right[i], over the length of `left`.
    function dot(bytes calldata left, bytes calldata right) internal pure returns (Scalar result) {
        if (left.length == 0) return result;
        assert(left.length <= right.length);
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            for { let i := 0 } lt(i, left.length) { i := add(i, 0x20) } {
                let term := mulmod(calldataload(add(left.offset, i)), calldataload(add(right.offset, i)), q)
                result := addmod(result, term, q)
            }
        }
    }

    /// @dev target[i] += factor·values[i].
    function addScaled(Scalar[] memory target, bytes calldata values, Scalar factor) internal pure {
        if (values.length == 0) return;
        assert(values.length <= 32 * target.length);
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            let end := add(values.offset, values.length)
            let t := target
            for { let p := values.offset } lt(p, end) { p := add(p, 0x20) } {
                t := add(t, 0x20)
                mstore(t, addmod(mload(t), mulmod(calldataload(p), factor, q), q))
            }
        }
    }

    /// @dev target[i] += first·ratioⁱ, for i < count.
    function addPowers(Scalar[] memory target, uint256 count, Scalar first, Scalar ratio) internal pure {
        if (count == 0) return;
        assert(count <= target.length);
        uint256 q = loopOrder();
        assembly ("memory-safe") {
            let end := add(target, shl(5, count))
            for { let t := target } lt(t, end) {} {
                t := add(t, 0x20)
                mstore(t, addmod(mload(t), first, q))
                first := mulmod(first, ratio, q)
            }
        }
    }
}
