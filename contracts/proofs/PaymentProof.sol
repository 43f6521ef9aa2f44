// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Words} from "../lib/Words.sol";

/// @dev A user's reward v, encrypted: C′ − s·C = v·G, where U = s·G.
struct Aggregate {
    Point key;
    Point c;
    Point cPrime;
}

/// @dev What a payment request and a complaint are about.
struct RewardStatement {
    bytes32 parameters;
    address payout;
    Aggregate aggregate;
}

/// @title W commits to the reward that the aggregate encrypts.
/// @dev Layout: W, three announcements; ŝ, v̂, ŵ.
/// See docs/wire-format.md, "Other proofs with layouts of their own": `payment`.
library PaymentProof {
    using Words for bytes;

    uint256 private constant W = 0;
    uint256 private constant KEY_ANNOUNCEMENT = 2;
    uint256 private constant REWARD_ANNOUNCEMENT = 4;
    uint256 private constant W_ANNOUNCEMENT = 6;
    uint256 private constant RESPONSES = 8;
    uint256 private constant KEY_RESPONSE = 8;
    uint256 private constant REWARD_RESPONSE = 9;
    uint256 private constant BLINDING_RESPONSE = 10;
    uint256 private constant WORDS = 11;

    function verify(RewardStatement memory s, bytes calldata proof, Generators generators)
        internal
        view
        returns (Point memory commitment)
    {
        proof.requireLength(WORDS);
        Batch memory batch = Batches.start(generators, abi.encode(s), proof.digest(), 0, 0);
        Transcript t = Transcripts.start("payment").absorb(abi.encode(s));
        t = t.absorbCalldata(proof.slice(0, RESPONSES));
        Scalar c = t.challenge();
        Scalar key = proof.scalar(KEY_RESPONSE);
        Scalar reward = proof.scalar(REWARD_RESPONSE);
        commitment = proof.point(W);

        // U = s·G
        Scalar w = batch.equation(proof.point(KEY_ANNOUNCEMENT), c, s.aggregate.key);
        batch.addG(w * key);

        // C′ = v·G + s·C
        w = batch.equation(proof.point(REWARD_ANNOUNCEMENT), c, s.aggregate.cPrime);
        batch.addG(w * reward);
        batch.add(s.aggregate.c, w * key);

        // W = v·G + w·J
        w = batch.equation(proof.point(W_ANNOUNCEMENT), c, commitment);
        batch.addG(w * reward);
        batch.addJ(w * proof.scalar(BLINDING_RESPONSE));

        batch.finish();
    }
}
