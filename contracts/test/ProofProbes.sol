// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

// The verifiers with their statements as arguments, so that a test can face one without a campaign.

import {Curve, Point} from "../lib/Curve.sol";
import {Generators} from "../lib/Generators.sol";
import {toScalar} from "../lib/Scalar.sol";
import {Signatures} from "../lib/Signatures.sol";
import {Words, WrongLength} from "../lib/Words.sol";
import {BillProof} from "../proofs/BillProof.sol";
import {ClaimBatch, Submission} from "../proofs/ClaimBatch.sol";
import {ClaimStatement} from "../proofs/ClaimProof.sol";
import {DealProof} from "../proofs/DealProof.sol";
import {DecryptionProof} from "../proofs/DecryptionProof.sol";
import {FoldProof} from "../proofs/FoldProof.sol";
import {FoldStatement} from "../proofs/Head.sol";
import {JoinSplitProof, Operation} from "../proofs/JoinSplitProof.sol";
import {OpeningProof} from "../proofs/OpeningProof.sol";
import {PaymentProof, RewardStatement} from "../proofs/PaymentProof.sol";
import {PriceProof} from "../proofs/PriceProof.sol";
import {SameLogProof} from "../proofs/SameLogProof.sol";
import {TallyCheck} from "../proofs/TallyCheck.sol";
import {Ticket} from "../proofs/Ticket.sol";
import {Witnesses} from "../proofs/Witnesses.sol";

contract ClaimProbe {
    function claims(
        ClaimStatement memory s,
        bool sealedPolicy,
        uint256[4] memory ticketKey,
        Submission[] calldata submissions,
        Generators generators
    ) external view {
        ClaimBatch.State memory batch = ClaimBatch.start(s, sealedPolicy, ticketKey, submissions, generators);
        for (uint256 i = 0; i < submissions.length; ++i) {
            ClaimBatch.payoutOf(submissions[i].claim);
            ClaimBatch.include(batch, i, submissions[i]);
        }
        ClaimBatch.finish(batch);
    }

    function ticket(Ticket.Kind kind, address holder, uint256[4] memory ticketKey, Point memory signed)
        external
        view
    {
        Ticket.requireValidKey(ticketKey);
        Ticket.verify(ticketKey, Ticket.message(address(this), kind, holder), signed);
    }
}

contract FoldProbe {
    function fold(
        FoldStatement memory s,
        uint256[4] memory ticketKey,
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata proof,
        Generators generators
    ) external view {
        FoldProof.verify(address(this), s, ticketKey, heads, ciphertexts, proof, generators);
    }

    function witnesses(
        FoldStatement memory s,
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata signatures,
        address facilitator,
        address[] memory validators
    ) external view {
        Witnesses.verify(
            Witnesses.digest(address(this), s, heads, ciphertexts), signatures, facilitator, validators
        );
    }
}

contract MoneyProbe {
    function prices(PriceProof.Statement memory s, bytes calldata proof, Generators generators)
        external
        view
        returns (Point memory)
    {
        return PriceProof.verify(address(this), s, proof, generators);
    }

    function tally(
        Point memory commitmentSum,
        uint256 maxCount,
        uint32[] calldata counts,
        uint256 keySum,
        Generators generators
    ) external view {
        TallyCheck.verify(commitmentSum, maxCount, counts, keySum, generators);
    }

    function coveredBill(
        BillProof.Statement memory s,
        bytes calldata proof,
        bytes calldata refundProof,
        Generators generators
    ) external view returns (Point memory) {
        return BillProof.verifyCovered(s, proof, refundProof, generators);
    }

    function openedBill(
        BillProof.Statement memory s,
        bytes calldata proof,
        uint64 amount,
        uint256 blinding,
        Generators generators
    ) external view returns (Point memory) {
        return BillProof.verifyOpened(s, proof, amount, blinding, generators);
    }

    function joinSplit(
        Operation calldata op,
        bytes calldata proof,
        bytes[] calldata signatures,
        Generators generators
    ) external view {
        require(signatures.length == op.inputs.length, WrongLength());
        bytes memory ids;
        for (uint256 i = 0; i < signatures.length; ++i) {
            ids = abi.encodePacked(ids, op.inputs[i].id);
        }
        bytes32 kind = keccak256(
            "JoinSplit(uint256[] notes,uint256 amountIn,uint256 amountOut,address party,bytes32 operation)"
        );
        bytes32 digest = JoinSplitProof.verify(op, proof, generators);
        digest = keccak256(abi.encode(kind, keccak256(ids), op.amountIn, op.amountOut, op.party, digest));
        for (uint256 i = 0; i < signatures.length; ++i) {
            Signatures.requireSigned(op.inputs[i].owner, digest, signatures[i]);
        }
    }
}

