// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {PriceProof} from "../proofs/PriceProof.sol";

/// @title Verifies price pages for the calling `Policy`, which has no room for the code.
contract PriceVerifier {
    /// @notice Reverts unless the page's proof holds for the calling campaign.
    /// @return commitment The page's part of P_a.
    function verify(PriceProof.Statement memory s, bytes calldata proof, Generators generators)
        external
        view
        returns (Point memory commitment)
    {
        return PriceProof.verify(msg.sender, s, proof, generators);
    }
}
