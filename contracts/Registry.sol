// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Clones} from "@openzeppelin/contracts/proxy/Clones.sol";
import {Fund} from "./Fund.sol";
import {IRegistry} from "./interfaces/IRegistry.sol";
import {AlreadyDone, Booking, Terms, Unauthorized, Windows} from "./interfaces/Types.sol";
import {Policy} from "./Policy.sol";
import {Pool} from "./Pool.sol";
import {BlockHashOracle} from "./pool/BlockHashOracle.sol";
import {TermsCheck} from "./registry/TermsCheck.sol";
import {Vault} from "./Vault.sol";

/// @title The chain-wide root: validators, what they approve, campaigns and vaults.
/// @dev A campaign is known by its `Policy`'s address. Nothing here can change a campaign or move tokens, and
/// the validators are fixed for the registry's life.
contract Registry is IRegistry {
    enum Role {
        Facilitator,
        Issuer,
        SeedOracle
    }

    struct Implementations {
        address policy;
        address fund;
        address pool;
        address vault;
    }

    struct Record {
        uint64 created;
        uint64 settled;
        uint64 failed;
    }

    uint256 private constant MAX_VALIDATORS = 32;

    /// @notice The implementation that each campaign's `Policy` clones.
    address public immutable POLICY_CODE;
    /// @notice The implementation that each campaign's `Fund` clones.
    address public immutable FUND_CODE;
    /// @notice The implementation that each campaign's `Pool` clones.
    address public immutable POOL_CODE;
    /// @notice The implementation that each token's `Vault` clones.
    address public immutable VAULT_CODE;
    /// @notice The `BlockHashOracle`, which a campaign may use without approval.
    address public immutable DEFAULT_ORACLE;
    /// @notice The block of the deployment, from which to search for logs.
    uint256 public immutable DEPLOYED_AT;

    /// @notice The minimum lengths of a campaign's windows, and the exact one for complaints, in seconds.
    Windows public windows;
    /// @notice True for each of `validators`.
    mapping(address account => bool) public isValidator;
    /// @notice The X25519 key of a validator or facilitator.
    mapping(address account => bytes32) public encryptionKey;
    /// @notice Whether a validator now approves a subject for a role.
    mapping(Role => mapping(address subject => mapping(address validator => bool))) public hasApproved;
    /// @notice How many campaigns a facilitator has created, settled, and failed through its own fault.
    mapping(address facilitator => Record) public records;
    /// @notice The block in which this registry created a campaign; zero for any other address.
    mapping(address campaign => uint256) public createdAt;
    /// @notice The token's vault; zero until it is created.
    mapping(address token => address) public vaultOf;
    /// @notice The one vault in which a fund may mint; zero for any other address.
    mapping(address fund => address) public vaultOfFund;

    address[] private _validators;
    mapping(Role => mapping(address subject => uint256)) private _approvals;
    mapping(address fund => address) private _facilitatorOf;

    event RegistryDeployed();
    event EncryptionKeySet(address indexed account, bytes32 key);
    event ApprovalSet(address indexed validator, Role indexed role, address indexed subject, bool approved);
    event VaultCreated(address indexed token, address vault);
    event CampaignCreated(address indexed campaign, address indexed facilitator, bytes32 indexed series);
    event OutcomeRecorded(address indexed facilitator, address fund, bool settled);

    /// @notice A registry needs 1–32 distinct validators, and every window must be at least a second.
    error InvalidSetup();
    /// @notice Most validators have not approved this facilitator, issuer or oracle. Ask them to run `themis validator approve`.
    error NotApproved(address subject);
    /// @notice A sealed policy needs an issuer, and the issuer must not be the facilitator.
    error InvalidIssuer();
    /// @notice There is no contract at the token's address on this chain.
    error NotAToken();

    constructor(Implementations memory code, address[] memory validators_, Windows memory w) {
        require(validators_.length >= 1 && validators_.length <= MAX_VALIDATORS, InvalidSetup());
        require(w.registration > 0 && w.poolStep > 0 && w.claims > 0 && w.shares > 0, InvalidSetup());
        require(w.topUp > 0 && w.settlement > 0 && w.complaints > 0, InvalidSetup());
        for (uint256 i = 0; i < validators_.length; ++i) {
            require(validators_[i] != address(0) && !isValidator[validators_[i]], InvalidSetup());
            isValidator[validators_[i]] = true;
        }
        _validators = validators_;
        windows = w;
        (POLICY_CODE, FUND_CODE, POOL_CODE, VAULT_CODE) = (code.policy, code.fund, code.pool, code.vault);
        DEFAULT_ORACLE = address(new BlockHashOracle());
        DEPLOYED_AT = block.number;
        emit RegistryDeployed();
    }

    /// @notice Publishes or replaces the caller's X25519 key.
    function setEncryptionKey(bytes32 key) external {
        encryptionKey[msg.sender] = key;
        emit EncryptionKeySet(msg.sender, key);
    }

    /// @notice A validator's vote. Withdrawing it affects later campaigns only.
    function setApproval(Role role, address subject, bool approved) external {
        require(isValidator[msg.sender], Unauthorized(msg.sender));
        require(hasApproved[role][subject][msg.sender] != approved, AlreadyDone());
        hasApproved[role][subject][msg.sender] = approved;
        if (approved) ++_approvals[role][subject];
        else --_approvals[role][subject];
        emit ApprovalSet(msg.sender, role, subject, approved);
    }

    /// @notice As `createCampaign`, for a campaign that takes folded batches beside direct claims.
    function createFoldingCampaign(Terms calldata terms, Booking[] calldata bookings)
        external
        returns (address campaign)
    {
        campaign = createCampaign(terms, bookings);
        Policy(campaign).allowFolding();
    }

    /// @notice Called once by a fund that settles, or that fails through its facilitator's fault.
    function recordOutcome(bool settled) external {
        address facilitator = _facilitatorOf[msg.sender];
        require(facilitator != address(0), Unauthorized(msg.sender));
        delete _facilitatorOf[msg.sender];
        if (settled) ++records[facilitator].settled;
        else ++records[facilitator].failed;
        emit OutcomeRecorded(facilitator, msg.sender, settled);
    }

    /// @notice The validators, in the order in which keys are sealed to them.
    function validators() external view returns (address[] memory) {
        return _validators;
    }

    /// @notice Creates a campaign whose facilitator is the caller, and the token's vault if it has none.
    /// @param bookings One for each advertiser. Other calls name an advertiser by its index here.
    /// @return The campaign's address, which is that of its `Policy`.
    function createCampaign(Terms calldata terms, Booking[] calldata bookings) public returns (address) {
        require(isApproved(Role.Facilitator, msg.sender), NotApproved(msg.sender));
        require(isApproved(Role.SeedOracle, terms.seedOracle), NotApproved(terms.seedOracle));
        if (terms.issuer == address(0)) require(!terms.sealedPolicy, InvalidIssuer());
        else require(isApproved(Role.Issuer, terms.issuer), NotApproved(terms.issuer));
        require(terms.issuer != msg.sender, InvalidIssuer());
        TermsCheck.check(terms, bookings, windows);

        Vault vault = Vault(createVault(terms.token));
        Policy policy = Policy(Clones.clone(POLICY_CODE));
        Fund fund = Fund(Clones.clone(FUND_CODE));
        Pool pool = Pool(Clones.clone(POOL_CODE));
        createdAt[address(policy)] = block.number;
        vaultOfFund[address(fund)] = address(vault);
        _facilitatorOf[address(fund)] = msg.sender;
        ++records[msg.sender].created;
        emit CampaignCreated(address(policy), msg.sender, terms.series);

        policy.initialize(terms, bookings, msg.sender, fund, pool);
        fund.initialize(terms, bookings, msg.sender, policy, pool, vault, windows.complaints);
        pool.initialize(terms, policy, fund);
        return address(policy);
    }

    /// @notice The token's vault, created if there is none yet.
    function createVault(address token) public returns (address vault) {
        vault = vaultOf[token];
        if (vault != address(0)) return vault;
        require(token.code.length > 0, NotAToken());
        vault = Clones.clone(VAULT_CODE);
        vaultOf[token] = vault;
        emit VaultCreated(token, vault);
        Vault(vault).initialize(token);
    }

    /// @notice True once more than half of the validators approve. The default oracle needs no vote.
    function isApproved(Role role, address subject) public view returns (bool) {
        if (role == Role.SeedOracle && subject == DEFAULT_ORACLE) return true;
        return 2 * _approvals[role][subject] > _validators.length;
    }
}
