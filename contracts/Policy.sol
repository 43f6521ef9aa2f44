// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IFund} from "./interfaces/IFund.sol";
import {IPool} from "./interfaces/IPool.sol";
import {Booking, Payment, Phase, Terms, WrongPhase} from "./interfaces/Types.sol";
import {Curve, Point} from "./lib/Curve.sol";
import {Generators} from "./lib/Generators.sol";
import {toScalar} from "./lib/Scalar.sol";
import {Signatures} from "./lib/Signatures.sol";
import {Words} from "./lib/Words.sol";
import {FoldVerifier} from "./policy/FoldVerifier.sol";
import {PriceList} from "./policy/PriceList.sol";
import {AggregateProof} from "./proofs/AggregateProof.sol";
import {ClaimBatch, Submission} from "./proofs/ClaimBatch.sol";
import {ClaimProof, ClaimStatement} from "./proofs/ClaimProof.sol";
import {Head} from "./proofs/Head.sol";
import {Aggregate, PaymentProof, RewardStatement} from "./proofs/PaymentProof.sol";
import {Cloned} from "./registry/Cloned.sol";

/// @title A campaign's prices, claims and payment requests. Its address names the campaign.
/// @dev It holds no tokens, and no user's call depends on `msg.sender`.
contract Policy is PriceList {
    using Words for bytes;
    using ClaimBatch for ClaimBatch.State;

    bytes32 private constant PAYMENT_TYPE = keccak256("PaymentRequest(bytes proof)");
    // Places in `_sums`.
    uint256 private constant V_SUM = 0;
    uint256 private constant R_SUMS = 1;
    // Places in an entry of `_aggregates`.
    uint256 private constant STORED_U = 0;
    uint256 private constant STORED_C = 1;
    uint256 private constant STORED_C_PRIME = 2;

    /// @notice The contract that keeps the price key, and checks the batches of `admitFolded`.
    FoldVerifier public immutable FOLD_VERIFIER = new FoldVerifier();

    /// @notice The contract that holds this campaign's money.
    IFund public fund;
    /// @notice The contract that holds this campaign's threshold key.
    IPool public pool;
    /// @notice The number of claims accepted.
    uint32 public claimCount;

    // ΣV, then ΣR_0…ΣR_15.
    Point[17] private _sums;
    // U, C and C′, compressed. U is never the identity, so zero means no direct claim.
    mapping(address payout => uint256[3]) private _aggregates;

    /// @param ciphertexts E_0…E_15, then B_0…B_(N−1).
    event ClaimAccepted(address indexed payout, bytes32 salt, bytes ciphertexts);
    event ClaimSkipped(address indexed payout);
    /// @param commitment W, which is queued in `Fund`.
    event ClaimFolded(address indexed payout, bytes32 salt, Point commitment);
    /// @param ciphertexts The sums of the E_l and Bᵢ of so many claims.
    event BatchFolded(uint256 claims, bytes ciphertexts);

    /// @notice This address has no claim in the campaign. Wait until its claim is on chain.
    error NoSuchClaim(address payout);
    /// @notice This claim was folded, so it has no aggregate. Its payment is queued already.
    error NoAggregate(address payout);
    /// @notice A folded batch cannot skip an address that is in already, or is in it twice. Fold again without it.
    error AlreadyClaimed(address payout);
    /// @notice The folded batch would pass the campaign's limit on claims. Fold fewer.
    error TooManyClaims();

    constructor(Generators generators) Cloned(generators) {}

    /// @notice Called once by the registry, in the transaction that creates the campaign.
    function initialize(
        Terms calldata terms_,
        Booking[] calldata bookings_,
        address facilitator_,
        IFund fund_,
        IPool pool_
    ) external {
        _adoptRegistry();
        _initializePrices(terms_, bookings_, facilitator_);
        (fund, pool) = (fund_, pool_);
    }

    /// @notice Verifies a batch of claims and stores each one's encrypted reward.
    /// @dev A claim whose address is already in, or that is past `maxClaims`, is skipped: front-running one
    /// claim must not sink its batch.
    function computeAggregate(Submission[] calldata submissions) external {
        _requireOpen();
        ClaimBatch.State memory batch = ClaimBatch.start(
            _claimStatement(), _terms.sealedPolicy, _ticketKeys[CLAIM_KEY], submissions, GENERATORS
        );
        uint16[] memory prices = batch.sealedPolicy ? new uint16[](0) : openPrices();
        Point[17] memory sums = _sums;
        uint32 count = claimCount;

        for (uint256 i = 0; i < submissions.length; ++i) {
            bytes calldata claim = submissions[i].claim;
            address payout = ClaimBatch.payoutOf(claim);
            if (hasClaimed(payout) || count == _terms.maxClaims) {
                emit ClaimSkipped(payout);
                continue;
            }
            batch.include(i, submissions[i]);
            _storeAggregate(payout, submissions[i], prices);
            sums[V_SUM] = sums[V_SUM].add(claim.point(ClaimProof.V));
            for (uint256 j = 0; j < ClaimProof.CHUNKS; ++j) {
                sums[R_SUMS + j] = sums[R_SUMS + j].add(claim.point(ClaimProof.R + 2 * j));
            }
            ++count;
        }
        batch.finish();

        claimCount = count;
        for (uint256 j = 0; j < sums.length; ++j) {
            _sums[j] = sums[j];
        }
    }

    /// @notice Verifies a folded batch as a whole, and queues each claim's hidden reward in `Fund`.
    /// @param heads One for each claim, one after another.
    /// @param ciphertexts ΣE_0…ΣE_15, then ΣB_0…ΣB_(N−1), over the batch.
    /// @param proof Each claim's W, and then the fold.
    /// @param signatures The facilitator's `FoldedBatch`, then those of most validators by ascending address.
    function admitFolded(
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata proof,
        bytes calldata signatures
    ) external {
        _requireOpen();
        emit BatchFolded(_admitHeads(heads, proof), ciphertexts);
        Point[17] memory added =
            FOLD_VERIFIER.verify(_claimStatement(), heads, ciphertexts, proof, signatures);
        for (uint256 j = 0; j < added.length; ++j) {
            _sums[j] = added[j].add(_sums[j]);
        }
    }

    /// @notice Queues a hidden reward in `Fund`, once a claim and at any time after it.
    /// @param proof W, and the proof that it commits to the claim's reward.
    /// @param signature The payout key's `PaymentRequest`.
    function paymentRequest(address payout, bytes calldata proof, bytes calldata signature) external {
        Signatures.requireSigned(payout, keccak256(abi.encode(PAYMENT_TYPE, proof.digest())), signature);
        RewardStatement memory s =
            RewardStatement({parameters: parameters, payout: payout, aggregate: getAggregate(payout)});
        fund.queuePayment(payout, PaymentProof.verify(s, proof, GENERATORS));
    }

    /// @notice ΣV over all claims.
    function commitmentSum() external view returns (Point memory) {
        return _sums[V_SUM];
    }

    /// @notice ΣR_0…ΣR_15 over all claims: the only points that the pool ever decrypts.
    function escrowSums() external view returns (Point[16] memory sums) {
        for (uint256 j = 0; j < sums.length; ++j) {
            sums[j] = _sums[R_SUMS + j];
        }
    }

    /// @notice True once a claim of this payout address is accepted.
    /// @dev A folded claim's mark is its payment, which `Fund` never forgets. A second would cost 20,000 gas.
    function hasClaimed(address payout) public view returns (bool) {
        return _aggregates[payout][STORED_U] != 0 || (folds && fund.paymentOf(payout) != Payment.None);
    }

    /// @notice A claim's encrypted reward: U, C and C′. Reverts unless the address has a direct claim.
    function getAggregate(address payout) public view returns (Aggregate memory) {
        require(hasClaimed(payout), NoSuchClaim(payout));
        uint256[3] storage stored = _aggregates[payout];
        require(stored[STORED_U] != 0, NoAggregate(payout));
        return Aggregate({
            key: Curve.decompress(stored[STORED_U]),
            c: Curve.decompress(stored[STORED_C]),
            cPrime: Curve.decompress(stored[STORED_C_PRIME])
        });
    }

    /// @param prices Empty under a sealed policy.
    function _storeAggregate(address payout, Submission calldata submission, uint16[] memory prices) private {
        bytes calldata claim = submission.claim;
        Point memory c;
        // The zero point is the identity, from which the sum starts.
        // slither-disable-next-line uninitialized-local
        Point memory cPrime;
        if (prices.length == 0) {
            c = submission.aggregate.point(AggregateProof.C);
            cPrime = submission.aggregate.point(AggregateProof.C_PRIME);
        } else {
            // C = P and C′ = Σ pᵢ·Bᵢ
            c = _prices;
            for (uint256 i = 0; i < prices.length; ++i) {
                cPrime = cPrime.add(claim.point(ClaimProof.B + 2 * i).mul(toScalar(prices[i])));
            }
        }
        _aggregates[payout] = [claim.point(ClaimProof.U).compress(), c.compress(), cPrime.compress()];
        bytes calldata ciphertexts = claim.slice(ClaimProof.E, 2 * (ClaimProof.CHUNKS + slots));
        emit ClaimAccepted(payout, bytes32(claim.word(ClaimProof.SALT)), ciphertexts);
    }

    /// @dev Before the verification, so that a batch with a known address costs no curve arithmetic.
    /// @return count The claims. `FoldVerifier` refuses bytes that are left over.
    function _admitHeads(bytes calldata heads, bytes calldata notes) private returns (uint256 count) {
        for (uint256 size = Head.size(_terms.maxPerAd); heads.length >= size; heads = heads[size:]) {
            address payout = ClaimBatch.payoutOf(heads);
            require(!hasClaimed(payout), AlreadyClaimed(payout));
            require(++claimCount <= _terms.maxClaims, TooManyClaims());
            Point memory note = notes.point(2 * count++);
            emit ClaimFolded(payout, bytes32(heads.word(Head.SALT)), note);
            fund.queuePayment(payout, note);
        }
    }

    function _requireOpen() private view {
        Phase phase = fund.phase();
        require(phase == Phase.Open, WrongPhase(phase));
    }

    function _claimStatement() private view returns (ClaimStatement memory) {
        return ClaimStatement({
            parameters: parameters,
            slots: slots,
            maxPerAd: _terms.maxPerAd,
            maxInteractions: _terms.maxInteractions,
            poolKey: pool.poolKey(),
            prices: _prices
        });
    }
}
