// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

import {IThemisFund, IThemisPolicy, IThemisRegistry, Themis} from "themis/IThemis.sol";

interface IToken {
    function approve(address spender, uint256 amount) external returns (bool);
    function transfer(address recipient, uint256 amount) external returns (bool);
}

/// @title A contract that pays for ads, and reads how often they were seen.
/// @dev It cannot read sealed prices, so its owner runs `themis advertiser verify` before `deposit`.
contract AdBuyer {
    address public immutable OWNER;
    IThemisRegistry public immutable REGISTRY;
    mapping(bytes32 digest => bool) public approved;

    error NotOwner();
    error NotACampaign();
    error NotBooked();
    error NoTallyYet();
    error TokenRefused();

    modifier onlyOwner() {
        _requireOwner();
        _;
    }

    constructor(address owner, IThemisRegistry registry) {
        (OWNER, REGISTRY) = (owner, registry);
    }

    /// @notice Pays in the budget and the fee that the campaign has booked for this contract.
    function deposit(IThemisPolicy campaign) external onlyOwner {
        uint256 index = _indexIn(campaign);
        IThemisFund fund = campaign.fund();
        Themis.Account memory account = fund.account(index);
        _allow(fund, uint256(account.budget) + account.fee);
        fund.storeFunds(index);
    }

    /// @notice Pays what the bill is above the budget.
    function topUp(IThemisPolicy campaign) external onlyOwner {
        uint256 index = _indexIn(campaign);
        IThemisFund fund = campaign.fund();
        Themis.Account memory account = fund.account(index);
        _allow(fund, account.shortfall - account.topUp);
        fund.topUp(index, account.shortfall - account.topUp);
    }

    /// @notice Takes back the deposit of a campaign that was cancelled or has failed.
    function withdraw(IThemisPolicy campaign) external onlyOwner {
        _indexIn(campaign);
        campaign.fund().withdraw(address(this));
    }

    /// @notice Agrees to the spending of a refund note. `themis advertiser refund --print-call` gives the digest.
    function approve(bytes32 digest) external onlyOwner {
        approved[digest] = true;
    }

    /// @notice Sends tokens on.
    function pay(IToken token, address recipient, uint256 amount) external onlyOwner {
        if (!token.transfer(recipient, amount)) revert TokenRefused();
    }

    /// @notice The verified count of each of this contract's slots, in the catalog's order.
    function counts(IThemisPolicy campaign) external view returns (uint32[] memory own) {
        Themis.Entry memory entry = campaign.entry(_indexIn(campaign));
        uint32[] memory all = campaign.fund().getAggrClicks();
        if (all.length == 0) revert NoTallyYet();
        own = new uint32[](entry.slots);
        for (uint256 i = 0; i < own.length; ++i) {
            own[i] = all[entry.firstSlot + i];
        }
    }

    /// @notice The last moment at which users can claim.
    function endsAt(IThemisPolicy campaign) external view returns (uint256) {
        return campaign.terms().schedule.claimBy;
    }

    /// @notice ERC-1271. Without it, a refund could never leave the vault.
    function isValidSignature(bytes32 digest, bytes calldata) external view returns (bytes4) {
        return approved[digest] ? this.isValidSignature.selector : bytes4(0);
    }

    function _allow(IThemisFund fund, uint256 amount) private {
        if (!IToken(fund.token()).approve(address(fund), amount)) revert TokenRefused();
    }

    /// @dev Any contract can pose as a campaign, so only the registry's word counts.
    function _indexIn(IThemisPolicy campaign) private view returns (uint256) {
        if (REGISTRY.createdAt(address(campaign)) == 0) revert NotACampaign();
        Themis.Booking[] memory bookings = campaign.bookings();
        for (uint256 i = 0; i < bookings.length; ++i) {
            if (bookings[i].account == address(this)) return i;
        }
        revert NotBooked();
    }

    function _requireOwner() private view {
        if (msg.sender != OWNER) revert NotOwner();
    }
}
