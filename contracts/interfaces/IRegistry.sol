// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title What campaigns and vaults need of the `Registry`, which depends on them in turn.
interface IRegistry {
    function recordOutcome(bool settled) external;
    function validators() external view returns (address[] memory);
    function vaultOfFund(address fund) external view returns (address);
}
