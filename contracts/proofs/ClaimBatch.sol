// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Batch, Batches} from "../lib/Batch.sol";
import {Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {Scalar} from "../lib/Scalar.sol";
import {Signatures} from "../lib/Signatures.sol";
import {Transcript} from "../lib/Transcript.sol";
import {Words, WrongLength} from "../lib/Words.sol";
import {AggregateProof} from "./AggregateProof.sol";
import {ClaimProof, ClaimStatement, SharedScalars} from "./ClaimProof.sol";
import {InvalidTicket, Ticket} from "./Ticket.sol";

struct Submission {
    // The claim's proof, its ticket (the identity where none is required) and the payout key's signature.
    bytes claim;
    // Empty under an open policy.
    bytes aggregate;
}

/// @title Verifies all claims of a transaction with one multi-scalar sum and one pairing check.
/// @dev See docs/wire-format.md, "Claim".
library ClaimBatch {
    using Words for bytes;

    struct State {
        ClaimStatement statement;
        bool sealedPolicy;
        bool ticketed;
        uint256[4] ticketKey;
        Batch batch;
        SharedScalars shared;
        // Of each claim without its signature.
        bytes32[] digests;
        Point ticketMessages;
        Point ticketSignatures;
    }

    bytes32 private constant CLAIM_TYPE = keccak256("Claim(bytes claim)");
    uint256 private constant TICKET_WORDS = 2;
    // In bytes.
    uint256 private constant ADDRESS_PADDING = 12;

    /// @notice A claim's first word is not an address. Rebuild it with the SDK.
    error InvalidAddress();

    /// @param ticketKey All zero where no ticket is required.
    function start(
        ClaimStatement memory s,
        bool sealedPolicy,
        uint256[4] memory ticketKey,
        Submission[] calldata submissions,
        Generators generators
    ) internal view returns (State memory self) {
        Transcript proofs = Transcript.wrap(0);
        self.digests = new bytes32[](submissions.length);
        for (uint256 i = 0; i < submissions.length; ++i) {
            bytes calldata claim = submissions[i].claim;
            require(claim.length > Signatures.LENGTH + 32, WrongLength());
            self.digests[i] = Words.digest(claim[:claim.length - Signatures.LENGTH]);
            proofs = proofs.absorbDigest(self.digests[i]).absorbCalldata(submissions[i].aggregate);
        }
        uint256 bases = s.slots > ClaimProof.DIGITS ? s.slots : ClaimProof.DIGITS;
        self.batch = Batches.start(generators, abi.encode(s, ticketKey), Transcript.unwrap(proofs), 0, bases);
        self.statement = s;
        self.sealedPolicy = sealedPolicy;
        self.ticketed = ticketKey[0] | ticketKey[1] | ticketKey[2] | ticketKey[3] != 0;
        self.ticketKey = ticketKey;
    }

    function payoutOf(bytes calldata claim) internal pure returns (address payout) {
        require(claim.word(ClaimProof.PAYOUT) >> 160 == 0, InvalidAddress());
        return address(bytes20(claim[ADDRESS_PADDING:32]));
    }

    /// @dev Nothing about the submission is certain until `finish` returns.
    /// @param index Its place among the submissions given to `start`.
    function include(State memory self, uint256 index, Submission calldata submission) internal view {
        ClaimStatement memory s = self.statement;
        bytes calldata claim = submission.claim;
        uint256 words = ClaimProof.words(s);
        require(claim.length == 32 * (words + TICKET_WORDS) + Signatures.LENGTH, WrongLength());
        address payout = payoutOf(claim);
        bytes32 digest = self.digests[index];
        Signatures.requireSigned(
            payout, keccak256(abi.encode(CLAIM_TYPE, digest)), claim[32 * (words + TICKET_WORDS):]
        );
        _includeTicket(self, payout, claim.point(words));

        self.shared.key = Scalar.wrap(0);
        delete self.shared.slots;
        // What follows changes `self` in place, so its memory can serve the next claim again.
        uint256 free;
        assembly ("memory-safe") {
            free := mload(0x40)
        }
        bytes calldata prices = submission.aggregate;
        if (self.sealedPolicy) {
            prices = AggregateProof.check(s, self.batch, self.shared, digest, prices);
        } else {
            prices.requireLength(0);
        }
        ClaimProof.check(s, self.batch, self.shared, claim.slice(0, words), prices);
        assembly ("memory-safe") {
            mstore(0x40, free)
        }
    }

    function finish(State memory self) internal view {
        self.batch.add(self.statement.poolKey, self.shared.poolKey);
        self.batch.add(self.statement.prices, self.shared.prices);
        self.batch.finish();
        if (self.ticketed) Ticket.verify(self.ticketKey, self.ticketMessages, self.ticketSignatures);
    }

    function _includeTicket(State memory self, address payout, Point memory ticket) private view {
        if (self.ticketed) {
            Scalar w = self.batch.weight();
            Point memory message = Ticket.message(address(this), Ticket.Kind.Claim, payout);
            self.ticketMessages = self.ticketMessages.add(message.mul(w));
            self.ticketSignatures = self.ticketSignatures.add(ticket.mul(w));
        } else {
            require(ticket.isIdentity(), InvalidTicket());
        }
    }
}
