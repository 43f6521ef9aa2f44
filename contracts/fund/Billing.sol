// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {AlreadyDone, NotDue, Phase, Terms, TooLate} from "../interfaces/Types.sol";
import {Curve, Point} from "../lib/Curve.sol";
import {toScalar} from "../lib/Scalar.sol";
import {Tokens} from "../lib/Tokens.sol";
import {WrongLength} from "../lib/Words.sol";
import {PriceList} from "../policy/PriceList.sol";
import {Pool} from "../Pool.sol";
import {BillProof} from "../proofs/BillProof.sol";
import {SameLogProof} from "../proofs/SameLogProof.sol";
import {TallyCheck} from "../proofs/TallyCheck.sol";
import {Accounts} from "./Accounts.sol";

/// @title The tally, the bills, and overruns.
abstract contract Billing is Accounts {
    using Tokens for IERC20;
    using SameLogProof for SameLogProof.Statement;

    /// @notice The sum of all bills in reward units. Public only when money is missing; otherwise zero.
    uint64 public total;

    uint8 private _bills;
    // Σ shortfalls − Σ top-ups.
    uint256 private _uncovered;
    uint32[] internal _counts;

    event ClicksStored();
    event Billed(uint256 indexed advertiser, Point bill, uint256 shortfall);
    event ToppedUp(uint256 indexed advertiser, uint256 amount);
    event TotalStored(uint256 total);

    /// @notice The budget covers this bill. Post it with a refund proof instead.
    error NoOverrun();
    /// @notice A top-up must be positive and at most what is still short.
    error InvalidTopUp(uint256 short);
    /// @notice No money is missing, so the total stays private.
    error TotalNotNeeded();

    /// @notice Stores the counts of all slots. Anyone may, since they are checked against the claims.
    /// @param keySum S, the sum of the claims' keys.
    function storeAggrClicks(uint32[] calldata counts, uint256 keySum) external {
        _requirePhase(Phase.Tallying);
        Terms memory terms = policy.terms();
        uint256 claims = policy.claimCount();
        require(claims >= terms.minClaims, Pool.TooFewClaims());
        require(counts.length == policy.slots(), WrongLength());
        TallyCheck.verify(policy.commitmentSum(), claims * terms.maxPerAd, counts, keySum, GENERATORS);
        _counts = counts;
        emit ClicksStored();
        _enter(Phase.Billing);
    }

    /// @notice Posts a hidden bill that the budget covers.
    /// @param proof L_a, and the proof that it commits to the counts times the advertiser's prices.
    /// @param refundProof Shows that the refund is not negative.
    function storeBill(uint256 advertiser, bytes calldata proof, bytes calldata refundProof) external {
        _requirePhase(Phase.Billing);
        _bill(
            advertiser, BillProof.verifyCovered(_billStatement(advertiser), proof, refundProof, GENERATORS), 0
        );
    }

    /// @notice Posts a bill above the budget, opened to `amount` reward units.
    /// @param blinding That of L_a = amount·G + blinding·J.
    function storeOverrun(uint256 advertiser, bytes calldata proof, uint64 amount, uint256 blinding)
        external
    {
        _requirePhase(Phase.Billing);
        Point memory bill = _openBill(advertiser, proof, amount, blinding);
        uint256 cost = uint256(_unit) * amount;
        require(cost > _accounts[advertiser].budget, NoOverrun());
        _bill(advertiser, bill, cost - _accounts[advertiser].budget);
    }

    /// @notice An advertiser pays in some or all of its shortfall, until `topUpBy`.
    /// @param amount In token base units, which the caller must have approved.
    function topUp(uint256 advertiser, uint256 amount) external nonReentrant {
        _requirePhase(Phase.Billing);
        require(block.timestamp <= _schedule.topUpBy, TooLate());
        Account storage a = _ownAccount(advertiser);
        require(amount > 0 && amount <= a.shortfall - a.topUp, InvalidTopUp(a.shortfall - a.topUp));
        a.topUp += amount;
        _uncovered -= amount;
        emit ToppedUp(advertiser, amount);
        token.pullFromCaller(amount);
    }

    /// @notice Opens the sum of the bills, which sets the rate when money is missing: ΣL − total·G = z·J.
    function storeTotal(uint64 total_, bytes calldata proof) external {
        _requirePhase(Phase.Billing);
        require(_billsFinal(), NotDue());
        (, uint256 missing) = overrun();
        require(missing > 0, TotalNotNeeded());
        require(total == 0, AlreadyDone());
        Point memory sum = Curve.generator().mul(-toScalar(total_));
        for (uint256 i = 0; i < _accounts.length; ++i) {
            sum = sum.add(_accounts[i].bill);
        }
        SameLogProof.single("total", abi.encode(policy.parameters(), total_), GENERATORS.blindingBase(), sum)
            .verify(proof, GENERATORS);
        total = total_;
        emit TotalStored(total_);
    }

    /// @notice The count of each slot; empty before the tally.
    function getAggrClicks() external view returns (uint32[] memory) {
        return _counts;
    }

    /// @notice How the shortfalls that were not topped up divide between the facilitator's fee and the users.
    /// @return feeUsed What the facilitator's fee covers, in token base units.
    /// @return missing The rest, which lowers the users' rate.
    function overrun() public view returns (uint256 feeUsed, uint256 missing) {
        feeUsed = _uncovered < _facilitatorFee ? _uncovered : _facilitatorFee;
        missing = _uncovered - feeUsed;
    }

    /// @notice True when `settle` has all that it needs.
    function canSettle() public view returns (bool) {
        (, uint256 missing) = overrun();
        return
            phase() == Phase.Billing && _billsFinal() && (missing == 0 || total > 0) && !pool.awaitsShares();
    }

    function _openBill(uint256 advertiser, bytes calldata proof, uint64 amount, uint256 blinding)
        internal
        view
        returns (Point memory)
    {
        return BillProof.verifyOpened(_billStatement(advertiser), proof, amount, blinding, GENERATORS);
    }

    function _bill(uint256 advertiser, Point memory bill, uint256 shortfall) private {
        Account storage a = _accounts[advertiser];
        require(!a.billed, AlreadyDone());
        (a.billed, a.bill, a.shortfall) = (true, bill, shortfall);
        ++_bills;
        _uncovered += shortfall;
        emit Billed(advertiser, bill, shortfall);
    }

    /// @dev Everyone is billed and no top-up is awaited.
    function _billsFinal() private view returns (bool) {
        return _bills == _accounts.length && (_uncovered == 0 || block.timestamp > _schedule.topUpBy);
    }

    function _billStatement(uint256 advertiser) private view returns (BillProof.Statement memory) {
        PriceList.Entry memory entry = policy.entry(advertiser);
        uint32[] memory counts = new uint32[](entry.slots);
        for (uint256 i = 0; i < counts.length; ++i) {
            counts[i] = _counts[entry.firstSlot + i];
        }
        return BillProof.Statement({
            parameters: policy.parameters(),
            advertiser: advertiser,
            firstSlot: entry.firstSlot,
            prices: entry.prices,
            billKey: entry.billKey,
            budget: _accounts[advertiser].budget,
            unit: _unit,
            counts: counts
        });
    }
}
