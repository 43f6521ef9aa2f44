// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Point} from "../lib/Curve.sol";
import {Phase} from "./Types.sol";

// What a contract needs of one that depends on it in turn.

interface IRegistry {
    function recordOutcome(bool settled) external;
    function validators() external view returns (address[] memory);
    function vaultOfFund(address fund) external view returns (address);
}

interface IFund {
    function queuePayment(address payout, Point calldata commitment) external;
    function phase() external view returns (Phase);
}

interface IPool {
    function poolKey() external view returns (Point memory);
}
