// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Generators} from "../lib/Generators.sol";
import {PriceList} from "../policy/PriceList.sol";
import {Ticket} from "../proofs/Ticket.sol";
import {IRegistry} from "./IRegistry.sol";

/// @title What `FoldVerifier` needs of the `Policy`, which creates it.
interface IFoldingPolicy {
    /// @notice The source of J and H_0 … H_511.
    // forge-lint: disable-next-line(mixed-case-function)
    function GENERATORS() external view returns (Generators);
    /// @notice The registry whose validators are the witnesses.
    function registry() external view returns (IRegistry);
    /// @notice The account that alone may fold.
    function facilitator() external view returns (address);
    /// @notice True if the campaign takes folded batches.
    function folds() external view returns (bool);
    /// @notice N.
    function slots() external view returns (uint16);
    /// @notice How far an advertiser's prices are stored.
    function entry(uint256 advertiser) external view returns (PriceList.Entry memory);
    /// @notice True once a claim of this payout address is accepted.
    function hasClaimed(address payout) external view returns (bool);
    /// @notice All zero where no ticket is required.
    function ticketKey(Ticket.Kind kind) external view returns (uint256[4] memory);
}
