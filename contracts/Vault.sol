// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC1271} from "@openzeppelin/contracts/interfaces/IERC1271.sol";
import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Unauthorized} from "./interfaces/Types.sol";
import {Point} from "./lib/Curve.sol";
import {Generators} from "./lib/Generators.sol";
import {InvalidSignature, Signatures} from "./lib/Signatures.sol";
import {Tokens} from "./lib/Tokens.sol";
import {Input, JoinSplitProof, Operation, Output} from "./proofs/JoinSplitProof.sol";
import {Cloned} from "./registry/Cloned.sol";

struct Note {
    address owner;
    // v·G + w·J, with v < 2^128 in token base units.
    Point commitment;
}

/// @title Confidential notes, backed by one ERC-20 token.
/// @dev Assumes that the token's balances change only by transfers. Tokens sent here directly back no note.
contract Vault is Cloned, ReentrancyGuardTransient {
    using Tokens for IERC20;

    uint256 private constant MAX_INPUTS = 16;
    uint256 private constant MAX_OUTPUTS = 2;
    uint256 private constant MAX_MEMO_BYTES = 256;
    bytes32 private constant JOIN_SPLIT_TYPE = keccak256(
        "JoinSplit(uint256[] notes,uint256 amountIn,uint256 amountOut,address party,bytes32 operation)"
    );

    /// @notice The token that backs the notes.
    IERC20 public token;
    /// @notice The tokens that back the notes, counted here and not read from the token.
    uint128 public holdings;
    /// @notice The number of notes ever created, which is the next note's id.
    uint128 public noteCount;
    /// @notice keccak256(owner, commitment) of an unspent note; otherwise zero.
    mapping(uint256 id => bytes32) public noteHash;
    /// @notice True for a fund that has settled into this vault, and so may mint.
    mapping(address fund => bool) public hasPaidIn;

    event FundPaidIn(address indexed fund, uint256 amount);
    event NoteMinted(uint256 id, address indexed owner, address indexed fund, Point commitment);
    event NoteCreated(uint256 id, address owner, Point commitment, bytes memo);
    event NoteSpent(uint256 indexed id);
    event Deposited(address indexed payer, uint256 amount);
    event Withdrawn(address indexed recipient, uint256 amount);

    /// @notice An operation takes up to 16 signed inputs and 2 outputs with owners and memos of up to 256 bytes, and pays in or out but not both.
    error InvalidOperation();
    /// @notice This note does not exist or is already spent. Refresh the wallet's notes.
    error UnknownNote(uint256 id);
    /// @notice The vault would hold 2^128 base units or more. Deposit less.
    error VaultFull();

    constructor(Generators generators) Cloned(generators) {}

    /// @notice Called once by the registry, in the transaction that creates the vault.
    function initialize(address token_) external {
        _adoptRegistry();
        token = IERC20(token_);
    }

    /// @notice Deposit, transfer, merge or withdraw. Only a deposit depends on who sends it.
    /// @param signatures One for each input, by its owner.
    function joinSplit(Operation calldata op, bytes calldata proof, bytes[] calldata signatures)
        external
        nonReentrant
    {
        require(op.inputs.length <= MAX_INPUTS && op.outputs.length <= MAX_OUTPUTS, InvalidOperation());
        require(signatures.length == op.inputs.length, InvalidOperation());
        require(op.amountIn == 0 || op.amountOut == 0, InvalidOperation());
        require(op.inputs.length > 0 || op.amountIn > 0, InvalidOperation());
        require(op.amountIn == 0 || op.party == msg.sender, Unauthorized(msg.sender));

        uint256[] memory ids = new uint256[](op.inputs.length);
        for (uint256 i = 0; i < ids.length; ++i) {
            ids[i] = _spend(op.inputs[i]);
        }
        bytes32 operation = JoinSplitProof.verify(op, proof, GENERATORS);
        bytes32 notes = keccak256(abi.encodePacked(ids));
        bytes32 digest = Signatures.typedDigest(
            keccak256(abi.encode(JOIN_SPLIT_TYPE, notes, op.amountIn, op.amountOut, op.party, operation))
        );
        for (uint256 i = 0; i < ids.length; ++i) {
            require(_isApproved(op.inputs[i].owner, digest, signatures[i]), InvalidSignature());
        }
        for (uint256 i = 0; i < op.outputs.length; ++i) {
            Output calldata output = op.outputs[i];
            require(output.memo.length <= MAX_MEMO_BYTES, InvalidOperation());
            uint256 id = noteCount++;
            _create(id, output.owner, output.commitment);
            emit NoteCreated(id, output.owner, output.commitment, output.memo);
        }

        if (op.amountIn > 0) {
            emit Deposited(msg.sender, op.amountIn);
            _takeIn(op.amountIn);
        } else if (op.amountOut > 0) {
            holdings -= op.amountOut;
            emit Withdrawn(op.party, op.amountOut);
            token.pay(op.party, op.amountOut);
        }
    }

    /// @notice A settling fund pays in everything that its notes will be worth.
    function payIn(uint256 amount) external nonReentrant {
        require(registry.vaultOfFund(msg.sender) == address(this), Unauthorized(msg.sender));
        hasPaidIn[msg.sender] = true;
        emit FundPaidIn(msg.sender, amount);
        _takeIn(amount);
    }

    /// @notice Rewards and refunds. The fund has verified that they add up to what it paid in.
    function mint(Note[] calldata notes) external nonReentrant {
        require(hasPaidIn[msg.sender], Unauthorized(msg.sender));
        uint128 id = noteCount;
        for (uint256 i = 0; i < notes.length; ++i) {
            _create(id, notes[i].owner, notes[i].commitment);
            emit NoteMinted(id++, notes[i].owner, msg.sender, notes[i].commitment);
        }
        noteCount = id;
    }

    function _spend(Input calldata input) private returns (uint256) {
        require(
            noteHash[input.id] == keccak256(abi.encode(input.owner, input.commitment)), UnknownNote(input.id)
        );
        delete noteHash[input.id];
        emit NoteSpent(input.id);
        return input.id;
    }

    function _create(uint256 id, address owner, Point calldata commitment) private {
        require(owner != address(0), InvalidOperation());
        noteHash[id] = keccak256(abi.encode(owner, commitment));
    }

    function _takeIn(uint256 amount) private {
        require(holdings + amount <= type(uint128).max, VaultFull());
        // forge-lint: disable-next-line(unsafe-typecast)
        holdings += uint128(amount);
        token.pullFromCaller(amount);
    }

    /// @dev An advertiser may be a contract (ERC-1271), and must be able to spend its refund.
    function _isApproved(address owner, bytes32 digest, bytes calldata signature)
        private
        view
        returns (bool)
    {
        if (Signatures.isSigned(owner, digest, signature)) return true;
        return owner.code.length > 0
            && IERC1271(owner).isValidSignature(digest, signature) == IERC1271.isValidSignature.selector;
    }
}
