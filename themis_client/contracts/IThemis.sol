// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

// All that a contract needs to call THEMIS. Amounts are in base units of the token, unless they are said
// to be in reward units. Deadlines are timestamps. An `advertiser` is an index in `bookings()`.

/// @title The types of the interfaces below.
library Themis {
    enum Phase {
        Setup,
        Open,
        Tallying,
        Billing,
        Settled,
        Cancelled,
        Failed
    }

    enum Payment {
        None,
        Queued,
        Released
    }

    enum Role {
        Facilitator,
        Issuer,
        SeedOracle
    }

    enum TicketKind {
        Claim,
        Pool
    }

    struct Point {
        uint256 x;
        uint256 y;
    }

    struct Booking {
        address account;
        uint16 slots;
        uint128 budget;
        uint128 fee;
    }

    struct Entry {
        uint16 firstSlot;
        uint16 slots;
        uint16 slotsStored;
        Point prices;
        Point billKey;
    }

    struct Aggregate {
        Point key;
        Point c;
        Point cPrime;
    }

    struct Schedule {
        uint40 registerBy;
        uint32 poolWindow;
        uint40 openBy;
        uint40 claimBy;
        uint40 sharesBy;
        uint40 topUpBy;
        uint40 settleBy;
    }

    struct Terms {
        address token;
        uint96 unit;
        address issuer;
        bool sealedPolicy;
        uint8 maxPerAd;
        uint16 maxInteractions;
        uint16 maxPrice;
        uint8 poolSize;
        uint8 threshold;
        address seedOracle;
        uint32 minClaims;
        uint32 maxClaims;
        uint128 poolFee;
        uint16 part;
        uint16 parts;
        bytes32 series;
        bytes32 catalogHash;
        Schedule schedule;
    }

    struct Submission {
        bytes claim;
        bytes aggregate;
    }

    struct Account {
        address advertiser;
        bool deposited;
        bool billed;
        uint128 budget;
        uint128 fee;
        Point bill;
        uint256 shortfall;
        uint256 topUp;
        uint256 cap;
    }

    struct Note {
        address owner;
        Point commitment;
    }

    struct Input {
        uint256 id;
        address owner;
        Point commitment;
    }

    struct Output {
        address owner;
        Point commitment;
        bytes memo;
    }

    struct Operation {
        Input[] inputs;
        Output[] outputs;
        uint128 amountIn;
        uint128 amountOut;
        address party;
    }
}

/// @title A campaign: its terms, prices and claims. A campaign's address is that of its policy.
interface IThemisPolicy {
    event BatchFolded(uint256 claims, bytes ciphertexts);
    event ClaimAccepted(address indexed payout, bytes32 salt, bytes ciphertexts);
    event ClaimFolded(address indexed payout, bytes32 salt, Themis.Point commitment);
    event ClaimSkipped(address indexed payout);
    event EncryptedKeysStored(
        uint256 indexed advertiser,
        bytes32 advertiserKey,
        bytes32 facilitatorKey,
        bytes ciphertext,
        bytes[] sealedKeys
    );
    event PolicyStored(uint256 indexed advertiser, uint256 firstSlot, uint256 slots);
    event TicketKeysStored();

    error AlreadyClaimed(address payout);
    error AlreadyDone();
    error IdentityKey();
    error InvalidAddress();
    error InvalidPage();
    error InvalidPoint();
    error InvalidProof();
    error InvalidScalar();
    error InvalidSignature();
    error InvalidTicket();
    error NoAggregate(address payout);
    error NoSuchClaim(address payout);
    error PriceTooHigh();
    error SameTicketKeys();
    error TooManyClaims();
    error Unauthorized(address caller);
    error WrongLength();
    error WrongPhase(Themis.Phase phase);
    error WrongPolicyKind();
    error WrongValidatorCount();

    /// @notice Each advertiser's account, number of slots, budget and fee.
    function bookings() external view returns (Themis.Booking[] memory);

    /// @notice The number of claims accepted.
    function claimCount() external view returns (uint32);

    /// @notice ΣV over all claims.
    function commitmentSum() external view returns (Themis.Point memory);

    /// @notice An advertiser's slots, its price commitment P_a and its bill key K_a.
    function entry(uint256 advertiser) external view returns (Themis.Entry memory);

    /// @notice ΣR_0…ΣR_15 over all claims: the only points that the pool ever decrypts.
    function escrowSums() external view returns (Themis.Point[16] memory sums);

    /// @notice The account that created the campaign, and alone may store its prices.
    function facilitator() external view returns (address);

    /// @notice True if the campaign was created to take folded batches beside direct claims.
    function folds() external view returns (bool);

    /// @notice True once every price and key is stored. None can change afterwards.
    function frozen() external view returns (bool);

