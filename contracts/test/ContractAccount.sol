// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Stands in for a multisig: forwards calls, and approves digests by ERC-1271.
contract ContractAccount {
    mapping(bytes32 digest => bool) public approved;

    error CallFailed();

    function approve(bytes32 digest) external {
        approved[digest] = true;
    }

    function forward(address target, bytes calldata data) external {
        (bool ok,) = target.call(data);
        require(ok, CallFailed());
    }

    function isValidSignature(bytes32 digest, bytes calldata) external view returns (bytes4) {
        return approved[digest] ? this.isValidSignature.selector : bytes4(0);
    }
}
