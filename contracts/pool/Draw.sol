// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ISeedOracle} from "../interfaces/ISeedOracle.sol";
import {AlreadyDone, NotDue, Terms, TooLate, Unauthorized} from "../interfaces/Types.sol";
import {Curve, IdentityKey, Point} from "../lib/Curve.sol";
import {Policy} from "../Policy.sol";
import {SameLogProof} from "../proofs/SameLogProof.sol";
import {Ticket} from "../proofs/Ticket.sol";
import {Cloned} from "../registry/Cloned.sol";

/// @title The half of `Pool` that registers candidates and seats the lowest VRF outputs.
/// @dev Members send their own transactions: a ticket names an address and not a key, so only the sender
/// shows that the two belong together.
abstract contract Draw is Cloned {
    using SameLogProof for SameLogProof.Statement;

    enum Stage {
        Registering,
        Seeding,
        Revealing,
        Dealing,
        Disputing,
        Ready,
        Failed
    }

    struct Candidate {
        Point key;
        // Zero until revealed.
        bytes32 output;
    }

    /// @notice The campaign that this pool serves.
    Policy public policy;
    /// @notice The pool's present stage. Only `advance` changes it.
    Stage public stage;
    /// @notice The last second of the present stage's window.
    uint256 public stageEnd;
    /// @notice The oracle's seed for the draw; zero until the seeding stage is over.
    bytes32 public seed;
    /// @notice The number of candidates.
    uint256 public registered;
    /// @notice The number of candidates that have revealed their output.
    uint256 public revealed;

    uint8 internal _threshold;
    uint8 private _size;
    uint32 private _window;
    bool private _ticketed;
    ISeedOracle private _oracle;
    mapping(address member => Candidate) internal _candidates;
    mapping(bytes32 keyHash => bool) private _keyTaken;
    // Seat numbers count from 1: seat s is `_seats[s − 1]`.
    address[] internal _seats;

    event StageEntered(Stage stage, uint256 stageEnd);
    event Registered(address indexed member, Point key);
    event Revealed(address indexed member, bytes32 output);

    /// @notice The pool is not at a stage that allows this call. Check it with `themis status`.
    error WrongStage(Stage stage);
    /// @notice This key is already registered. Use a key of your own.
    error KeyTaken();

    /// @notice Enters the caller in the draw, with a key whose secret it proves to know.
    /// @param ticket Ignored where the campaign requires no tickets.
    function register(Point calldata key, bytes calldata proof, Point calldata ticket) external {
        _requireWindow(Stage.Registering);
        require(_candidates[msg.sender].key.isIdentity(), AlreadyDone());
        require(!key.isIdentity(), IdentityKey());
        bytes32 keyHash = keccak256(abi.encode(key));
        require(!_keyTaken[keyHash], KeyTaken());
        SameLogProof.single("register", abi.encode(policy, msg.sender), Curve.generator(), key)
            .verify(proof, GENERATORS);
        if (_ticketed) {
            Point memory message = Ticket.message(address(policy), Ticket.Kind.Pool, msg.sender);
            uint256[4] memory issuerKey = policy.ticketKey(Ticket.Kind.Pool);
            // Under the zero key, the identity would pass for anyone's ticket.
            require(issuerKey[0] | issuerKey[1] | issuerKey[2] | issuerKey[3] != 0, NotDue());
            Ticket.verify(issuerKey, message, ticket);
        }
        _keyTaken[keyHash] = true;
        _candidates[msg.sender].key = key;
        ++registered;
        emit Registered(msg.sender, key);
    }

    /// @notice Reveals the caller's VRF output, and seats it while that is among the lowest.
    /// @param gamma Γ = z·hashToCurve(campaign, seed).
    function reveal(Point calldata gamma, bytes calldata proof) external {
        _requireWindow(Stage.Revealing);
        Candidate storage c = _candidates[msg.sender];
        require(!c.key.isIdentity(), Unauthorized(msg.sender));
        require(c.output == 0, AlreadyDone());
        Point memory base = Curve.hashToCurve("themis/draw", abi.encode(block.chainid, policy, seed));
        SameLogProof.single("draw", abi.encode(policy, msg.sender), Curve.generator(), c.key)
            .also(base, gamma).verify(proof, GENERATORS);
        c.output = keccak256(abi.encode(gamma));
        ++revealed;
        emit Revealed(msg.sender, c.output);
        _seat(msg.sender, c.output);
    }

    /// @notice A candidate's key and VRF output; each is zero until it is given.
    function candidate(address member) external view returns (Candidate memory) {
        return _candidates[member];
    }

    /// @notice The members in seat order. Final once the reveal stage is over.
    function seats() external view returns (address[] memory) {
        return _seats;
    }

    function _initializeDraw(Terms calldata terms, Policy policy_) internal {
        policy = policy_;
        (_threshold, _size) = (terms.threshold, terms.poolSize);
        (_window, stageEnd) = (terms.schedule.poolWindow, terms.schedule.registerBy);
        _ticketed = terms.issuer != address(0);
        _oracle = ISeedOracle(terms.seedOracle);
    }

    /// @dev The transitions out of Registering, Seeding and Revealing. There is no second draw.
    function _advanceDraw() internal {
        uint256 quorum = 2 * uint256(_threshold) - 1;
        if (stage == Stage.Registering) {
            require(block.timestamp > stageEnd, NotDue());
            if (registered < quorum) return _enter(Stage.Failed);
            _enter(Stage.Seeding);
            _oracle.request();
        } else if (stage == Stage.Seeding) {
            (ISeedOracle.Status status, bytes32 value) = _oracle.seedOf(address(this));
            require(status != ISeedOracle.Status.Pending, NotDue());
            seed = value;
            _enter(status == ISeedOracle.Status.Ready ? Stage.Revealing : Stage.Failed);
        } else {
            require(revealed == registered || block.timestamp > stageEnd, NotDue());
            _enter(_seats.length >= quorum ? Stage.Dealing : Stage.Failed);
        }
    }

    function _enter(Stage next) internal {
        (stage, stageEnd) = (next, block.timestamp + _window);
        emit StageEntered(next, stageEnd);
    }

    function _requireWindow(Stage expected) internal view {
        require(stage == expected, WrongStage(stage));
        require(block.timestamp <= stageEnd, TooLate());
    }

    function _callerSeat() internal view returns (uint256) {
        for (uint256 i = 0; i < _seats.length; ++i) {
            if (_seats[i] == msg.sender) return i + 1;
        }
        revert Unauthorized(msg.sender);
    }

    /// @dev Takes a free seat, or that of the highest output if this one is lower.
    function _seat(address member, bytes32 output) private {
        if (_seats.length < _size) return _seats.push(member);
        uint256 worst = 0;
        bytes32 highest = 0;
        for (uint256 i = 0; i < _seats.length; ++i) {
            bytes32 seated = _candidates[_seats[i]].output;
            if (seated > highest) (worst, highest) = (i, seated);
        }
        if (output < highest) _seats[worst] = member;
    }
}