    /// @notice The contract that holds this campaign's money.
    function fund() external view returns (IThemisFund);

    /// @notice A claim's encrypted reward: U, C and C′. Reverts unless the address has a direct claim.
    function getAggregate(address payout) external view returns (Themis.Aggregate memory);

    /// @notice True once a claim of this payout address is accepted.
    function hasClaimed(address payout) external view returns (bool);

    /// @notice All zero under a sealed policy.
    function openPrices() external view returns (uint16[] memory prices);

    /// @notice A hash of the terms, the bookings and the facilitator. Every campaign proof is bound to it.
    function parameters() external view returns (bytes32);

    /// @notice The contract that holds this campaign's threshold key.
    function pool() external view returns (address);

    /// @notice P, the sum of the advertisers' price commitments.
    function priceCommitment() external view returns (Themis.Point memory);

    /// @notice The registry that made this clone. An implementation names itself.
    function registry() external view returns (IThemisRegistry);

    /// @notice N, the number of slots of all advertisers.
    function slots() external view returns (uint16);

    /// @notice The terms that the campaign was created with.
    function terms() external view returns (Themis.Terms memory);

    /// @notice All zero until the issuer has published it.
    function ticketKey(Themis.TicketKind kind) external view returns (uint256[4] memory);

    /// @notice Verifies a folded batch as a whole, and queues each claim's hidden reward in `Fund`.
    function admitFolded(
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata proof,
        bytes calldata signatures
    ) external;

    /// @notice Verifies a batch of claims and stores each one's encrypted reward.
    function computeAggregate(Themis.Submission[] calldata submissions) external;

    /// @notice Queues a hidden reward in `Fund`, once a claim and at any time after it.
    function paymentRequest(address payout, bytes calldata proof, bytes calldata signature) external;

    /// @notice Stores K_a, and logs the advertiser's encrypted entry with its key sealed to each validator.
    function storeEncryptedKeys(
        uint256 advertiser,
        Themis.Point calldata billKey,
        bytes32 advertiserKey,
        bytes32 facilitatorKey,
        bytes calldata ciphertext,
        bytes[] calldata sealedKeys
    ) external;

    /// @notice Stores a page of an advertiser's prices in the clear.
    function storeOpenPolicy(uint256 advertiser, uint16 firstSlot, uint16[] calldata prices) external;

    /// @notice Stores a page of an advertiser's sealed prices, as a commitment.
    function storePolicy(uint256 advertiser, uint16 firstSlot, uint16 count, bytes calldata proof) external;

    /// @notice The issuer publishes this campaign's two keys, once.
    function storeTicketKeys(uint256[4] calldata claimKey, uint256[4] calldata poolKey) external;
}

/// @title A campaign's money: deposits, counts, bills and the settlement.
interface IThemisFund {
    event Billed(uint256 indexed advertiser, Themis.Point bill, uint256 shortfall);
    event CapLowered(uint256 indexed advertiser, uint256 cap);
    event ClicksStored();
    event ComplaintRaised(address indexed payout, uint256 reward);
    event ComplaintsClosed(uint256 rate);
    event Credited(address indexed owner, uint256 amount);
    event FundsStored(uint256 indexed advertiser, uint256 amount);
    event PaymentQueued(address indexed payout, Themis.Point commitment);
    event PhaseEntered(Themis.Phase phase);
    event Settled(uint256 rate, uint256 paidIn);
    event ToppedUp(uint256 indexed advertiser, uint256 amount);
    event TotalStored(uint256 total);
    event Withdrawn(address indexed owner, address recipient, uint256 amount);

    error AlreadyDone();
    error CountTooHigh();
    error InvalidPoint();
    error InvalidProof();
    error InvalidRecipient();
    error InvalidScalar();
    error InvalidSignature();
    error InvalidTopUp(uint256 short);
    error NoOverrun();
    error NoTally();
    error NotDue();
    error NotEnoughGas();
    error NothingOwed();
    error PolicyNotFrozen();
    error ReentrancyGuardReentrantCall();
    error SafeERC20FailedOperation(address token);
    error SettlementIsDue();
    error TokenDeliveredLess();
    error TooFewClaims();
    error TooLate();
    error TotalNotNeeded();
    error Unauthorized(address caller);
    error UnknownPayment(address payout);
    error WrongLength();
    error WrongPhase(Themis.Phase phase);

    /// @notice An advertiser's deposit, bill, shortfall, top-up and cap.
    function account(uint256 advertiser) external view returns (Themis.Account memory);

    /// @notice True when `settle` has all that it needs.
    function canSettle() external view returns (bool);

    /// @notice The last second for complaints; zero unless failed.
    function complainBy() external view returns (uint256);

