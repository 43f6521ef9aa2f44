// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "./Curve.sol";
import {ORDER, Scalar} from "./Scalar.sol";

/// @notice A message has the wrong length. Build it for this campaign's parameters.
error WrongLength();

/// @notice A scalar is not below the group order. Reduce it.
error InvalidScalar();

/// @title Decodes packed messages. Positions count 32-byte words; a point takes two.
library Words {
    function requireLength(bytes calldata data, uint256 words) internal pure {
        require(data.length == 32 * words, WrongLength());
    }

    function slice(bytes calldata data, uint256 first, uint256 count) internal pure returns (bytes calldata) {
        unchecked {
            return data[32 * first:32 * (first + count)];
        }
    }

    function word(bytes calldata data, uint256 index) internal pure returns (uint256) {
        return uint256(bytes32(slice(data, index, 1)));
    }

    /// @dev Not validated here: see `Curve`.
    function point(bytes calldata data, uint256 index) internal pure returns (Point memory a) {
        bytes calldata source = slice(data, index, 2);
        assembly ("memory-safe") {
            calldatacopy(a, source.offset, 0x40)
        }
    }

    function pointInMemory(bytes memory data, uint256 index) internal pure returns (Point memory a) {
        assert(32 * (index + 2) <= data.length);
        assembly ("memory-safe") {
            a := add(add(data, 0x20), shl(5, index))
        }
    }

    function scalar(bytes calldata data, uint256 index) internal pure returns (Scalar) {
        return checked(word(data, index));
    }

    function checked(uint256 value) internal pure returns (Scalar) {
        require(value < ORDER, InvalidScalar());
        return Scalar.wrap(value);
    }

    /// @dev A run of scalars, each checked, left in calldata for `Vectors`.
    function scalars(bytes calldata data, uint256 first, uint256 count)
        internal
        pure
        returns (bytes calldata run)
    {
        run = slice(data, first, count);
        bool reduced = true;
        assembly ("memory-safe") {
            let end := add(run.offset, run.length)
            for { let p := run.offset } lt(p, end) { p := add(p, 0x20) } {
                reduced := and(reduced, lt(calldataload(p), ORDER))
            }
        }
        require(reduced, InvalidScalar());
    }

    /// @dev keccak256 that leaves no copy allocated.
    function digest(bytes calldata data) internal pure returns (bytes32 result) {
        assembly ("memory-safe") {
            let free := mload(0x40)
            calldatacopy(free, data.offset, data.length)
            result := keccak256(free, data.length)
        }
    }
}
