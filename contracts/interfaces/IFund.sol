// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";
import {Phase} from "./Types.sol";

/// @title What `Policy` and `Pool` need of the `Fund`, which depends on them in turn.
interface IFund {
    function queuePayment(address payout, Point calldata commitment) external;
    function phase() external view returns (Phase);
}