    /// @notice Whether a payout address has complained, and its reward in reward units until it withdraws.
    function complaints(address payout) external view returns (bool raised, uint32 reward);

    /// @notice True once `closeComplaints` has credited everyone.
    function complaintsClosed() external view returns (bool);

    /// @notice The count of each slot; empty before the tally.
    function getAggrClicks() external view returns (uint32[] memory);

    /// @notice How the shortfalls that were not topped up divide between the facilitator's fee and the
    /// users.
    function overrun() external view returns (uint256 feeUsed, uint256 missing);

    /// @notice The plain tokens that `owner` can withdraw now.
    function owed(address owner) external view returns (uint256);

    /// @notice Whether a payout address has a payment queued or released.
    function paymentOf(address payout) external view returns (Themis.Payment);

    /// @notice The campaign's present phase. `Open` becomes `Tallying` after `claimBy`, without a call.
    function phase() external view returns (Themis.Phase);

    /// @notice The campaign whose money this is.
    function policy() external view returns (IThemisPolicy);

    /// @notice The campaign's pool, whose punctual members share its fee.
    function pool() external view returns (address);

    /// @notice Token base units paid for each reward unit, once settled or once the complaints are closed.
    function rate() external view returns (uint256);

    /// @notice The registry that made this clone. An implementation names itself.
    function registry() external view returns (IThemisRegistry);

    /// @notice The token of all deposits and payouts.
    function token() external view returns (address);

    /// @notice The sum of all bills in reward units. Public only when money is missing; otherwise zero.
    function total() external view returns (uint64);

    /// @notice The vault in which refunds and rewards become notes.
    function vault() external view returns (IThemisVault);

    /// @notice Gives deposits back whole, once the campaign can no longer open.
    function cancel() external;

    /// @notice An advertiser opens its bill, so as to be charged no more than that.
    function claimInsufficientRefund(
        uint256 advertiser,
        bytes calldata proof,
        uint64 amount,
        uint256 blinding
    ) external;

    /// @notice Fixes the rate and credits everyone, once the complaint window has passed.
    function closeComplaints() external;

    /// @notice Ends a campaign that has not settled in time, and opens the complaint window.
    function fail() external;

    /// @notice Starts the claims, once every deposit is in and the pool has its key.
    function open() external;

    /// @notice A user opens its reward, to be paid in plain tokens. Anyone may relay it.
    function raiseComplaint(address payout, uint32 reward, bytes calldata proof, bytes calldata signature)
        external;

    /// @notice As `raiseComplaint`, for a claim that has a queued payment in place of an aggregate.
    function raiseFoldedComplaint(
        address payout,
        uint32 reward,
        Themis.Point calldata commitment,
        bytes calldata proof,
        bytes calldata signature
    ) external;

    /// @notice Mints the note rate·W for each queued (payout address, W). One already released is skipped.
    function release(Themis.Note[] calldata payments) external;

    /// @notice Fixes the rate, pays the vault, mints the refunds and credits the fees. Anyone may call it.
    function settle() external;

    /// @notice Stores the counts of all slots. Anyone may, since they are checked against the claims.
    function storeAggrClicks(uint32[] calldata counts, uint256 keySum) external;

    /// @notice Posts a hidden bill that the budget covers.
    function storeBill(uint256 advertiser, bytes calldata proof, bytes calldata refundProof) external;

    /// @notice Deposits the advertiser's budget and fee, which it must have approved.
    function storeFunds(uint256 advertiser) external;

    /// @notice Posts a bill above the budget, opened to `amount` reward units.
    function storeOverrun(uint256 advertiser, bytes calldata proof, uint64 amount, uint256 blinding) external;

    /// @notice Opens the sum of the bills, which sets the rate when money is missing: ΣL − total·G = z·J.
    function storeTotal(uint64 total, bytes calldata proof) external;

    /// @notice An advertiser pays in some or all of its shortfall, until `topUpBy`.
    function topUp(uint256 advertiser, uint256 amount) external;

    /// @notice Pays all that the caller is owed to `recipient`.
    function withdraw(address recipient) external;

    /// @notice `withdraw` for an owner without gas. Anyone may relay it.
    function withdrawFor(address owner, address recipient, bytes calldata signature) external;
}

/// @title Notes of one token, whose amounts are hidden.
interface IThemisVault {
    event Deposited(address indexed payer, uint256 amount);
    event FundPaidIn(address indexed fund, uint256 amount);
    event NoteCreated(uint256 id, address owner, Themis.Point commitment, bytes memo);
    event NoteMinted(uint256 id, address indexed owner, address indexed fund, Themis.Point commitment);
    event NoteSpent(uint256 indexed id);
    event Withdrawn(address indexed recipient, uint256 amount);

