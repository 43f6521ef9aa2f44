// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {Signatures} from "../lib/Signatures.sol";
import {Tokens} from "../lib/Tokens.sol";
import {Accounts} from "./Accounts.sol";

/// @title Plain tokens go out.
/// @dev Tokens are never pushed: an ending credits them, and each party withdraws its own.
abstract contract Withdrawals is Accounts {
    using Tokens for IERC20;

    bytes32 private constant WITHDRAWAL_TYPE = keccak256("Withdrawal(address owner,address recipient)");

    event Withdrawn(address indexed owner, address recipient, uint256 amount);

    /// @notice The fund owes this address nothing, or not yet.
    error NothingOwed();

    /// @notice Pays all that the caller is owed to `recipient`.
    function withdraw(address recipient) external nonReentrant {
        _withdraw(msg.sender, recipient);
    }

    /// @notice `withdraw` for an owner without gas. Anyone may relay it.
    /// @dev A fund credits everything at one moment, so a replay finds nothing.
    /// @param signature The owner's `Withdrawal`, which names the recipient.
    function withdrawFor(address owner, address recipient, bytes calldata signature) external nonReentrant {
        Signatures.requireSigned(owner, keccak256(abi.encode(WITHDRAWAL_TYPE, owner, recipient)), signature);
        _withdraw(owner, recipient);
    }

    /// @notice The plain tokens that `owner` can withdraw now.
    function owed(address owner) public view virtual returns (uint256) {
        return _credit[owner];
    }

    function _clearOwed(address owner) internal virtual {
        delete _credit[owner];
    }

    function _withdraw(address owner, address recipient) private {
        uint256 amount = owed(owner);
        require(amount > 0, NothingOwed());
        _clearOwed(owner);
        emit Withdrawn(owner, recipient, amount);
        token.pay(recipient, amount);
    }
}
