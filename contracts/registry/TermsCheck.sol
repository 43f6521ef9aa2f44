// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Booking, Schedule, Terms, Windows} from "../interfaces/Types.sol";

/// @title The limits that a new campaign must keep.
library TermsCheck {
    uint256 private constant MAX_SLOTS = 512;
    uint256 private constant MAX_ADVERTISERS = 64;

    /// @notice A limit is out of range. Use unit ≥ 100, maxPerAd 1–31, maxInteractions and maxPrice ≥ 1, and 2 ≤ minClaims ≤ maxClaims ≤ 2^24.
    error InvalidLimits();
    /// @notice The pool's size n and threshold k must satisfy 2 ≤ k and 2k − 1 ≤ n ≤ 32.
    error InvalidPool();
    /// @notice A deadline leaves less time than the registry's minimum window. Move it later.
    error InvalidSchedule();
    /// @notice A campaign needs 1–64 advertisers, each with an address and a slot, and at most 512 slots.
    error InvalidBookings();
    /// @notice Budgets and fees must add up to less than 2^128, and the fees must cover the pool's fee.
    error InvalidAmounts();
    /// @notice The part number must be below the number of parts.
    error InvalidPart();

    function check(Terms calldata t, Booking[] calldata bookings, Windows memory minimum) internal view {
        require(t.unit >= 100 && t.maxPerAd >= 1 && t.maxPerAd <= 31, InvalidLimits());
        require(t.maxInteractions >= 1 && t.maxPrice >= 1, InvalidLimits());
        require(t.minClaims >= 2 && t.minClaims <= t.maxClaims && t.maxClaims <= 2 ** 24, InvalidLimits());
        require(
            t.threshold >= 2 && 2 * uint256(t.threshold) - 1 <= t.poolSize && t.poolSize <= 32, InvalidPool()
        );
        require(t.part < t.parts, InvalidPart());
        _checkSchedule(t.schedule, minimum);
        _checkBookings(bookings, t.poolFee);
    }

    function _checkSchedule(Schedule calldata s, Windows memory minimum) private view {
        require(
            s.registerBy >= block.timestamp + minimum.registration && s.poolWindow >= minimum.poolStep
                && s.openBy > s.registerBy + 3 * uint256(s.poolWindow)
                && s.claimBy >= uint256(s.openBy) + minimum.claims
                && s.sharesBy >= uint256(s.claimBy) + minimum.shares
                && s.topUpBy >= uint256(s.sharesBy) + minimum.topUp
                && s.settleBy >= uint256(s.topUpBy) + minimum.settlement,
            InvalidSchedule()
        );
    }

    function _checkBookings(Booking[] calldata bookings, uint256 poolFee) private pure {
        require(bookings.length >= 1 && bookings.length <= MAX_ADVERTISERS, InvalidBookings());
        (uint256 slots, uint256 budgets, uint256 fees) = (0, 0, 0);
        for (uint256 a = 0; a < bookings.length; ++a) {
            require(bookings[a].account != address(0) && bookings[a].slots >= 1, InvalidBookings());
            slots += bookings[a].slots;
            budgets += bookings[a].budget;
            fees += bookings[a].fee;
        }
        require(slots <= MAX_SLOTS, InvalidBookings());
        require(budgets + fees <= type(uint128).max && poolFee <= fees, InvalidAmounts());
    }
}
