// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {AlreadyDone, NotDue, Payment, Phase, Unauthorized, WrongPhase} from "../interfaces/Types.sol";
import {Point} from "../lib/Curve.sol";
import {toScalar} from "../lib/Scalar.sol";
import {BillProof} from "../proofs/BillProof.sol";
import {Note} from "../Vault.sol";
import {Billing} from "./Billing.sol";

/// @title The good ending: rewards and refunds become notes in the vault.
/// @dev The notes add up to what the vault is paid, because the same proven counts make both the users'
/// rewards and the advertisers' bills: Σ v = Σ Xᵢ·pᵢ = Σ b_a.
abstract contract Settlement is Billing {
    bytes32 private constant RELEASED = bytes32(uint256(1));

    /// @notice Token base units paid for each reward unit, once settled or once the complaints are closed.
    uint256 public rate;

    // The hash of W while queued, then `RELEASED`.
    mapping(address payout => bytes32) private _payments;

    event PaymentQueued(address indexed payout, Point commitment);
    event Settled(uint256 rate, uint256 paidIn);

    /// @notice No payment with this commitment is queued for the address. Send its payment request first.
    error UnknownPayment(address payout);

    /// @notice Called by `Policy` once it has verified a payment request or a folded batch.
    /// @param commitment W, which hides the reward.
    function queuePayment(address payout, Point calldata commitment) external {
        require(msg.sender == address(policy), Unauthorized(msg.sender));
        require(phase() != Phase.Failed, WrongPhase(Phase.Failed));
        require(_payments[payout] == 0, AlreadyDone());
        _payments[payout] = keccak256(abi.encode(commitment));
        emit PaymentQueued(payout, commitment);
    }

    /// @notice Fixes the rate, pays the vault, mints the refunds and credits the fees. Anyone may call it.
    function settle() external nonReentrant {
        _requirePhase(Phase.Billing);
        require(canSettle(), NotDue());
        (uint256 feeUsed, uint256 missing) = overrun();
        // What rounding the rate down leaves would back no note. It stays out of the vault and goes to the
        // facilitator, whose whole fee has been used.
        uint256 remainder = 0;
        rate = _unit;
        if (missing > 0) {
            uint256 available = uint256(_unit) * total - missing;
            (rate, remainder) = (available / total, available % total);
        }
        (uint256 deposits, Note[] memory refunds) = _refunds();
        uint256 paidIn = deposits + feeUsed - remainder;

        _enter(Phase.Settled);
        _give(_facilitator, _facilitatorFee - feeUsed + remainder + _payPool());
        emit Settled(rate, paidIn);

        registry.recordOutcome(true);
        SafeERC20.forceApprove(token, address(vault), paidIn);
        vault.payIn(paidIn);
        vault.mint(refunds);
    }

    /// @notice Mints the note rate·W for each queued (payout address, W). One already released is skipped.
    function release(Note[] calldata payments) external nonReentrant {
        _requirePhase(Phase.Settled);
        Note[] memory notes = new Note[](payments.length);
        uint256 count = 0;
        for (uint256 i = 0; i < payments.length; ++i) {
            address payout = payments[i].owner;
            if (_payments[payout] == RELEASED) continue;
            _requireQueued(payout, payments[i].commitment);
            _payments[payout] = RELEASED;
            notes[count++] = Note({owner: payout, commitment: payments[i].commitment.mul(toScalar(rate))});
        }
        vault.mint(_truncate(notes, count));
    }

    /// @notice Whether a payout address has a payment queued or released.
    function paymentOf(address payout) external view returns (Payment) {
        if (_payments[payout] == 0) return Payment.None;
        return _payments[payout] == RELEASED ? Payment.Released : Payment.Queued;
    }

    function _requireQueued(address payout, Point calldata commitment) internal view {
        require(_payments[payout] == keccak256(abi.encode(commitment)), UnknownPayment(payout));
    }

    /// @return deposits Σ budgets + Σ top-ups.
    function _refunds() private view returns (uint256 deposits, Note[] memory notes) {
        notes = new Note[](_accounts.length);
        uint256 count = 0;
        for (uint256 i = 0; i < notes.length; ++i) {
            Account storage a = _accounts[i];
            deposits += a.budget + a.topUp;
            if (a.shortfall > 0) continue;
            notes[count++] =
                Note({owner: a.advertiser, commitment: BillProof.refundNote(a.bill, a.budget, _unit)});
        }
        _truncate(notes, count);
    }

    function _truncate(Note[] memory notes, uint256 count) private pure returns (Note[] memory) {
        assembly ("memory-safe") {
            mstore(notes, count)
        }
        return notes;
    }
}
