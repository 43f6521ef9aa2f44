// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title A worthless 18-decimal token that anyone can mint, for local chains.
contract TestToken is ERC20 {
    constructor() ERC20("THEMIS test token", "TEST") {}

    /// @notice Creates `amount` base units for `recipient`. Anyone may.
    function mint(address recipient, uint256 amount) external {
        _mint(recipient, amount);
    }
}
