// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch} from "../lib/Batch.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Words} from "../lib/Words.sol";
import {ClaimStatement, SharedScalars} from "./ClaimProof.sol";

/// @title (C, C′) is the committed prices applied to one claim.
/// @dev Layout: C, C′, three announcements; p̂_0…p̂_(N−1), β̂, ρ̂.
/// See docs/wire-format.md, "Other proofs with layouts of their own": `aggregate`.
library AggregateProof {
    using Words for bytes;

    uint256 internal constant C = 0;
    uint256 internal constant C_PRIME = 2;
    uint256 private constant ANNOUNCEMENTS = 4;
    uint256 private constant RESPONSES = 10;
    // Counted from the first announcement, which is that of P.
    uint256 private constant C_ANNOUNCEMENT = 2;
    uint256 private constant C_PRIME_ANNOUNCEMENT = 4;
    // Counted from β̂, which follows the p̂ᵢ.
    uint256 private constant RHO = 1;
    uint256 private constant TAIL_WORDS = 2;

    /// @return prices The p̂ᵢ. Pass them and `shared` to `ClaimProof.check`, which decodes them and adds their sums.
    function check(
        ClaimStatement memory s,
        Batch memory batch,
        SharedScalars memory shared,
        bytes32 claimDigest,
        bytes calldata proof
    ) internal view returns (bytes calldata prices) {
        proof.requireLength(RESPONSES + s.slots + TAIL_WORDS);
        Transcript t = Transcripts.start("aggregate").absorb(abi.encode(s));
        t = t.absorbDigest(claimDigest);
        t = t.absorbCalldata(proof.slice(0, RESPONSES));
        Scalar c = t.challenge();
        prices = proof.slice(RESPONSES, s.slots);
        Scalar beta = proof.scalar(RESPONSES + s.slots);
        Scalar rho = proof.scalar(RESPONSES + s.slots + RHO);

        // P = Σ pᵢ·Hᵢ + β·J
        Scalar w = batch.equation(proof.point(ANNOUNCEMENTS));
        shared.prices = shared.prices - w * c;
        shared.slots.pricesOnBases = w;
        batch.addJ(w * beta);

        // C − P = ρ·G − β·J
        w = batch.equation(proof.point(ANNOUNCEMENTS + C_ANNOUNCEMENT), c, proof.point(C));
        shared.prices = shared.prices + w * c;
        batch.addG(w * rho);
        batch.addJ(-(w * beta));

        // C′ = Σ pᵢ·Bᵢ + ρ·U
        w = batch.equation(proof.point(ANNOUNCEMENTS + C_PRIME_ANNOUNCEMENT), c, proof.point(C_PRIME));
        shared.slots.pricesOnCiphertexts = w;
        shared.key = w * rho;
    }
}
