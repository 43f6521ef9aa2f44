// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Scalar, toScalar} from "./Scalar.sol";
import {Words} from "./Words.sol";

/// @dev The state of a Fiat–Shamir hash chain.
type Transcript is bytes32;

using Transcripts for Transcript global;

uint256 constant PROTOCOL_VERSION = 1;

/// @dev Each message is hashed whole before it joins the chain, so no two sequences share a state.
library Transcripts {
    function start(bytes memory label) internal view returns (Transcript) {
        return startFor(address(this), label);
    }

    /// @param verifier The contract that acts on the proof.
    function startFor(address verifier, bytes memory label) internal view returns (Transcript) {
        return
            Transcript.wrap(
                keccak256(abi.encode(PROTOCOL_VERSION, block.chainid, verifier, keccak256(label)))
            );
    }

    function absorbDigest(Transcript self, bytes32 digest) internal pure returns (Transcript next) {
        assembly ("memory-safe") {
            mstore(0x00, self)
            mstore(0x20, digest)
            next := keccak256(0x00, 0x40)
        }
    }

    function absorb(Transcript self, bytes memory data) internal pure returns (Transcript) {
        return absorbDigest(self, keccak256(data));
    }

    function absorbCalldata(Transcript self, bytes calldata data) internal pure returns (Transcript) {
        return absorbDigest(self, Words.digest(data));
    }

    /// @dev Absorb something between two challenges: the state does not move by itself.
    function challenge(Transcript self) internal pure returns (Scalar) {
        return toScalar(uint256(keccak256(abi.encode(self))));
    }
}
