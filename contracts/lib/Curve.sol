// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Scalar} from "./Scalar.sol";

/// @dev An affine point of G1. The identity is (0, 0), as in EIP-196.
struct Point {
    uint256 x;
    uint256 y;
}

using Curve for Point global;

/// @notice A point is not on the curve, or the call ran out of gas. Rebuild the message with the SDK.
error InvalidPoint();

/// @notice A key is the identity point. Use a key with a non-zero secret.
error IdentityKey();

/// @title G1 of alt_bn128: y² = x³ + 3.
/// @dev The precompiles refuse a point off the curve or with a coordinate of `PRIME` or more, so a point is
/// validated by being added or multiplied.
library Curve {
    uint256 internal constant PRIME = 0x30644e72e131a029b85045b68181585d97816a916871ca8d3c208c16d87cfd47;

    function generator() internal pure returns (Point memory) {
        return Point({x: 1, y: 2});
    }

    function isIdentity(Point memory a) internal pure returns (bool) {
        return a.x | a.y == 0;
    }

    function equals(Point memory a, Point memory b) internal pure returns (bool) {
        return a.x == b.x && a.y == b.y;
    }

    function add(Point memory a, Point memory b) internal view returns (Point memory sum) {
        bool ok;
        assembly ("memory-safe") {
            let input := mload(0x40)
            mcopy(input, a, 0x40)
            mcopy(add(input, 0x40), b, 0x40)
            ok := staticcall(gas(), 0x06, input, 0x80, sum, 0x40)
        }
        require(ok, InvalidPoint());
    }

    function sub(Point memory a, Point memory b) internal view returns (Point memory) {
        return add(a, neg(b));
    }

    /// @dev `a` must have been validated: the result is reduced.
    function neg(Point memory a) internal pure returns (Point memory) {
        return Point({x: a.x, y: mulmod(a.y, PRIME - 1, PRIME)});
    }

    function mul(Point memory a, Scalar factor) internal view returns (Point memory product) {
        bool ok;
        assembly ("memory-safe") {
            let input := mload(0x40)
            mcopy(input, a, 0x40)
            mstore(add(input, 0x40), factor)
            ok := staticcall(gas(), 0x07, input, 0x60, product, 0x40)
        }
        require(ok, InvalidPoint());
    }

    /// @dev One word for a validated point: x, with the parity of y in the top bit. No point has x = 0, so
    /// zero stands for the identity alone.
    function compress(Point memory a) internal pure returns (uint256) {
        return a.x | (a.y << 255);
    }

    function decompress(uint256 word) internal view returns (Point memory a) {
        if (word == 0) return a;
        a.x = word & (type(uint256).max >> 1);
        (a.y,) = _evenY(a.x);
        if (word >> 255 == 1) a.y = PRIME - a.y;
    }

    /// @dev Try-and-increment: x = keccak(seed, counter) mod p until it is on the curve; the even y.
    function hashToCurve(bytes memory tag, bytes memory data) internal view returns (Point memory a) {
        bytes32 seed = keccak256(bytes.concat(keccak256(tag), data));
        bool found = false;
        for (uint256 counter = 0; !found; ++counter) {
            uint256 digest;
            assembly ("memory-safe") {
                mstore(0x00, seed)
                mstore(0x20, counter)
                digest := keccak256(0x00, 0x40)
            }
            a.x = digest % PRIME;
            (a.y, found) = _evenY(a.x);
        }
    }

    /// @dev p = 3 (mod 4), so a square's root is its (p + 1) / 4-th power.
    function _evenY(uint256 x) private view returns (uint256 y, bool exists) {
        uint256 square = addmod(mulmod(mulmod(x, x, PRIME), x, PRIME), 3, PRIME);
        bool ok;
        assembly ("memory-safe") {
            let input := mload(0x40)
            mstore(input, 0x20)
            mstore(add(input, 0x20), 0x20)
            mstore(add(input, 0x40), 0x20)
            mstore(add(input, 0x60), square)
            mstore(add(input, 0x80), shr(2, add(PRIME, 1)))
            mstore(add(input, 0xa0), PRIME)
            ok := staticcall(gas(), 0x05, input, 0xc0, 0x00, 0x20)
            y := mload(0x00)
        }
        require(ok, InvalidPoint());
        exists = mulmod(y, y, PRIME) == square;
        if (y & 1 == 1) y = PRIME - y;
    }
}
