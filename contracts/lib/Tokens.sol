// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";

/// @notice The token delivered less than was sent. Tokens that take a fee cannot be used.
error TokenDeliveredLess();

/// @notice Tokens sent to the zero address or to this contract would be lost. Name another recipient.
error InvalidRecipient();

library Tokens {
    /// @dev Takes `amount` from the caller and measures it. Call it under a reentrancy guard.
    function pullFromCaller(IERC20 token, uint256 amount) internal {
        if (amount == 0) return;
        uint256 held = token.balanceOf(address(this));
        SafeERC20.safeTransferFrom(token, msg.sender, address(this), amount);
        require(token.balanceOf(address(this)) >= held + amount, TokenDeliveredLess());
    }

    function pay(IERC20 token, address recipient, uint256 amount) internal {
        require(recipient != address(0) && recipient != address(this), InvalidRecipient());
        SafeERC20.safeTransfer(token, recipient, amount);
    }
}
