// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Curve, Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {toScalar} from "../lib/Scalar.sol";
import {SameLogProof} from "./SameLogProof.sol";

/// @title A queued payment commits to a public reward: W − v·G = w·J.
/// @dev See docs/wire-format.md, "Same-logarithm proofs": `opening`.
library OpeningProof {
    using SameLogProof for SameLogProof.Statement;

    function verify(
        bytes32 parameters,
        address payout,
        Point memory commitment,
        uint32 reward,
        bytes calldata proof,
        Generators generators
    ) internal view {
        Point memory blinded = commitment.add(Curve.generator().mul(-toScalar(reward)));
        SameLogProof.single(
                "opening", abi.encode(parameters, payout, reward), generators.blindingBase(), blinded
            ).verify(proof, generators);
    }
}
