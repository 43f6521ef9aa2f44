// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {IFund} from "../interfaces/IFund.sol";
import {Booking, Phase, Schedule, Terms, Unauthorized, WrongPhase} from "../interfaces/Types.sol";
import {Point} from "../lib/Curve.sol";
import {Policy} from "../Policy.sol";
import {Pool} from "../Pool.sol";
import {Cloned} from "../registry/Cloned.sol";
import {Vault} from "../Vault.sol";

/// @title What every path of a fund shares: its phase, the advertisers' accounts and each party's credit.
abstract contract Accounts is IFund, Cloned, ReentrancyGuardTransient {
    struct Account {
        address advertiser;
        bool deposited;
        bool billed;
        uint128 budget;
        uint128 fee;
        // L_a, once billed.
        Point bill;
        // unit·b_a − budget, where that is positive.
        uint256 shortfall;
        uint256 topUp;
        // After a failure: the most that this advertiser can be charged.
        uint256 cap;
    }

    /// @notice The campaign whose money this is.
    Policy public policy;
    Phase private _phase;
    uint8 internal _deposits;
    /// @notice The campaign's pool, whose punctual members share its fee.
    Pool public pool;
    /// @notice The vault in which refunds and rewards become notes.
    Vault public vault;
    /// @notice The token of all deposits and payouts.
    IERC20 public token;

    uint96 internal _unit;
    address internal _facilitator;
    uint256 internal _poolFee;
    uint256 internal _facilitatorFee;
    Schedule internal _schedule;
    Account[] internal _accounts;
    mapping(address owner => uint256) internal _credit;

    event PhaseEntered(Phase phase);
    event Credited(address indexed owner, uint256 amount);

    /// @notice An advertiser's deposit, bill, shortfall, top-up and cap.
    /// @param advertiser Its index in the bookings.
    function account(uint256 advertiser) external view returns (Account memory) {
        return _accounts[advertiser];
    }

    /// @notice The campaign's present phase. `Open` becomes `Tallying` after `claimBy`, without a call.
    function phase() public view returns (Phase) {
        return _phase == Phase.Open && block.timestamp > _schedule.claimBy ? Phase.Tallying : _phase;
    }

    function _initializeAccounts(Terms calldata terms, Booking[] calldata bookings, address facilitator)
        internal
    {
        (token, _unit, _facilitator) = (IERC20(terms.token), terms.unit, facilitator);
        _schedule = terms.schedule;
        uint256 fees = 0;
        for (uint256 i = 0; i < bookings.length; ++i) {
            Account storage a = _accounts.push();
            (a.advertiser, a.budget, a.fee) = (bookings[i].account, bookings[i].budget, bookings[i].fee);
            fees += bookings[i].fee;
        }
        (_poolFee, _facilitatorFee) = (terms.poolFee, fees - terms.poolFee);
    }

    function _enter(Phase next) internal {
        _phase = next;
        emit PhaseEntered(next);
    }

    function _give(address owner, uint256 amount) internal {
        if (amount == 0) return;
        _credit[owner] += amount;
        emit Credited(owner, amount);
    }

    /// @dev Splits the pool's fee among the punctual members, rounding down.
    function _payPool() internal returns (uint256 leftOver) {
        address[] memory members = pool.punctualMembers();
        if (members.length == 0) return _poolFee;
        for (uint256 i = 0; i < members.length; ++i) {
            _give(members[i], _poolFee / members.length);
        }
        return _poolFee % members.length;
    }

    function _requirePhase(Phase expected) internal view {
        require(phase() == expected, WrongPhase(phase()));
    }

    function _ownAccount(uint256 advertiser) internal view returns (Account storage a) {
        a = _accounts[advertiser];
        require(msg.sender == a.advertiser, Unauthorized(msg.sender));
    }
}
