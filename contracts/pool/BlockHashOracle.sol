// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ISeedOracle} from "../interfaces/ISeedOracle.sol";
import {AlreadyDone} from "../interfaces/Types.sol";

/// @title The hash of the block after the request. That block's proposer can bias it.
contract BlockHashOracle is ISeedOracle {
    uint256 private constant HASHES_KEPT = 256;

    /// @notice The block whose hash is the requester's seed; zero before its request.
    mapping(address requester => uint256) public seedBlock;

    /// @notice Makes the next block's hash the caller's seed, once.
    function request() external {
        // Zero marks "not requested"; nobody can steer a block number to it.
        // slither-disable-next-line incorrect-equality
        require(seedBlock[msg.sender] == 0, AlreadyDone());
        seedBlock[msg.sender] = block.number + 1;
    }

    /// @notice The seed of `requester`: ready for the 256 blocks after its block, and then expired.
    function seedOf(address requester) external view returns (Status, bytes32) {
        uint256 target = seedBlock[requester];
        // slither-disable-next-line incorrect-equality
        if (target == 0 || block.number <= target) return (Status.Pending, 0);
        if (block.number > target + HASHES_KEPT) return (Status.Expired, 0);
        return (Status.Ready, blockhash(target));
    }
}
