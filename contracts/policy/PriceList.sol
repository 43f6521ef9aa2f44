// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {AlreadyDone, Booking, Terms, Unauthorized} from "../interfaces/Types.sol";
import {IdentityKey, Point} from "../lib/Curve.sol";
import {toScalar} from "../lib/Scalar.sol";
import {Words} from "../lib/Words.sol";
import {PriceProof} from "../proofs/PriceProof.sol";
import {Ticket} from "../proofs/Ticket.sol";
import {Cloned} from "../registry/Cloned.sol";
import {PriceVerifier} from "./PriceVerifier.sol";

/// @title The half of `Policy` that is written once, before any deposit: terms, prices and ticket keys.
abstract contract PriceList is Cloned {
    struct Entry {
        uint16 firstSlot;
        uint16 slots;
        uint16 slotsStored;
        // P_a and K_a.
        Point prices;
        Point billKey;
    }

    uint256 private constant PAGE_SLOTS = 128;
    // Places in `_ticketKeys`, in the order of `Ticket.Kind`.
    uint256 internal constant CLAIM_KEY = 0;
    uint256 private constant POOL_KEY = 1;

    /// @notice The contract that checks the proofs of `storePolicy`.
    PriceVerifier public immutable PRICE_VERIFIER = new PriceVerifier();

    /// @notice The account that created the campaign, and alone may store its prices.
    address public facilitator;
    /// @notice N, the number of slots of all advertisers.
    uint16 public slots;
    // Slots, encrypted entries and ticket keys still to be stored.
    uint16 private _pending;
    /// @notice True if the campaign was created to take folded batches beside direct claims.
    bool public folds;
    /// @notice A hash of the terms, the bookings and the facilitator. Every campaign proof is bound to it.
    bytes32 public parameters;

    Terms internal _terms;
    Point internal _prices;
    uint16[512] internal _openPrices;
    uint256[4][2] internal _ticketKeys;
    Booking[] private _bookings;
    Entry[] private _entries;

    event PolicyStored(uint256 indexed advertiser, uint256 firstSlot, uint256 slots);
    event EncryptedKeysStored(
        uint256 indexed advertiser,
        bytes32 advertiserKey,
        bytes32 facilitatorKey,
        bytes ciphertext,
        bytes[] sealedKeys
    );
    event TicketKeysStored();

    /// @notice This call belongs to the other kind of policy (sealed or open).
    error WrongPolicyKind();
    /// @notice A page holds 1–128 slots and starts at the advertiser's first slot that is not stored yet.
    error InvalidPage();
    /// @notice A price is above the campaign's maximum. Lower it, or create the campaign with a higher maximum.
    error PriceTooHigh();
    /// @notice The key must be sealed once for each validator, in the registry's order.
    error WrongValidatorCount();
    /// @notice Claim and pool tickets need different keys, or one could pass for the other.
    error SameTicketKeys();

    /// @notice Called by the registry, in the transaction that creates a campaign that folds.
    function allowFolding() external {
        _requireCaller(address(registry));
        folds = true;
        parameters = keccak256(abi.encode(parameters));
    }

    /// @notice Stores a page of an advertiser's sealed prices, as a commitment.
    /// @param firstSlot The advertiser's first slot that is not stored yet, counted over the whole campaign.
    /// @param count The slots in the page: 1–128.
    function storePolicy(uint256 advertiser, uint16 firstSlot, uint16 count, bytes calldata proof) external {
        Entry storage e = _nextPage(advertiser, firstSlot, count, true);
        PriceProof.Statement memory s = PriceProof.Statement({
            parameters: parameters,
            advertiser: advertiser,
            firstSlot: firstSlot,
            slots: count,
            maxPrice: _terms.maxPrice
        });
        _addPrices(e, PRICE_VERIFIER.verify(s, proof, GENERATORS));
    }

    /// @notice Stores a page of an advertiser's prices in the clear.
    /// @param firstSlot The advertiser's first slot that is not stored yet, counted over the whole campaign.
    /// @param prices In reward units, for 1–128 slots.
    function storeOpenPolicy(uint256 advertiser, uint16 firstSlot, uint16[] calldata prices) external {
        Entry storage e = _nextPage(advertiser, firstSlot, prices.length, false);
        bytes memory bases = GENERATORS.slotBases(firstSlot, prices.length);
        Point memory commitment = Point({x: 0, y: 0});
        for (uint256 i = 0; i < prices.length; ++i) {
            require(prices[i] <= _terms.maxPrice, PriceTooHigh());
            _openPrices[firstSlot + i] = prices[i];
            commitment = commitment.add(Words.pointInMemory(bases, 2 * i).mul(toScalar(prices[i])));
        }
        _addPrices(e, commitment);
    }

    /// @notice Stores K_a, and logs the advertiser's encrypted entry with its key sealed to each validator.
    /// @param billKey K_a, which fixes the blinding of the advertiser's bill.
    /// @param sealedKeys One for each validator, in the registry's order.
    function storeEncryptedKeys(
        uint256 advertiser,
        Point calldata billKey,
        bytes32 advertiserKey,
        bytes32 facilitatorKey,
        bytes calldata ciphertext,
        bytes[] calldata sealedKeys
    ) external {
        _requireFacilitator(true);
        Entry storage e = _entries[advertiser];
        require(e.billKey.isIdentity(), AlreadyDone());
        require(!billKey.isIdentity(), IdentityKey());
        require(sealedKeys.length == registry.validators().length, WrongValidatorCount());
        // Adding to the identity validates the point.
        e.billKey = e.billKey.add(billKey);
        --_pending;
        emit EncryptedKeysStored(advertiser, advertiserKey, facilitatorKey, ciphertext, sealedKeys);
    }

    /// @notice The issuer publishes this campaign's two keys, once.
    function storeTicketKeys(uint256[4] calldata claimKey, uint256[4] calldata poolKey) external {
        _requireCaller(_terms.issuer);
        uint256[4] storage stored = _ticketKeys[CLAIM_KEY];
        require(stored[0] | stored[1] | stored[2] | stored[3] == 0, AlreadyDone());
        require(keccak256(abi.encode(claimKey)) != keccak256(abi.encode(poolKey)), SameTicketKeys());
        Ticket.requireValidKey(claimKey);
        Ticket.requireValidKey(poolKey);
        (_ticketKeys[CLAIM_KEY], _ticketKeys[POOL_KEY]) = (claimKey, poolKey);
        --_pending;
        emit TicketKeysStored();
    }

    /// @notice True once every price and key is stored. None can change afterwards.
    function frozen() external view returns (bool) {
        return _pending == 0;
    }

    /// @notice An advertiser's slots, its price commitment P_a and its bill key K_a.
    /// @param advertiser Its index in the bookings.
    function entry(uint256 advertiser) external view returns (Entry memory) {
        return _entries[advertiser];
    }

    /// @notice P, the sum of the advertisers' price commitments.
    function priceCommitment() external view returns (Point memory) {
        return _prices;
    }

    /// @notice All zero until the issuer has published it.
    function ticketKey(Ticket.Kind kind) external view returns (uint256[4] memory) {
        return _ticketKeys[uint256(kind)];
    }

    /// @notice The terms that the campaign was created with.
    function terms() public view returns (Terms memory) {
        return _terms;
    }

    /// @notice Each advertiser's account, number of slots, budget and fee.
    function bookings() public view returns (Booking[] memory) {
        return _bookings;
    }

    /// @notice All zero under a sealed policy.
    function openPrices() public view returns (uint16[] memory prices) {
        prices = new uint16[](slots);
        for (uint256 i = 0; i < prices.length; ++i) {
            prices[i] = _openPrices[i];
        }
    }

    function _initializePrices(Terms calldata terms_, Booking[] calldata bookings_, address facilitator_)
        internal
    {
        _terms = terms_;
        facilitator = facilitator_;
        (uint16 next, uint16 keys) = (0, terms_.issuer == address(0) ? 0 : 1);
        for (uint256 a = 0; a < bookings_.length; ++a) {
            _bookings.push(bookings_[a]);
            Entry storage e = _entries.push();
            (e.firstSlot, e.slots) = (next, bookings_[a].slots);
            next += bookings_[a].slots;
            if (terms_.sealedPolicy) ++keys;
        }
        slots = next;
        _pending = next + keys;
        // Through the getters, which saves the code of a second encoder.
        parameters = keccak256(abi.encode(terms(), bookings(), facilitator_));
    }

    function _nextPage(uint256 advertiser, uint256 firstSlot, uint256 count, bool sealedPolicy)
        private
        returns (Entry storage e)
    {
        _requireFacilitator(sealedPolicy);
        e = _entries[advertiser];
        require(firstSlot == e.firstSlot + e.slotsStored, InvalidPage());
        require(count >= 1 && count <= PAGE_SLOTS && e.slotsStored + count <= e.slots, InvalidPage());
        // forge-lint: disable-next-line(unsafe-typecast)
        uint16 stored = uint16(count);
        e.slotsStored += stored;
        _pending -= stored;
        emit PolicyStored(advertiser, firstSlot, count);
    }

    function _addPrices(Entry storage e, Point memory commitment) private {
        e.prices = e.prices.add(commitment);
        _prices = _prices.add(commitment);
    }

    function _requireFacilitator(bool sealedPolicy) private view {
        _requireCaller(facilitator);
        require(_terms.sealedPolicy == sealedPolicy, WrongPolicyKind());
    }

    function _requireCaller(address account) private view {
        require(msg.sender == account, Unauthorized(msg.sender));
    }
}
