// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {PriceProof} from "../proofs/PriceProof.sol";

/// @title Verifies price pages for the calling `Policy`, which has no room for the code.
contract PriceVerifier {
    function verify(PriceProof.Statement memory s, bytes calldata proof, Generators generators)
        external
        view
        returns (Point memory commitment)
    {
        return PriceProof.verify(msg.sender, s, proof, generators);
    }
}
