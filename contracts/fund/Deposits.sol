// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {AlreadyDone, NotDue, Phase, TooLate} from "../interfaces/Types.sol";
import {Tokens} from "../lib/Tokens.sol";
import {Draw} from "../pool/Draw.sol";
import {Accounts} from "./Accounts.sol";

/// @title Money comes in, and the campaign opens or is cancelled.
abstract contract Deposits is Accounts {
    using Tokens for IERC20;

    event FundsStored(uint256 indexed advertiser, uint256 amount);

    /// @notice Deposits wait until every price and ticket key is stored. Try again once the policy is frozen.
    error PolicyNotFrozen();

    /// @notice Deposits the advertiser's budget and fee, which it must have approved.
    /// @param advertiser The caller's index in the bookings.
    function storeFunds(uint256 advertiser) external nonReentrant {
        _requirePhase(Phase.Setup);
        require(block.timestamp <= _schedule.openBy, TooLate());
        require(policy.frozen(), PolicyNotFrozen());
        Account storage a = _ownAccount(advertiser);
        require(!a.deposited, AlreadyDone());
        a.deposited = true;
        ++_deposits;
        emit FundsStored(advertiser, a.budget + a.fee);
        token.pullFromCaller(a.budget + a.fee);
    }

    /// @notice Starts the claims, once every deposit is in and the pool has its key.
    function open() external nonReentrant {
        _requirePhase(Phase.Setup);
        require(block.timestamp <= _schedule.openBy, TooLate());
        require(_deposits == _accounts.length && pool.stage() == Draw.Stage.Ready, NotDue());
        _enter(Phase.Open);
    }

    /// @notice Gives deposits back whole, once the campaign can no longer open.
    function cancel() external nonReentrant {
        _requirePhase(Phase.Setup);
        require(block.timestamp > _schedule.openBy || pool.stage() == Draw.Stage.Failed, NotDue());
        _enter(Phase.Cancelled);
        for (uint256 i = 0; i < _accounts.length; ++i) {
            Account storage a = _accounts[i];
            if (a.deposited) _give(a.advertiser, a.budget + a.fee);
        }
    }
}
