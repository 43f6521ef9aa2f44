// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Curve, Point} from "../lib/Curve.sol";
import {toScalar} from "../lib/Scalar.sol";
import {Ticket} from "../proofs/Ticket.sol";

/// @dev Exposes the curve library for differential tests.
contract CurveProbe {
    function add(Point memory a, Point memory b) external view returns (Point memory) {
        return a.add(b);
    }

    function sub(Point memory a, Point memory b) external view returns (Point memory) {
        return a.sub(b);
    }

    function mul(Point memory a, uint256 factor) external view returns (Point memory) {
        return a.mul(toScalar(factor));
    }

    function hashToCurve(bytes memory tag, bytes memory data) external view returns (Point memory) {
        return Curve.hashToCurve(tag, data);
    }

    function compress(Point memory a) external pure returns (uint256) {
        return a.compress();
    }

    function decompress(uint256 word) external view returns (Point memory) {
        return Curve.decompress(word);
    }

    /// @dev Reverts unless e(signature, G₂) = e(signed, key).
    function pair(uint256[4] memory key, Point memory signed, Point memory signature) external view {
        Ticket.verify(key, signed, signature);
    }

    function requireValidKey(uint256[4] memory key) external view {
        Ticket.requireValidKey(key);
    }
}
