// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Billing} from "./fund/Billing.sol";
import {Deposits} from "./fund/Deposits.sol";
import {Failure} from "./fund/Failure.sol";
import {Settlement} from "./fund/Settlement.sol";
import {Booking, Terms} from "./interfaces/Types.sol";
import {Generators} from "./lib/Generators.sol";
import {Policy} from "./Policy.sol";
import {Pool} from "./Pool.sol";
import {Cloned} from "./registry/Cloned.sol";
import {Vault} from "./Vault.sol";

/// @title Holds a campaign's money, from the deposits to the last payout.
/// @dev Each path has a file in `fund/`, and `fund/Accounts.sol` holds the state that they share.
///
///     Setup ──▶ Open ──▶ Tallying ──▶ Billing ──▶ Settled
///       └──▶ Cancelled       └───────────┴──────▶ Failed
///
/// A credit stays in the fund until its owner withdraws it. A note is a hidden amount in the `Vault`.
///
/// fund/Deposits.sol
///     storeFunds       advertiser → fund: its budget and fee
///     open             starts the claims, once every deposit is in and the pool has its key
///     cancel           credits each deposit back whole, once the campaign can no longer open
/// fund/Billing.sol
///     storeAggrClicks  fixes the tally: the count of each slot
///     storeBill        fixes a hidden bill that the budget covers
///     storeOverrun     fixes an opened bill above the budget
///     topUp            advertiser → fund: up to its shortfall. The facilitator's fee covers what is left
///     storeTotal       opens the sum of the bills if money is still missing, which lowers the users' rate
/// fund/Settlement.sol
///     queuePayment     records a user's hidden reward, for `Policy.paymentRequest` and `Policy.admitFolded`
///     settle           fund → vault: budgets, top-ups and the fee that covered overruns
///                      mints each advertiser's refund as a note
///                      credits the pool's fee to its punctual members, and the rest to the facilitator
///     release          mints each user's reward as a note, backed by what `settle` paid in
/// fund/Failure.sol
///     fail             ends a campaign that has not settled by `settleBy`
///     raiseComplaint   a user opens its reward: by its aggregate or, with `raiseFoldedComplaint`, by its payment
///     claimInsufficientRefund
///                      an advertiser opens its bill, which caps its share of the complaints
///     closeComplaints  credits the users who complained, out of budgets and top-ups
///                      credits the pool's fee to its punctual members, and the rest to the advertisers
/// fund/Withdrawals.sol
///     withdraw         fund → recipient: the caller's credit, after any of the three endings
///     withdrawFor      the same, by the owner's signature
///
/// Assumes that the token's balances change only by transfers.
contract Fund is Deposits, Billing, Settlement, Failure {
    constructor(Generators generators) Cloned(generators) {}

    /// @notice Called once by the registry, in the transaction that creates the campaign.
    /// @param complaintWindow In seconds.
    function initialize(
        Terms calldata terms,
        Booking[] calldata bookings,
        address facilitator,
        Policy policy_,
        Pool pool_,
        Vault vault_,
        uint32 complaintWindow
    ) external {
        _adoptRegistry();
        _initializeAccounts(terms, bookings, facilitator);
        (policy, pool, vault, _complaintWindow) = (policy_, pool_, vault_, complaintWindow);
    }
}
