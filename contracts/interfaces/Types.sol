// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @dev A campaign's public parameters. Deadlines are timestamps, and a step is in time up to and including its
/// deadline.
struct Terms {
    address token;
    // Token base units in one reward unit.
    uint96 unit;
    // Zero where an open policy goes without tickets.
    address issuer;
    bool sealedPolicy;
    uint8 maxPerAd;
    uint16 maxInteractions;
    uint16 maxPrice;
    uint8 poolSize;
    uint8 threshold;
    address seedOracle;
    uint32 minClaims;
    uint32 maxClaims;
    // The pool's part of the advertisers' fees. The rest is the facilitator's.
    uint128 poolFee;
    // A catalog split over several campaigns: this is part `part` (from 0) of `parts` that share `series`.
    uint16 part;
    uint16 parts;
    bytes32 series;
    bytes32 catalogHash;
    Schedule schedule;
}

struct Schedule {
    uint40 registerBy;
    // The length of each of the pool's reveal, deal and dispute windows.
    uint32 poolWindow;
    uint40 openBy;
    uint40 claimBy;
    uint40 sharesBy;
    uint40 topUpBy;
    uint40 settleBy;
}

/// @dev An advertiser's place in a campaign. Slots are given out in the order of the bookings.
struct Booking {
    address account;
    uint16 slots;
    uint128 budget;
    uint128 fee;
}

/// @dev The registry's minimum lengths in seconds; `complaints` is the exact length.
struct Windows {
    uint32 registration;
    uint32 poolStep;
    uint32 claims;
    uint32 shares;
    uint32 topUp;
    uint32 settlement;
    uint32 complaints;
}

enum Phase {
    Setup,
    Open,
    Tallying,
    Billing,
    Settled,
    Cancelled,
    Failed
}

enum Payment {
    None,
    Queued,
    Released
}

/// @notice The campaign is not in a phase that allows this call. Check it with `themis status`.
error WrongPhase(Phase phase);

/// @notice This account may not make this call. Send it from the account that holds the role.
error Unauthorized(address caller);

/// @notice This step has already been taken. There is nothing to repeat.
error AlreadyDone();

/// @notice The conditions of this step do not hold yet. Try again later.
error NotDue();

/// @notice The window for this step has closed.
error TooLate();
