// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Curve, IdentityKey, InvalidPoint, Point} from "../lib/Curve.sol";

/// @notice A ticket is not the issuer's signature for this address, campaign and kind. Ask the issuer for one.
error InvalidTicket();

/// @title Blind BLS signatures. A key is a point of G2 in the layout of EIP-197.
/// @dev See docs/wire-format.md, "Tickets".
library Ticket {
    enum Kind {
        Claim,
        Pool
    }

    function message(address campaign, Kind kind, address holder) internal view returns (Point memory) {
        return Curve.hashToCurve("themis/ticket", abi.encode(block.chainid, campaign, kind, holder));
    }

    /// @dev e(signature, G₂) = e(signed, key). Weighted sums of both verify many tickets at once.
    function verify(uint256[4] memory key, Point memory signed, Point memory signature) internal view {
        uint256[4] memory generator = [
            0x198e9393920d483a7260bfb731fb5d25f1aa493335a9e71297e485b7aef312c2,
            0x1800deef121f1e76426a00665e5c4479674322d4f75edadd46debd5cd992f6ed,
            0x090689d0585ff075ec9e99ad690c3395bc4b313370b38ef355acdadcd122975b,
            0x12c85ea5db8c6deb4aab71808dcb408fe3d1e7690c43d37b4ce6cc0166fa7daa
        ];
        require(_pairsToOne(abi.encode(signature, generator, signed.neg(), key)), InvalidTicket());
    }

    /// @dev The precompile is the only test of membership in G2; e(G, key)·e(−G, key) is 1 for any member.
    function requireValidKey(uint256[4] memory key) internal view {
        require(key[0] | key[1] | key[2] | key[3] != 0, IdentityKey());
        require(_pairsToOne(abi.encode(Curve.generator(), key, Curve.generator().neg(), key)), InvalidPoint());
    }

    function _pairsToOne(bytes memory pairs) private view returns (bool ok) {
        assembly ("memory-safe") {
            ok := staticcall(gas(), 0x08, add(pairs, 0x20), mload(pairs), 0x00, 0x20)
            ok := and(ok, eq(mload(0x00), 1))
        }
    }
}
