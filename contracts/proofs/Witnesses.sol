// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {InvalidSignature, Signatures} from "../lib/Signatures.sol";
import {Words, WrongLength} from "../lib/Words.sol";
import {FoldStatement} from "./Head.sol";

/// @title The facilitator and most validators say that the ciphertext sums are those of the heads' claims.
/// @dev Layout: the facilitator's signature, then the validators' in ascending order of address.
/// See docs/wire-format.md, "Witnesses".
library Witnesses {
    bytes32 private constant BATCH_TYPE =
        keccak256("FoldedBatch(bytes32 statement,bytes heads,bytes ciphertexts)");

    /// @notice A folded batch needs the signatures of more than half of the validators. Ask more of them.
    error TooFewWitnesses();
    /// @notice A signature is not a validator's for this batch, is there twice, or is out of the order of addresses.
    error InvalidWitness();

    /// @dev What they all sign.
    function digest(
        address campaign,
        FoldStatement memory s,
        bytes calldata heads,
        bytes calldata ciphertexts
    ) internal view returns (bytes32) {
        bytes32 statement = keccak256(abi.encode(s));
        return Signatures.typedDigestFor(
            campaign,
            keccak256(abi.encode(BATCH_TYPE, statement, Words.digest(heads), Words.digest(ciphertexts)))
        );
    }

    function verify(
        bytes32 signed,
        bytes calldata signatures,
        address facilitator,
        address[] memory validators
    ) internal pure {
        uint256 count = signatures.length / Signatures.LENGTH;
        require(signatures.length == count * Signatures.LENGTH, WrongLength());
        require(count > 1 + validators.length / 2, TooFewWitnesses());
        require(Signatures.isSigned(facilitator, signed, signatures[:Signatures.LENGTH]), InvalidSignature());
        address previous = address(0);
        for (uint256 i = 1; i < count; ++i) {
            bytes calldata signature = signatures[i * Signatures.LENGTH:(i + 1) * Signatures.LENGTH];
            // A signature that is not valid gives the zero address, which is above no other.
            // slither-disable-next-line unused-return
            (address witness,,) = ECDSA.tryRecoverCalldata(signed, signature);
            require(witness > previous, InvalidWitness());
            require(_isAmong(witness, validators), InvalidWitness());
            previous = witness;
        }
    }

    function _isAmong(address account, address[] memory accounts) private pure returns (bool) {
        for (uint256 i = 0; i < accounts.length; ++i) {
            if (accounts[i] == account) return true;
        }
        return false;
    }
}
