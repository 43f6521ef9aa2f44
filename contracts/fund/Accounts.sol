// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {IFund} from "../interfaces/IFund.sol";
import {
    AlreadyDone,
    Booking,
    NotDue,
    Phase,
    Schedule,
    Terms,
    TooLate,
    Unauthorized,
    WrongPhase
} from "../interfaces/Types.sol";
import {Point} from "../lib/Curve.sol";
import {Signatures} from "../lib/Signatures.sol";
import {Tokens} from "../lib/Tokens.sol";
import {Policy} from "../Policy.sol";
import {Pool} from "../Pool.sol";
import {Draw} from "../pool/Draw.sol";
import {Cloned} from "../registry/Cloned.sol";
import {Vault} from "../Vault.sol";

/// @title A fund's phases, deposits and plain-token payouts.
/// @dev Tokens are never pushed: an ending credits them, and each party withdraws its own.
abstract contract Accounts is IFund, Cloned, ReentrancyGuardTransient {
    using Tokens for IERC20;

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

    bytes32 private constant WITHDRAWAL_TYPE = keccak256("Withdrawal(address owner,address recipient)");

    Policy public policy;
    Phase private _phase;
    uint8 private _deposits;
    Pool public pool;
    Vault public vault;
    IERC20 public token;

    uint96 internal _unit;
    address internal _facilitator;
    uint256 internal _poolFee;
    uint256 internal _facilitatorFee;
    Schedule internal _schedule;
    Account[] internal _accounts;
    mapping(address owner => uint256) internal _credit;

    event PhaseEntered(Phase phase);
    event FundsStored(uint256 indexed advertiser, uint256 amount);
    event Credited(address indexed owner, uint256 amount);
    event Withdrawn(address indexed owner, address recipient, uint256 amount);

    /// @notice Deposits wait until every price and ticket key is stored. Try again once the policy is frozen.
    error PolicyNotFrozen();
    /// @notice The fund owes this address nothing, or not yet.
    error NothingOwed();

    /// @notice Deposits the advertiser's budget and fee, which it must have approved.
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

    function withdraw(address recipient) external nonReentrant {
        _withdraw(msg.sender, recipient);
    }

    /// @notice For an owner without gas. A fund credits everything at one moment, so a replay finds nothing.
    function withdrawFor(address owner, address recipient, bytes calldata signature) external nonReentrant {
        Signatures.requireSigned(owner, keccak256(abi.encode(WITHDRAWAL_TYPE, owner, recipient)), signature);
        _withdraw(owner, recipient);
    }

    function account(uint256 advertiser) external view returns (Account memory) {
        return _accounts[advertiser];
    }

    function phase() public view returns (Phase) {
        return _phase == Phase.Open && block.timestamp > _schedule.claimBy ? Phase.Tallying : _phase;
    }

    /// @notice The plain tokens that `owner` can withdraw now.
    function owed(address owner) public view virtual returns (uint256) {
        return _credit[owner];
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

    function _clearOwed(address owner) internal virtual {
        delete _credit[owner];
    }

    function _requirePhase(Phase expected) internal view {
        require(phase() == expected, WrongPhase(phase()));
    }

    function _ownAccount(uint256 advertiser) internal view returns (Account storage a) {
        a = _accounts[advertiser];
        require(msg.sender == a.advertiser, Unauthorized(msg.sender));
    }

    function _withdraw(address owner, address recipient) private {
        uint256 amount = owed(owner);
        require(amount > 0, NothingOwed());
        _clearOwed(owner);
        emit Withdrawn(owner, recipient, amount);
        token.pay(recipient, amount);
    }
}
