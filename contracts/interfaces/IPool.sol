// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";

/// @title What `Policy` needs of the `Pool`, which depends on it in turn.
interface IPool {
    function poolKey() external view returns (Point memory);
}
