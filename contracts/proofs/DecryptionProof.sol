// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Curve} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {toScalar} from "../lib/Scalar.sol";
import {RewardStatement} from "./PaymentProof.sol";
import {SameLogProof} from "./SameLogProof.sol";

/// @title The aggregate decrypts to a public reward: U = s·G and C′ − v·G = s·C.
/// @dev See docs/wire-format.md, "Same-logarithm proofs": `decryption`.
library DecryptionProof {
    using SameLogProof for SameLogProof.Statement;

    function verify(RewardStatement memory s, uint32 reward, bytes calldata proof, Generators generators)
        internal
        view
    {
        SameLogProof.single("decryption", abi.encode(s, reward), Curve.generator(), s.aggregate.key)
            .also(s.aggregate.c, s.aggregate.cPrime.sub(Curve.generator().mul(toScalar(reward))))
            .verify(proof, generators);
    }
}
