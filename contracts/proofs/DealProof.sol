// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Curve, IdentityKey, Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Words} from "../lib/Words.sol";
import {SameLogProof} from "./SameLogProof.sol";

/// @title A dealer knows its constant term, and its ephemeral key.
/// @dev The first stops a rogue pool key. The second stops a dealer from using disputes to have members
/// multiply a point of its choice by their keys.
/// Layout: k commitments, the ephemeral key, an encrypted share a seat, the two proofs.
/// See docs/wire-format.md, "Same-logarithm proofs": `deal-constant`, `deal-ephemeral`.
library DealProof {
    using Words for bytes;
    using SameLogProof for SameLogProof.Statement;

    struct Statement {
        address campaign;
        uint256 seat;
        uint256 threshold;
        uint256 seats;
    }

    uint256 private constant CONSTANT_TERM = 0;
    uint256 internal constant COMMITMENT_WORDS = 2;
    uint256 private constant KEY_WORDS = 2;
    // Counted from the ephemeral key: seat s's share is at `SEAT_SHARES + s`, and seats count from 1.
    uint256 internal constant SEAT_SHARES = 1;

    function verify(Statement memory s, bytes calldata deal, Generators generators) internal view {
        uint256 proofs = COMMITMENT_WORDS * s.threshold + KEY_WORDS + s.seats;
        uint256 size = SameLogProof.SINGLE_WORDS;
        deal.requireLength(proofs + 2 * size);
        // Decoding the shares and adding the commitments is what validates them.
        // slither-disable-next-line unused-return
        deal.scalars(COMMITMENT_WORDS * s.threshold + KEY_WORDS, s.seats);
        for (uint256 i = 1; i < s.threshold; ++i) {
            // slither-disable-next-line unused-return
            deal.point(COMMITMENT_WORDS * i).add(Curve.generator());
        }
        Point memory constantTerm = deal.point(CONSTANT_TERM);
        Point memory ephemeralKey = deal.point(COMMITMENT_WORDS * s.threshold);
        require(!constantTerm.isIdentity(), IdentityKey());
        require(!ephemeralKey.isIdentity(), IdentityKey());

        Batch memory batch = Batches.start(generators, abi.encode(s), deal.digest(), 0, 0);
        bytes memory context = abi.encode(s, deal.slice(0, proofs).digest());
        Point memory g = Curve.generator();
        SameLogProof.single("deal-constant", context, g, constantTerm).check(batch, deal.slice(proofs, size));
        SameLogProof.single("deal-ephemeral", context, g, ephemeralKey)
            .check(batch, deal.slice(proofs + size, size));
        batch.finish();
    }
}