    error AlreadyDone();
    error InvalidOperation();
    error InvalidPoint();
    error InvalidProof();
    error InvalidRecipient();
    error InvalidScalar();
    error InvalidSignature();
    error ReentrancyGuardReentrantCall();
    error SafeERC20FailedOperation(address token);
    error TokenDeliveredLess();
    error Unauthorized(address caller);
    error UnknownNote(uint256 id);
    error VaultFull();
    error WrongLength();

    /// @notice True for a fund that has settled into this vault, and so may mint.
    function hasPaidIn(address fund) external view returns (bool);

    /// @notice The tokens that back the notes, counted here and not read from the token.
    function holdings() external view returns (uint128);

    /// @notice The number of notes ever created, which is the next note's id.
    function noteCount() external view returns (uint128);

    /// @notice keccak256(owner, commitment) of an unspent note; otherwise zero.
    function noteHash(uint256 id) external view returns (bytes32);

    /// @notice The registry that made this clone. An implementation names itself.
    function registry() external view returns (IThemisRegistry);

    /// @notice The token that backs the notes.
    function token() external view returns (address);

    /// @notice Deposit, transfer, merge or withdraw. Only a deposit depends on who sends it.
    function joinSplit(Themis.Operation calldata op, bytes calldata proof, bytes[] calldata signatures)
        external;
}

/// @title Validators, approvals and the making of campaigns.
interface IThemisRegistry {
    event ApprovalSet(
        address indexed validator, Themis.Role indexed role, address indexed subject, bool approved
    );
    event CampaignCreated(address indexed campaign, address indexed facilitator, bytes32 indexed series);
    event EncryptionKeySet(address indexed account, bytes32 key);
    event OutcomeRecorded(address indexed facilitator, address fund, bool settled);
    event RegistryDeployed();
    event VaultCreated(address indexed token, address vault);

    error AlreadyDone();
    error FailedDeployment();
    error InsufficientBalance(uint256 balance, uint256 needed);
    error InvalidAmounts();
    error InvalidBookings();
    error InvalidIssuer();
    error InvalidLimits();
    error InvalidPart();
    error InvalidPool();
    error InvalidSchedule();
    error InvalidSetup();
    error NotAToken();
    error NotApproved(address subject);
    error Unauthorized(address caller);

    /// @notice The `BlockHashOracle`, which a campaign may use without approval.
    function DEFAULT_ORACLE() external view returns (address);

    /// @notice The block of the deployment, from which to search for logs.
    function DEPLOYED_AT() external view returns (uint256);

    /// @notice The block in which this registry created a campaign; zero for any other address.
    function createdAt(address campaign) external view returns (uint256);

    /// @notice The X25519 key of a validator or facilitator.
    function encryptionKey(address account) external view returns (bytes32);

    /// @notice Whether a validator now approves a subject for a role.
    function hasApproved(Themis.Role, address subject, address validator) external view returns (bool);

    /// @notice True once more than half of the validators approve. The default oracle needs no vote.
    function isApproved(Themis.Role role, address subject) external view returns (bool);

    /// @notice True for each of `validators`.
    function isValidator(address account) external view returns (bool);

    /// @notice How many campaigns a facilitator has created, settled, and failed through its own fault.
    function records(address facilitator)
        external
        view
        returns (uint64 created, uint64 settled, uint64 failed);

    /// @notice The validators, in the order in which keys are sealed to them.
    function validators() external view returns (address[] memory);

    /// @notice The token's vault; zero until it is created.
    function vaultOf(address token) external view returns (address);

    /// @notice The one vault in which a fund may mint; zero for any other address.
    function vaultOfFund(address fund) external view returns (address);

    /// @notice The minimum lengths of a campaign's windows, and the exact one for complaints, in seconds.
    function windows()
        external
        view
        returns (
            uint32 registration,
            uint32 poolStep,
            uint32 claims,
            uint32 shares,
            uint32 topUp,
            uint32 settlement,
            uint32 complaints
        );

    /// @notice Creates a campaign whose facilitator is the caller, and the token's vault if it has none.
    function createCampaign(Themis.Terms calldata terms, Themis.Booking[] calldata bookings)
        external
        returns (address);

    /// @notice As `createCampaign`, for a campaign that takes folded batches beside direct claims.
    function createFoldingCampaign(Themis.Terms calldata terms, Themis.Booking[] calldata bookings)
        external
        returns (address campaign);

    /// @notice The token's vault, created if there is none yet.
    function createVault(address token) external returns (address vault);

    /// @notice A validator's vote. Withdrawing it affects later campaigns only.
    function setApproval(Themis.Role role, address subject, bool approved) external;

    /// @notice Publishes or replaces the caller's X25519 key.
    function setEncryptionKey(bytes32 key) external;
}
