// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/// @notice Exercises the Python chain layer: immutables, structs, events, errors and calldata.
contract ChainProbe {
    struct Entry {
        address who;
        uint256 value;
    }

    address public immutable OWNER;
    uint256 public immutable LIMIT;
    uint256 public total;
    Entry[] private _entries;

    event Added(address indexed who, uint256 indexed value, uint256 total);
    event Noted(string indexed topic, bytes data);

    /// @notice The total would pass the limit.
    error LimitPassed(uint256 total, uint256 limit);
    error NotDocumented();

    constructor(uint256 limit) {
        OWNER = msg.sender;
        LIMIT = limit;
    }

    function add(uint256 value) external returns (uint256) {
        total += value;
        if (total > LIMIT) revert LimitPassed(total, LIMIT);
        _entries.push(Entry({who: msg.sender, value: value}));
        emit Added(msg.sender, value, total);
        return total;
    }

    function note(string calldata topic, bytes calldata data) external {
        emit Noted(topic, data);
    }

    function entries() external view returns (Entry[] memory) {
        return _entries;
    }

    /// @notice Forwards a call, so that tests can reach precompiles and nest frames.
    function forward(address target, bytes calldata input) external view returns (bool, bytes memory) {
        return target.staticcall{gas: 1_000_000}(input);
    }

    /// @notice Does nothing with its calldata, so that the EIP-7623 floor sets its cost.
    function ignore(bytes calldata) external pure {}

    function burn(uint256 gas) external view {
        uint256 start = gasleft();
        while (start - gasleft() < gas) {
            (bool ok,) = address(7).staticcall("");
            require(ok);
        }
    }

    function fail(uint256 kind) external pure {
        if (kind == 0) revert NotDocumented();
        if (kind == 1) revert("plain reason");
        assert(kind != 2);
        revert();
    }
}