/// @dev Signed messages and same-log statements are put together as in `Policy`, `Fund` and `Pool`.
contract KeyProbe {
    using SameLogProof for SameLogProof.Statement;

    function payment(
        RewardStatement memory s,
        bytes calldata proof,
        bytes calldata signature,
        Generators generators
    ) external view returns (Point memory) {
        bytes32 kind = keccak256("PaymentRequest(bytes proof)");
        Signatures.requireSigned(s.payout, keccak256(abi.encode(kind, Words.digest(proof))), signature);
        return PaymentProof.verify(s, proof, generators);
    }

    function complaint(
        RewardStatement memory s,
        uint32 reward,
        bytes calldata proof,
        bytes calldata signature,
        Generators generators
    ) external view {
        bytes32 kind = keccak256("Complaint(uint32 reward,bytes proof)");
        Signatures.requireSigned(
            s.payout, keccak256(abi.encode(kind, reward, Words.digest(proof))), signature
        );
        DecryptionProof.verify(s, reward, proof, generators);
    }

    function foldedComplaint(
        bytes32 parameters,
        address payout,
        Point memory commitment,
        uint32 reward,
        bytes calldata proof,
        bytes calldata signature,
        Generators generators
    ) external view {
        bytes32 kind = keccak256("Complaint(uint32 reward,bytes proof)");
        Signatures.requireSigned(payout, keccak256(abi.encode(kind, reward, Words.digest(proof))), signature);
        OpeningProof.verify(parameters, payout, commitment, reward, proof, generators);
    }

    function total(
        bytes32 parameters,
        Point[] memory bills,
        uint64 amount,
        bytes calldata proof,
        Generators generators
    ) external view {
        Point memory sum = Curve.generator().mul(-toScalar(amount));
        for (uint256 i = 0; i < bills.length; ++i) {
            sum = sum.add(bills[i]);
        }
        SameLogProof.single("total", abi.encode(parameters, amount), generators.blindingBase(), sum)
            .verify(proof, generators);
    }

    function register(
        address campaign,
        address member,
        Point memory key,
        bytes calldata proof,
        Generators generators
    ) external view {
        _key("register", abi.encode(campaign, member), key).verify(proof, generators);
    }

    function draw(
        address campaign,
        address member,
        Point memory key,
        bytes32 seed,
        Point memory gamma,
        bytes calldata proof,
        Generators generators
    ) external view {
        Point memory base = Curve.hashToCurve("themis/draw", abi.encode(block.chainid, campaign, seed));
        _key("draw", abi.encode(campaign, member), key).also(base, gamma).verify(proof, generators);
    }

    function deal(DealProof.Statement memory s, bytes calldata proof, Generators generators) external view {
        DealProof.verify(s, proof, generators);
    }

    function dispute(
        address campaign,
        uint256 dealer,
        uint256 seat,
        Point memory key,
        Point memory ephemeralKey,
        Point memory sharedPoint,
        bytes calldata proof,
        Generators generators
    ) external view {
        _key("dispute", abi.encode(campaign, dealer, seat), key).also(ephemeralKey, sharedPoint)
            .verify(proof, generators);
    }

    function share(
        address campaign,
        uint256 seat,
        Point memory key,
        Point[] memory sums,
        Point[] memory shares,
        bytes calldata proof,
        Generators generators
    ) external view {
        SameLogProof.Statement memory s = _key("share", abi.encode(campaign, seat), key);
        for (uint256 j = 0; j < sums.length; ++j) {
            s = s.also(sums[j], shares[j]);
        }
        s.verify(proof, generators);
    }

    function _key(bytes memory label, bytes memory context, Point memory key)
        private
        pure
        returns (SameLogProof.Statement memory)
    {
        return SameLogProof.single(label, context, Curve.generator(), key);
    }
}
