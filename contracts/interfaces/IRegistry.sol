// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title What campaigns and vaults need of the `Registry`, which depends on them in turn.
interface IRegistry {
    /// @notice Called once by a fund that settles, or that fails through its facilitator's fault.
    function recordOutcome(bool settled) external;
    /// @notice The validators, in the order in which keys are sealed to them.
    function validators() external view returns (address[] memory);
    /// @notice The one vault in which a fund may mint; zero for any other address.
    function vaultOfFund(address fund) external view returns (address);
}
