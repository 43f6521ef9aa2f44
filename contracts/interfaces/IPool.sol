// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";

/// @title What `Policy` needs of the `Pool`, which depends on it in turn.
interface IPool {
    /// @notice T, the key under which claims escrow their own. Reverts until the pool is ready.
    function poolKey() external view returns (Point memory);
}
