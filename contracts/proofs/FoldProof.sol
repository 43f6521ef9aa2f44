// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches, InvalidProof} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {RangeProducts} from "../lib/RangeProducts.sol";
import {Scalar, toScalar} from "../lib/Scalar.sol";
import {Transcript, Transcripts} from "../lib/Transcript.sol";
import {Vectors} from "../lib/Vectors.sol";
import {Words} from "../lib/Words.sol";
import {ClaimBatch} from "./ClaimBatch.sol";
import {ClaimProof} from "./ClaimProof.sol";
import {FoldStatement, Head} from "./Head.sol";
import {RangeCheck} from "./RangeCheck.sol";
import {Sumcheck} from "./Sumcheck.sol";
import {InvalidTicket, Ticket} from "./Ticket.sol";

/// @title Every head of a batch is of counts within the limits, and its W commits to their reward.
/// @dev Layout: W_0…W_(k−1); the sumcheck's rounds; ū(x_0)…ū(x_(N−1)), ū(e_0)…ū(e_3), ū(ρ_1)…ū(ρ_(Δ−1)), ū(w),
/// ū(b), ū(s), ū(r); five announcements; p̂_0…p̂_(N−1), β̂, κ̂, η̂.
/// See docs/wire-format.md, "Fold".
library FoldProof {
    using Words for bytes;
    using Vectors for bytes;
    using Vectors for Scalar[];

    /// @dev What one unit of α_j adds to the factor of each of a claim's points.
    struct Factors {
        Scalar countsSide; // V + z·A_V
        Scalar digitsSide; // D + z·A_D
        Scalar escrowSide; // Σ yˡ·R_l + z·A_R
        Scalar rewardSide; // Z + z·A_Z
        Scalar keySide; // Z − W
        Scalar counts; // V
        Scalar shift; // F
    }

    struct State {
        address campaign;
        uint256 claims;
        uint256 degree;
        bool ticketed;
        Batch batch;
        Transcript summaries;
        Scalar lambda;
        Scalar[] challenges;
        Scalar c;
        Factors factors;
        // Π (ūᵢ − t) for each ranged response.
        Scalar[] products;
        // Over the claims so far: λʲ, Σ α_j, Σ λʲ·Σ t_n·zⁿ, and g(Ȳ, ū).
        Scalar power;
        Scalar alphas;
        Scalar claimed;
        Scalar folded;
        Point ticketMessages;
        Point ticketSignatures;
    }

    uint256 private constant UNUSED_DIGITS = 4;
    // Counted from ū(w), which follows the ū(ρ_n).
    uint256 private constant B_RESPONSE = 1;
    uint256 private constant S_RESPONSE = 2;
    uint256 private constant R_RESPONSE = 3;
    uint256 private constant FOLDED_TAIL = 4;
    // Counted from the first announcement, which is that of P.
    uint256 private constant K_ANNOUNCEMENT = 2;
    uint256 private constant F_ANNOUNCEMENT = 4;
    uint256 private constant W_ANNOUNCEMENT = 6;
    uint256 private constant Z_ANNOUNCEMENT = 8;
    uint256 private constant ANNOUNCEMENT_WORDS = 10;
    // Counted from β̂, which follows the p̂ᵢ.
    uint256 private constant KAPPA_RESPONSE = 1;
    uint256 private constant ETA_RESPONSE = 2;
    uint256 private constant SIGMA_TAIL = 3;

    /// @param ticketKey All zero where no ticket is required.
    /// @param ciphertexts ΣE_0…ΣE_15, then ΣB_0…ΣB_(N−1). Only the witnesses vouch for them.
    function verify(
        address campaign,
        FoldStatement memory s,
        uint256[4] memory ticketKey,
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata proof,
        Generators generators
    ) internal view {
        State memory self = _start(campaign, s, heads, ciphertexts, proof);
        self.ticketed = ticketKey[0] | ticketKey[1] | ticketKey[2] | ticketKey[3] != 0;
        // The challenge c covers all but the last responses.
        self.batch = Batches.start(
            generators, abi.encode(self.c, ticketKey), proof.digest(), 0, _bases(s.claim.slots, self.degree)
        );
        _check(self, s, heads, proof);
        self.batch.finish();
        if (self.ticketed) Ticket.verify(ticketKey, self.ticketMessages, self.ticketSignatures);
    }

    /// @dev Checks the lengths and draws every challenge of the fold.
    function _start(
        address campaign,
        FoldStatement memory s,
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata proof
    ) private view returns (State memory self) {
        self.campaign = campaign;
        self.claims = Head.count(heads, s.claim.maxPerAd);
        self.degree = Head.degree(s.claim.maxPerAd);
        self.challenges = new Scalar[](Sumcheck.roundCount(self.claims));
        self.summaries = Transcripts.startFor(campaign, "summary").absorb(abi.encode(s));
        self.power = Scalar.wrap(1);
        ciphertexts.requireLength(2 * (ClaimProof.CHUNKS + s.claim.slots));
        proof.requireLength(_announcementsAt(self, s) + ANNOUNCEMENT_WORDS + s.claim.slots + SIGMA_TAIL);

        Transcript t = Transcripts.startFor(campaign, "fold").absorb(abi.encode(s, self.claims));
        t = t.absorbCalldata(heads);
        t = t.absorbCalldata(ciphertexts);
        t = t.absorbCalldata(proof.slice(0, 2 * self.claims));
        self.lambda = t.challenge();
        t = Sumcheck.draw(t, _rounds(self, proof), self.degree + 1, self.challenges);
        t = t.absorbCalldata(proof[32 * _foldedAt(self):32 * _announcementsAt(self, s)]);
        t = t.absorbCalldata(proof.slice(_announcementsAt(self, s), ANNOUNCEMENT_WORDS));
        self.c = t.challenge();
    }

    function _check(State memory self, FoldStatement memory s, bytes calldata heads, bytes calldata proof)
        private
        view
    {
        uint256 slots = s.claim.slots;
        bytes calldata folded = proof.scalars(_foldedAt(self), _announcementsAt(self, s) - _foldedAt(self));
        _openSummaries(self, folded, slots);
        _openPrices(self, s, folded, proof[32 * _announcementsAt(self, s):]);

        bytes calldata unused = folded.slice(slots, UNUSED_DIGITS);
        self.products = new Scalar[](slots + UNUSED_DIGITS);
        RangeProducts.writeEach(self.products, 0, folded.slice(0, slots), s.claim.maxPerAd);
        RangeProducts.writeEach(self.products, slots, unused, RangeCheck.DIGIT_MAX);
        _includeAll(self, heads, proof, folded.slice(slots + UNUSED_DIGITS, self.degree - 1));

        // g(Ȳ, ū) = the sumcheck's last value
        Scalar last = Sumcheck.lastValue(self.claimed, _rounds(self, proof), self.degree + 1, self.challenges);
        require(self.folded == last, InvalidProof());
        // Σ ū(xᵢ) + Σ 16ᵏ·ū(e_k) = maxInteractions·Σ α_j
        Scalar events = folded.slice(0, slots).evaluate(Scalar.wrap(1)) + unused.evaluate(RangeCheck.BASE);
        require(events == self.alphas * toScalar(s.claim.maxInteractions), InvalidProof());
    }

    /// @dev Adds the right sides of the wallets' equations. `_includeRow` adds the left ones.
    function _openSummaries(State memory self, bytes calldata folded, uint256 slots) private pure {
        Batch memory batch = self.batch;
        bytes calldata tail = folded[folded.length - 32 * FOLDED_TAIL:];

        // Σ α_j·(V_j + z_j·A_V,j) = Σ ū(xᵢ)·Hᵢ + ū(s)·J
        Scalar w = batch.weight();
        self.factors.countsSide = -w;
        _addCounts(batch, folded, slots, w);

        // Σ α_j·(D_j + z_j·A_D,j) = Σ ū(d_k)·H_k + ū(b)·J
        w = batch.weight();
        self.factors.digitsSide = -w;
        batch.h.addScaled(folded.slice(slots, UNUSED_DIGITS + self.degree), w);
        batch.addJ(w * tail.scalar(B_RESPONSE));

        // Σ α_j·(Σ y_jˡ·R_j,l + z_j·A_R,j) = ū(r)·G
        w = batch.weight();
        self.factors.escrowSide = -w;
        batch.addG(w * tail.scalar(R_RESPONSE));
    }

    /// @dev The same for the facilitator's equations.
    /// @param sigma Its announcements and responses.
    function _openPrices(
        State memory self,
        FoldStatement memory s,
        bytes calldata folded,
        bytes calldata sigma
    ) private view {
        Batch memory batch = self.batch;
        bytes calldata prices = sigma.scalars(ANNOUNCEMENT_WORDS, s.claim.slots);
        bytes calldata tail = sigma[sigma.length - 32 * SIGMA_TAIL:];

        // P = Σ pᵢ·Hᵢ + β·J
        Scalar w = batch.equation(sigma.point(0), self.c, s.claim.prices);
        batch.h.addScaled(prices, w);
        batch.addJ(w * tail.scalar(0));

        // K = κ·J
        w = batch.equation(sigma.point(K_ANNOUNCEMENT), self.c, s.priceKey);
        batch.addJ(w * tail.scalar(KAPPA_RESPONSE));

        // Σ α_j·F_j = η̄·G
        w = batch.equation(sigma.point(F_ANNOUNCEMENT));
        self.factors.shift = -(w * self.c);
        batch.addG(w * tail.scalar(ETA_RESPONSE));

        // Σ α_j·(Z_j − W_j) = κ·Σ α_j·V_j − η̄·J
        w = batch.equation(sigma.point(W_ANNOUNCEMENT));
        self.factors.keySide = -(w * self.c);
        self.factors.counts = w * tail.scalar(KAPPA_RESPONSE);
        batch.addJ(-(w * tail.scalar(ETA_RESPONSE)));

        // Σ α_j·(Z_j + z_j·A_Z,j) − ū(w)·J = (Σ pᵢ·ū(xᵢ))·G + κ·V̄
        w = batch.equation(sigma.point(Z_ANNOUNCEMENT));
        self.factors.rewardSide = -(w * self.c);
        batch.addJ(w * self.c * folded.scalar(folded.length / 32 - FOLDED_TAIL));
        batch.addG(w * prices.dot(folded));
        _addCounts(batch, folded, s.claim.slots, w * tail.scalar(KAPPA_RESPONSE));
    }

    /// @dev Adds factor·V̄, where V̄ = Σ ū(xᵢ)·Hᵢ + ū(s)·J.
    function _addCounts(Batch memory batch, bytes calldata folded, uint256 slots, Scalar factor)
        private
        pure
    {
        batch.h.addScaled(folded.slice(0, slots), factor);
        batch.addJ(factor * folded.scalar(folded.length / 32 - FOLDED_TAIL + S_RESPONSE));
    }

    /// @param pads The ū(ρ_n).
    function _includeAll(State memory self, bytes calldata heads, bytes calldata proof, bytes calldata pads)
        private
        view
    {
        uint256 size = heads.length / self.claims;
        // A claim changes `self` in place, so its memory can serve the next one again.
        uint256 free;
        assembly ("memory-safe") {
            free := mload(0x40)
        }
        for (uint256 j = 0; j < self.claims; ++j) {
            bytes calldata head = heads[j * size:(j + 1) * size];
            _includeSender(self, head);
            _includeRow(self, head, Sumcheck.rowWeight(self.challenges, j), proof.point(2 * j), pads);
            assembly ("memory-safe") {
                mstore(0x40, free)
            }
        }
    }

    function _includeSender(State memory self, bytes calldata head) private view {
        address payout = ClaimBatch.payoutOf(head);
        Head.requireSigned(head, self.campaign, payout);
        Point memory ticket = head.point(Head.COEFFICIENTS + self.degree);
        if (self.ticketed) {
            Scalar w = self.batch.weight();
            Point memory message = Ticket.message(self.campaign, Ticket.Kind.Claim, payout);
            _increase(self.ticketMessages, message.mul(w));
            _increase(self.ticketSignatures, ticket.mul(w));
        } else {
            require(ticket.isIdentity(), InvalidTicket());
        }
    }

    /// @dev g is linear in Ȳ = Σ α_j·Y_j, so each row adds α_j·g(Y_j, ū) to g(Ȳ, ū).
    function _includeRow(
        State memory self,
        bytes calldata head,
        Scalar alpha,
        Point memory note,
        bytes calldata pads
    ) private view {
        (Scalar y, Scalar z) = Head.challenges(head, self.summaries, self.degree);
        self.alphas = self.alphas + alpha;
        self.claimed =
            self.claimed + self.power * z * head.scalars(Head.COEFFICIENTS, self.degree).evaluate(z);
        self.folded = self.folded + alpha * self.power * (self.products.evaluateAt(y) + z * pads.evaluate(z));
        self.power = self.power * self.lambda;

        (Batch memory batch, Factors memory f) = (self.batch, self.factors);
        batch.add(note, -(alpha * f.keySide));
        batch.addPowers(head.slice(Head.R, 2 * ClaimProof.CHUNKS), alpha * f.escrowSide, y);
        _addPoints(batch, f, head, alpha, alpha * z);
    }

    function _addPoints(
        Batch memory batch,
        Factors memory f,
        bytes calldata head,
        Scalar alpha,
        Scalar alphaZ
    ) private view {
        batch.add(head.point(Head.V), alpha * (f.countsSide + f.counts));
        batch.add(head.point(Head.D), alpha * f.digitsSide);
        batch.add(head.point(Head.Z), alpha * (f.rewardSide + f.keySide));
        batch.add(head.point(Head.F), alpha * f.shift);
        batch.add(head.point(Head.V_ANNOUNCEMENT), alphaZ * f.countsSide);
        batch.add(head.point(Head.D_ANNOUNCEMENT), alphaZ * f.digitsSide);
        batch.add(head.point(Head.R_ANNOUNCEMENT), alphaZ * f.escrowSide);
        batch.add(head.point(Head.Z_ANNOUNCEMENT), alphaZ * f.rewardSide);
    }

    function _increase(Point memory sum, Point memory term) private view {
        Point memory next = sum.add(term);
        (sum.x, sum.y) = (next.x, next.y);
    }

    function _rounds(State memory self, bytes calldata proof) private pure returns (bytes calldata) {
        return proof.scalars(2 * self.claims, self.challenges.length * (self.degree + 1));
    }

    function _foldedAt(State memory self) private pure returns (uint256) {
        return 2 * self.claims + self.challenges.length * (self.degree + 1);
    }

    function _announcementsAt(State memory self, FoldStatement memory s) private pure returns (uint256) {
        return _foldedAt(self) + s.claim.slots + UNUSED_DIGITS + self.degree - 1 + FOLDED_TAIL;
    }

    /// @dev As many Hᵢ as V or D takes.
    function _bases(uint256 slots, uint256 degree) private pure returns (uint256) {
        return slots > UNUSED_DIGITS + degree ? slots : UNUSED_DIGITS + degree;
    }
}
