// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IFund} from "./interfaces/IFund.sol";
import {IPool} from "./interfaces/IPool.sol";
import {AlreadyDone, NotDue, Phase, Terms, WrongPhase} from "./interfaces/Types.sol";
import {Curve, Point} from "./lib/Curve.sol";
import {Generators} from "./lib/Generators.sol";
import {Scalar, toScalar} from "./lib/Scalar.sol";
import {Transcripts} from "./lib/Transcript.sol";
import {Words} from "./lib/Words.sol";
import {Policy} from "./Policy.sol";
import {Draw} from "./pool/Draw.sol";
import {DealProof} from "./proofs/DealProof.sol";
import {SameLogProof} from "./proofs/SameLogProof.sol";
import {Cloned} from "./registry/Cloned.sol";

/// @title The drawn members build a threshold key (joint Feldman), and later decrypt the tally's key with it.
contract Pool is IPool, Draw {
    using Words for bytes;
    using SameLogProof for SameLogProof.Statement;

    /// @notice The contract that holds this campaign's money.
    IFund public fund;
    /// @notice Deals that were posted and not dropped.
    uint256 public dealers;
    /// @notice The hash of a seat's deal; zero if it posted none or was dropped.
    mapping(uint256 seat => bytes32) public dealHash;
    /// @notice Whether a seat has posted its decryption share.
    mapping(uint256 seat => bool) public hasShared;
    /// @notice The number of decryption shares posted, late ones included.
    uint256 public shareCount;

    uint32 private _minClaims;
    uint40 private _sharesBy;
    // The sums of the dealers' commitments, lowest coefficient first.
    Point[16] private _commitments;
    address[] private _punctual;

    event Dealt(uint256 indexed seat, bytes deal);
    event DealerDropped(uint256 indexed seat, uint256 accuser);
    event SharePosted(uint256 indexed seat, Point[16] share);

    /// @notice That is not the seat's deal, or its dealer has already been dropped.
    error UnknownDeal();
    /// @notice The disputed share is good, so the dealer stays.
    error ShareIsGood();
    /// @notice The campaign has fewer claims than its minimum, so it is never tallied. It fails at its settlement deadline.
    error TooFewClaims();

    constructor(Generators generators) Cloned(generators) {}

    /// @notice Called once by the registry, in the transaction that creates the campaign.
    function initialize(Terms calldata terms, Policy policy_, IFund fund_) external {
        _adoptRegistry();
        _initializeDraw(terms, policy_);
        (fund, _minClaims, _sharesBy) = (fund_, terms.minClaims, terms.schedule.sharesBy);
    }

    /// @notice Moves to the next stage if its conditions hold. Anyone may call it.
    function advance() external {
        if (stage <= Stage.Revealing) return _advanceDraw();
        if (stage == Stage.Dealing) {
            require(dealers == _seats.length || block.timestamp > stageEnd, NotDue());
            return _enter(dealers >= _threshold ? Stage.Disputing : Stage.Failed);
        }
        require(stage == Stage.Disputing, WrongStage(stage));
        require(block.timestamp > stageEnd, NotDue());
        _enter(dealers >= _threshold && !_commitments[0].isIdentity() ? Stage.Ready : Stage.Failed);
    }

    /// @notice A seated member deals its Feldman sharing, once.
    /// @param deal k commitments, the ephemeral key, an encrypted share a seat, and two proofs.
    function postDeal(bytes calldata deal) external {
        _requireWindow(Stage.Dealing);
        uint256 seat = _callerSeat();
        require(dealHash[seat] == 0, AlreadyDone());
        DealProof.Statement memory s = DealProof.Statement({
            campaign: address(policy), seat: seat, threshold: _threshold, seats: _seats.length
        });
        DealProof.verify(s, deal, GENERATORS);
        dealHash[seat] = deal.digest();
        ++dealers;
        for (uint256 j = 0; j < _threshold; ++j) {
            _commitments[j] = _commitments[j].add(deal.point(DealProof.COMMITMENT_WORDS * j));
        }
        emit Dealt(seat, deal);
    }

    /// @notice Opens the caller's share of a deal, and drops the dealer if it is bad.
    /// @param sharedPoint The caller's key times the deal's ephemeral key.
    function dispute(uint256 dealer, bytes calldata deal, Point calldata sharedPoint, bytes calldata proof)
        external
    {
        _requireWindow(Stage.Disputing);
        uint256 seat = _callerSeat();
        require(dealHash[dealer] == deal.digest(), UnknownDeal());
        uint256 k = _threshold;
        SameLogProof.single(
                "dispute", abi.encode(policy, dealer, seat), Curve.generator(), _candidates[msg.sender].key
            ).also(deal.point(DealProof.COMMITMENT_WORDS * k), sharedPoint).verify(proof, GENERATORS);

        Scalar pad =
            Transcripts.start("share-pad").absorb(abi.encode(policy, dealer, seat, sharedPoint)).challenge();
        Scalar share = deal.scalar(DealProof.COMMITMENT_WORDS * k + DealProof.SEAT_SHARES + seat) - pad;
        Point memory expected = Point({x: 0, y: 0});
        for (uint256 j = k; j > 0; --j) {
            Point memory commitment = deal.point(DealProof.COMMITMENT_WORDS * (j - 1));
            expected = expected.mul(toScalar(seat)).add(commitment);
            _commitments[j - 1] = _commitments[j - 1].sub(commitment);
        }
        require(!Curve.generator().mul(share).equals(expected), ShareIsGood());
        delete dealHash[dealer];
        --dealers;
        emit DealerDropped(dealer, seat);
    }

    /// @notice Posts the caller's share of the decryption of ΣR_0…ΣR_15. A late one counts but earns no fee.
    function postShare(Point[16] calldata share, bytes calldata proof) external {
        Phase phase = fund.phase();
        require(phase == Phase.Tallying || phase == Phase.Billing, WrongPhase(phase));
        require(policy.claimCount() >= _minClaims, TooFewClaims());
        uint256 seat = _callerSeat();
        require(!hasShared[seat], AlreadyDone());

        SameLogProof.Statement memory s =
            SameLogProof.single("share", abi.encode(policy, seat), Curve.generator(), verificationKey(seat));
        Point[16] memory sums = policy.escrowSums();
        for (uint256 j = 0; j < sums.length; ++j) {
            s = s.also(sums[j], share[j]);
        }
        s.verify(proof, GENERATORS);

        hasShared[seat] = true;
        ++shareCount;
        if (block.timestamp <= _sharesBy) _punctual.push(msg.sender);
        emit SharePosted(seat, share);
    }

    /// @notice T, the key under which claims escrow their own. Reverts until the pool is ready.
    function poolKey() external view returns (Point memory) {
        return verificationKey(0);
    }

    /// @notice The members whose share came by `sharesBy`: they split the pool's fee.
    function punctualMembers() external view returns (address[] memory) {
        return _punctual;
    }

    /// @notice True while a member can still earn its fee.
    function awaitsShares() external view returns (bool) {
        return shareCount < _seats.length && block.timestamp <= _sharesBy;
    }

    /// @notice The summed commitments, evaluated at a seat number.
    function verificationKey(uint256 seat) public view returns (Point memory key) {
        require(stage == Stage.Ready, WrongStage(stage));
        if (seat == 0) return _commitments[0];
        for (uint256 j = _threshold; j > 0; --j) {
            key = key.mul(toScalar(seat)).add(_commitments[j - 1]);
        }
    }
}
