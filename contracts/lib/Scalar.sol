// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

/// @dev The order of G1 of alt_bn128.
uint256 constant ORDER = 0x30644e72e131a029b85045b68181585d2833e84879b9709143e1f593f0000001;

/// @dev An integer below `ORDER`. Its operators work modulo `ORDER`.
type Scalar is uint256;

using {plus as +, minus as -, negate as -, times as *, same as ==} for Scalar global;

/// @dev `ORDER` is odd, so the `|` changes nothing. It hides the value from the optimiser, which would otherwise
/// copy it from the code in each round of a loop instead of keeping it on the stack.
function loopOrder() pure returns (uint256) {
    return ORDER | (msg.data.length & 1);
}

function toScalar(uint256 value) pure returns (Scalar) {
    return Scalar.wrap(value % ORDER);
}

/// @dev By Fermat's little theorem.
function inverseOf(Scalar a) view returns (Scalar) {
    return Scalar.wrap(Math.modExp(Scalar.unwrap(a), ORDER - 2, ORDER));
}

function plus(Scalar a, Scalar b) pure returns (Scalar) {
    return Scalar.wrap(addmod(Scalar.unwrap(a), Scalar.unwrap(b), ORDER));
}

function minus(Scalar a, Scalar b) pure returns (Scalar) {
    return plus(a, negate(b));
}

function negate(Scalar a) pure returns (Scalar) {
    return Scalar.wrap(mulmod(Scalar.unwrap(a), ORDER - 1, ORDER));
}

function times(Scalar a, Scalar b) pure returns (Scalar) {
    return Scalar.wrap(mulmod(Scalar.unwrap(a), Scalar.unwrap(b), ORDER));
}

function same(Scalar a, Scalar b) pure returns (bool) {
    return Scalar.unwrap(a) == Scalar.unwrap(b);
}
