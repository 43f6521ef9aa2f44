// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";
import {Phase} from "./Types.sol";

/// @title What `Policy` and `Pool` need of the `Fund`, which depends on them in turn.
interface IFund {
    /// @notice Called by `Policy` once it has verified a payment request.
    /// @param commitment W, which hides the reward.
    function queuePayment(address payout, Point calldata commitment) external;
    /// @notice The campaign's present phase.
    function phase() external view returns (Phase);
}
