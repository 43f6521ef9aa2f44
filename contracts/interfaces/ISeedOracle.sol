// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title The source of a pool's seed.
/// @dev A seed must be unpredictable when it is requested, and a requester gets one seed, ever.
interface ISeedOracle {
    enum Status {
        Pending,
        Ready,
        Expired
    }

    /// @notice Asks for the caller's one seed.
    function request() external;

    /// @notice The seed of `requester`.
    /// @return status `Expired` if the seed can no longer be had.
    /// @return seed Meaningful only when `Ready`.
    function seedOf(address requester) external view returns (Status status, bytes32 seed);
}
