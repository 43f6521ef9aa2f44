// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IRegistry} from "../interfaces/IRegistry.sol";
import {AlreadyDone} from "../interfaces/Types.sol";
import {Generators} from "../lib/Generators.sol";

/// @title Code that the registry clones (EIP-1167) and initialises in one transaction.
abstract contract Cloned {
    /// @notice The source of J and H_0 … H_511.
    Generators public immutable GENERATORS;

    /// @notice The registry that made this clone. An implementation names itself.
    IRegistry public registry;

    constructor(Generators generators) {
        GENERATORS = generators;
        // The implementation itself can never be initialised.
        registry = IRegistry(address(this));
    }

    function _adoptRegistry() internal {
        require(address(registry) == address(0), AlreadyDone());
        registry = IRegistry(msg.sender);
    }
}
