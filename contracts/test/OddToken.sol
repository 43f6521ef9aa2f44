// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title A token that can take a fee, return nothing, call back, or block an address, cheaply or not.
contract OddToken {
    mapping(address owner => uint256) public balanceOf;
    mapping(address owner => mapping(address spender => uint256)) public allowance;
    mapping(address owner => bool) public blocked;
    uint256 public fee;
    bool public silent;
    bool public burnsGas;
    bool public callbackSucceeded;
    /// @notice What the last callback returned or reverted with.
    bytes public callbackResult;

    address private _callee;
    bytes private _callback;

    error Blocked();

    function configure(uint256 fee_, bool silent_) external {
        (fee, silent) = (fee_, silent_);
    }

    function setBlocked(address owner, bool value) external {
        blocked[owner] = value;
    }

    /// @notice A blocked transfer then uses up all its gas, as `assert` did before Solidity 0.8.
    function setBurnsGas(bool value) external {
        burnsGas = value;
    }

    /// @notice Makes this call once, in the middle of the next transfer.
    function setCallback(address callee, bytes calldata data) external {
        (_callee, _callback) = (callee, data);
    }

    function mint(address recipient, uint256 amount) external {
        balanceOf[recipient] += amount;
    }

    function approve(address spender, uint256 amount) external returns (bool) {
        allowance[msg.sender][spender] = amount;
        return _answer();
    }

    function transfer(address recipient, uint256 amount) external returns (bool) {
        return _move(msg.sender, recipient, amount);
    }

    function transferFrom(address owner, address recipient, uint256 amount) external returns (bool) {
        allowance[owner][msg.sender] -= amount;
        return _move(owner, recipient, amount);
    }

    function _move(address owner, address recipient, uint256 amount) private returns (bool) {
        if (blocked[owner] || blocked[recipient]) _refuse();
        balanceOf[owner] -= amount;
        balanceOf[recipient] += amount - fee;
        address callee = _callee;
        if (callee != address(0)) {
            delete _callee;
            (callbackSucceeded, callbackResult) = callee.call(_callback);
        }
        return _answer();
    }

    function _refuse() private view {
        require(burnsGas, Blocked());
        assembly ("memory-safe") {
            invalid()
        }
    }

    function _answer() private view returns (bool) {
        if (silent) {
            assembly ("memory-safe") {
                return(0, 0)
            }
        }
        return true;
    }
}
