// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";

/// @notice A signature is not the owner's, or is for another message, contract or chain. Sign again.
error InvalidSignature();

/// @title EIP-712 signatures under the domain ("THEMIS", "1", this chain, this contract).
library Signatures {
    uint256 internal constant LENGTH = 65;
    bytes32 private constant DOMAIN_TYPE =
        keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");

    function typedDigest(bytes32 structHash) internal view returns (bytes32) {
        return typedDigestFor(address(this), structHash);
    }

    /// @param verifier The contract that acts on the signature.
    function typedDigestFor(address verifier, bytes32 structHash) internal view returns (bytes32) {
        bytes32 domain =
            keccak256(abi.encode(DOMAIN_TYPE, keccak256("THEMIS"), keccak256("1"), block.chainid, verifier));
        return MessageHashUtils.toTypedDataHash(domain, structHash);
    }

    function isSigned(address signer, bytes32 digest, bytes calldata signature) internal pure returns (bool) {
        // The third result only details the error.
        // slither-disable-next-line unused-return
        (address recovered, ECDSA.RecoverError failure,) = ECDSA.tryRecoverCalldata(digest, signature);
        return failure == ECDSA.RecoverError.NoError && recovered == signer;
    }

    function requireSigned(address signer, bytes32 structHash, bytes calldata signature) internal view {
        require(isSigned(signer, typedDigest(structHash), signature), InvalidSignature());
    }

    function requireSignedFor(address verifier, address signer, bytes32 structHash, bytes calldata signature)
        internal
        view
    {
        require(isSigned(signer, typedDigestFor(verifier, structHash), signature), InvalidSignature());
    }
}
