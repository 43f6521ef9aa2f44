// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {AlreadyDone, NotDue, Phase, TooLate, WrongPhase} from "../interfaces/Types.sol";
import {Point} from "../lib/Curve.sol";
import {Signatures} from "../lib/Signatures.sol";
import {Words} from "../lib/Words.sol";
import {DecryptionProof} from "../proofs/DecryptionProof.sol";
import {OpeningProof} from "../proofs/OpeningProof.sol";
import {RewardStatement} from "../proofs/PaymentProof.sol";
import {Settlement} from "./Settlement.sol";
import {Withdrawals} from "./Withdrawals.sol";

/// @title The bad ending: users open their rewards, and the advertisers share the cost.
/// @dev A failed fund pays plain tokens and never mints.
abstract contract Failure is Withdrawals, Settlement {
    struct Complaint {
        bool raised;
        // In reward units; zero again once withdrawn.
        uint32 reward;
    }

    bytes32 private constant COMPLAINT_TYPE = keccak256("Complaint(uint32 reward,bytes proof)");
    // What a trial settlement gets, no more and no less. The largest campaign settles in 4.7 million.
    uint256 private constant TRIAL_GAS = 6_500_000;
    // Kept for the rest of `fail`. It exceeds the 64th that a call withholds, so the trial gets all its gas.
    uint256 private constant RESERVED_GAS = 2_100_000;

    /// @notice The last second for complaints; zero unless failed.
    uint256 public complainBy;
    /// @notice True once `closeComplaints` has credited everyone.
    bool public complaintsClosed;
    /// @notice Whether a payout address has complained, and its reward in reward units until it withdraws.
    mapping(address payout => Complaint) public complaints;

    uint32 internal _complaintWindow;
    uint256 private _complained;

    event ComplaintRaised(address indexed payout, uint256 reward);
    event CapLowered(uint256 indexed advertiser, uint256 cap);
    event ComplaintsClosed(uint256 rate);

    /// @notice The campaign can settle, so it cannot fail. Call `settle`.
    error SettlementIsDue();
    /// @notice There is no tally, so there is no bill to open.
    error NoTally();
    /// @notice Failing a campaign whose token blocks its settlement needs more gas. Send at least 9,000,000.
    error NotEnoughGas();

    /// @notice Ends a campaign that has not settled in time, and opens the complaint window.
    function fail() external {
        Phase current = phase();
        require(current == Phase.Tallying || current == Phase.Billing, WrongPhase(current));
        require(block.timestamp > _schedule.settleBy, NotDue());
        bool blocked = canSettle();
        // The trial leaves nothing behind: either it reverts, or this call does.
        // slither-disable-next-line reentrancy-no-eth
        if (blocked) _requireSettlementBlocked();

        _enter(Phase.Failed);
        complainBy = block.timestamp + _complaintWindow;
        for (uint256 i = 0; i < _accounts.length; ++i) {
            _accounts[i].cap = _accounts[i].budget + _accounts[i].topUp;
        }
        // Late shares do not count, or members could frame a facilitator by posting at the last moment.
        if (!blocked && pool.punctualMembers().length >= policy.terms().threshold) {
            registry.recordOutcome(false);
        }
    }

    /// @notice A user opens its reward, to be paid in plain tokens. Anyone may relay it.
    /// @param reward In reward units.
    /// @param signature The payout key's `Complaint`.
    function raiseComplaint(address payout, uint32 reward, bytes calldata proof, bytes calldata signature)
        external
    {
        _recordComplaint(payout, reward, proof, signature);
        RewardStatement memory s = RewardStatement({
            parameters: policy.parameters(), payout: payout, aggregate: policy.getAggregate(payout)
        });
        DecryptionProof.verify(s, reward, proof, GENERATORS);
    }

    /// @notice As `raiseComplaint`, for a claim that has a queued payment in place of an aggregate.
    /// @param commitment W, as it was queued.
    function raiseFoldedComplaint(
        address payout,
        uint32 reward,
        Point calldata commitment,
        bytes calldata proof,
        bytes calldata signature
    ) external {
        _recordComplaint(payout, reward, proof, signature);
        _requireQueued(payout, commitment);
        OpeningProof.verify(policy.parameters(), payout, commitment, reward, proof, GENERATORS);
    }

    /// @notice An advertiser opens its bill, so as to be charged no more than that.
    /// @param amount The bill in reward units.
    /// @param blinding That of L_a = amount·G + blinding·J.
    function claimInsufficientRefund(
        uint256 advertiser,
        bytes calldata proof,
        uint64 amount,
        uint256 blinding
    ) external {
        _requireComplaintWindow();
        require(_counts.length > 0, NoTally());
        Account storage a = _ownAccount(advertiser);
        _openBill(advertiser, proof, amount, blinding);
        a.cap = Math.min(a.cap, uint256(_unit) * amount);
        emit CapLowered(advertiser, a.cap);
    }

    /// @notice Fixes the rate and credits everyone, once the complaint window has passed.
    function closeComplaints() external nonReentrant {
        _requirePhase(Phase.Failed);
        require(block.timestamp > complainBy, NotDue());
        require(!complaintsClosed, AlreadyDone());
        complaintsClosed = true;

        uint256 caps = 0;
        for (uint256 i = 0; i < _accounts.length; ++i) {
            caps += _accounts[i].cap;
        }
        if (_complained > 0) rate = Math.min(_unit, caps / _complained);
        emit ComplaintsClosed(rate);
        _repayAdvertisers(rate * _complained, caps, _facilitatorFee + _payPool());
    }

    /// @notice The plain tokens that `owner` can withdraw now.
    function owed(address owner) public view override returns (uint256) {
        // In a failed fund `rate` is zero until the complaints are closed.
        return super.owed(owner) + rate * complaints[owner].reward;
    }

    function _clearOwed(address owner) internal override {
        super._clearOwed(owner);
        delete complaints[owner].reward;
    }

    /// @dev The caller verifies the proof.
    function _recordComplaint(address payout, uint32 reward, bytes calldata proof, bytes calldata signature)
        private
    {
        _requireComplaintWindow();
        require(!complaints[payout].raised, AlreadyDone());
        bytes32 message = keccak256(abi.encode(COMPLAINT_TYPE, reward, Words.digest(proof)));
        Signatures.requireSigned(payout, message, signature);
        complaints[payout] = Complaint({raised: true, reward: reward});
        _complained += reward;
        emit ComplaintRaised(payout, reward);
    }

    /// @dev Shares of the cost round up and returned fees round down. The few base units that this leaves go
    /// to the first advertiser, so that none is stranded.
    function _repayAdvertisers(uint256 cost, uint256 caps, uint256 unpaidFees) private {
        uint256 leftOver = unpaidFees;
        for (uint256 i = 0; i < _accounts.length; ++i) {
            Account storage a = _accounts[i];
            uint256 share = cost == 0 ? 0 : Math.mulDiv(cost, a.cap, caps, Math.Rounding.Ceil);
            uint256 fee = unpaidFees == 0 ? 0 : unpaidFees * a.fee / (_facilitatorFee + _poolFee);
            _give(a.advertiser, a.budget + a.topUp - share + fee);
            leftOver = leftOver + share - fee;
        }
        _give(_accounts[0].advertiser, leftOver - cost);
    }

    /// @dev A token that blocks the vault or starts to take a fee makes `settle` revert for ever. Without this
    /// way out the money would be stuck. It opens only after a further complaint window, and only if `settle`
    /// reverts when tried. The trial's gas is fixed: a caller could starve it, and a token could use it all up.
    function _requireSettlementBlocked() private {
        require(block.timestamp > uint256(_schedule.settleBy) + _complaintWindow, SettlementIsDue());
        require(gasleft() >= TRIAL_GAS + RESERVED_GAS, NotEnoughGas());
        try this.settle{gas: TRIAL_GAS}() {
            revert SettlementIsDue();
        } catch {}
    }

    function _requireComplaintWindow() private view {
        _requirePhase(Phase.Failed);
        require(block.timestamp <= complainBy, TooLate());
    }
}
