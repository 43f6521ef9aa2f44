// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {InvalidProof} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Signatures} from "../lib/Signatures.sol";
import {Transcript} from "../lib/Transcript.sol";
import {Words, WrongLength} from "../lib/Words.sol";
import {ClaimStatement} from "./ClaimProof.sol";
import {RangeCheck} from "./RangeCheck.sol";

/// @dev What a campaign fixes for all its folded claims.
struct FoldStatement {
    ClaimStatement claim;
    // K.
    Point priceKey;
}

/// @title The part of a wallet's summary that reaches the chain: all but its responses.
/// @dev Layout: payout address, salt, V, R_0…R_15, D, Z, F; four announcements, t_1…t_Δ; ticket; signature.
/// See docs/wire-format.md, "Summary".
library Head {
    using Words for bytes;

    uint256 internal constant SALT = 1;
    uint256 internal constant V = 2;
    uint256 internal constant R = 4;
    uint256 internal constant D = 36;
    uint256 internal constant Z = 38;
    uint256 internal constant F = 40;
    uint256 internal constant V_ANNOUNCEMENT = 42;
    uint256 internal constant D_ANNOUNCEMENT = 44;
    uint256 internal constant R_ANNOUNCEMENT = 46;
    uint256 internal constant Z_ANNOUNCEMENT = 48;
    uint256 internal constant COEFFICIENTS = 50;
    uint256 private constant TICKET_WORDS = 2;

    bytes32 private constant SUMMARY_TYPE = keccak256("Summary(bytes head)");

    /// @dev Δ.
    function degree(uint256 maxPerAd) internal pure returns (uint256) {
        return maxPerAd > RangeCheck.DIGIT_MAX ? maxPerAd + 1 : RangeCheck.DIGIT_DEGREE;
    }

    /// @dev In bytes.
    function size(uint256 maxPerAd) internal pure returns (uint256) {
        return 32 * (COEFFICIENTS + degree(maxPerAd) + TICKET_WORDS) + Signatures.LENGTH;
    }

    /// @dev k, for heads that follow one another.
    function count(bytes calldata heads, uint256 maxPerAd) internal pure returns (uint256 k) {
        k = heads.length / size(maxPerAd);
        require(k >= 1 && heads.length == k * size(maxPerAd), WrongLength());
    }

    function requireSigned(bytes calldata head, address campaign, address payout) internal view {
        uint256 end = head.length - Signatures.LENGTH;
        bytes32 message = keccak256(abi.encode(SUMMARY_TYPE, Words.digest(head[:end])));
        Signatures.requireSignedFor(campaign, payout, message, head[end:]);
    }

    /// @param t A `summary` transcript that has absorbed the statement.
    function challenges(bytes calldata head, Transcript t, uint256 degree_)
        internal
        pure
        returns (Scalar y, Scalar z)
    {
        t = t.absorbCalldata(head.slice(0, V_ANNOUNCEMENT));
        y = t.challenge();
        t = t.absorbCalldata(head.slice(V_ANNOUNCEMENT, COEFFICIENTS + degree_ - V_ANNOUNCEMENT));
        z = t.challenge();
        require(Scalar.unwrap(z) != 0, InvalidProof());
    }
}
