// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch} from "./Batch.sol";
import {ORDER, Scalar} from "./Scalar.sol";
import {InvalidScalar} from "./Words.sol";

/// @dev The factors of the sums over slots in a claim's and its aggregate's equations.
struct SlotTerms {
    // The loop's own: this struct's address and `ORDER`. Reloading both in each round keeps the
    // optimiser from hoisting the fields' addresses onto the stack, where they do not fit.
    uint256 self;
    uint256 order;
    Scalar countsOnBases; // Σ x̂ᵢ·Hᵢ
    Scalar pricesOnBases; // Σ p̂ᵢ·Hᵢ
    Scalar powersOnBases; // Σ yⁱ·Hᵢ
    Scalar pricesOnCiphertexts; // Σ p̂ᵢ·Bᵢ
    Scalar powersOnCiphertexts; // Σ yⁱ·Bᵢ
    Scalar y;
    // Results: Σ yⁱ·x̂ᵢ and Σ x̂ᵢ.
    Scalar weightedCounts;
    Scalar counts;
}

using SlotPass for SlotTerms global;

/// @title One pass over the slots instead of one for each sum.
library SlotPass {
    // Byte offsets of the fields of `SlotTerms`.
    uint256 private constant ORDER_AT = 0x20;
    uint256 private constant COUNTS_ON_BASES_AT = 0x40;
    uint256 private constant PRICES_ON_BASES_AT = 0x60;
    uint256 private constant POWERS_ON_BASES_AT = 0x80;
    uint256 private constant PRICES_ON_CIPHERTEXTS_AT = 0xa0;
    uint256 private constant POWERS_ON_CIPHERTEXTS_AT = 0xc0;
    uint256 private constant Y_AT = 0xe0;
    uint256 private constant WEIGHTED_COUNTS_AT = 0x100;
    uint256 private constant COUNTS_AT = 0x120;

    /// @dev Adds the five sums to the batch, and checks that `counts` and `prices` are reduced. Without prices,
    /// their factors must be zero.
    function addTo(
        SlotTerms memory t,
        Batch memory batch,
        bytes calldata ciphertexts,
        bytes calldata counts,
        bytes calldata prices
    ) internal view {
        Scalar[] memory factors = new Scalar[](counts.length / 32);
        require(_gather(t, batch.h, factors, counts, prices.length == 0 ? counts : prices), InvalidScalar());
        batch.addAll(ciphertexts, factors);
    }

    /// @dev Three values below q < 2^254 add without overflow. A factor of Bᵢ is left below 2q: the precompile
    /// takes any 256-bit scalar.
    function _gather(
        SlotTerms memory t,
        Scalar[] memory h,
        Scalar[] memory b,
        bytes calldata counts,
        bytes calldata prices
    ) private pure returns (bool reduced) {
        if (counts.length == 0) return true; // An early return keeps the loop from being inlined.
        assert(b.length <= h.length && prices.length == counts.length);
        t.order = ORDER;
        assembly ("memory-safe") {
            mstore(t, t)
            let power := 1
            // From here on these three are distances from the count in hand.
            h := sub(add(h, 0x20), counts.offset)
            b := sub(add(b, 0x20), counts.offset)
            let price := sub(prices.offset, counts.offset)
            let end := add(counts.offset, counts.length)
            let here := counts.offset
            for {} lt(here, end) { here := add(here, 0x20) } {
                t := mload(t)
                let q := mload(add(t, ORDER_AT))
                let x := calldataload(here)
                if iszero(lt(x, q)) { break }
                mstore(add(t, COUNTS_AT), addmod(mload(add(t, COUNTS_AT)), x, q))
                mstore(
                    add(t, WEIGHTED_COUNTS_AT),
                    addmod(mload(add(t, WEIGHTED_COUNTS_AT)), mulmod(x, power, q), q)
                )
                let onBase := mulmod(x, mload(add(t, COUNTS_ON_BASES_AT)), q)
                x := calldataload(add(price, here))
                if iszero(lt(x, q)) { break }
                onBase := add(onBase, mulmod(x, mload(add(t, PRICES_ON_BASES_AT)), q))
                x := mulmod(x, mload(add(t, PRICES_ON_CIPHERTEXTS_AT)), q)
                mstore(add(b, here), add(x, mulmod(power, mload(add(t, POWERS_ON_CIPHERTEXTS_AT)), q)))
                onBase := add(onBase, mulmod(power, mload(add(t, POWERS_ON_BASES_AT)), q))
                mstore(add(h, here), addmod(mload(add(h, here)), onBase, q))
                power := mulmod(power, mload(add(t, Y_AT)), q)
            }
            reduced := eq(here, end)
        }
    }
}
