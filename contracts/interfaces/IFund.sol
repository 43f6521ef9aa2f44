// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";
import {Payment, Phase} from "./Types.sol";

/// @title What `Policy` and `Pool` need of the `Fund`, which depends on them in turn.
interface IFund {
    /// @notice Called by `Policy` once it has verified a payment request or a folded batch.
    /// @param commitment W, which hides the reward.
    function queuePayment(address payout, Point calldata commitment) external;
    /// @notice Whether a payout address has a payment queued or released.
    function paymentOf(address payout) external view returns (Payment);
    /// @notice The campaign's present phase.
    function phase() external view returns (Phase);
}
