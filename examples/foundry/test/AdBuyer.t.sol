// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

import {IThemisFund, IThemisPolicy, IThemisRegistry, Themis} from "themis/IThemis.sol";
import {AdBuyer, IToken} from "../src/AdBuyer.sol";

/// @dev The cheat codes that these tests use, so that the project needs no library.
interface Vm {
    function mockCall(address target, bytes calldata data, bytes calldata answer) external;
    function expectCall(address target, bytes calldata data) external;
    function expectRevert(bytes4 selector) external;
    function prank(address sender) external;
}

/// @dev Real campaigns need proofs, which Python makes: see test_ad_buyer.py. Here they are mocked.
contract AdBuyerTest {
    Vm private constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));
    address private constant REGISTRY = address(0x1001);
    address private constant CAMPAIGN = address(0x1002);
    address private constant FUND = address(0x1003);
    address private constant TOKEN = address(0x1004);
    AdBuyer private buyer;

    function setUp() public {
        buyer = new AdBuyer(address(this), IThemisRegistry(REGISTRY));
        Themis.Booking[] memory bookings = new Themis.Booking[](2);
        bookings[1].account = address(buyer);
        VM.mockCall(REGISTRY, abi.encodeCall(IThemisRegistry.createdAt, (CAMPAIGN)), abi.encode(7));
        VM.mockCall(CAMPAIGN, abi.encodeCall(IThemisPolicy.bookings, ()), abi.encode(bookings));
        VM.mockCall(CAMPAIGN, abi.encodeCall(IThemisPolicy.fund, ()), abi.encode(FUND));
    }

    function testDepositsBudgetAndFeeUnderItsOwnIndex() public {
        Themis.Account memory account;
        (account.budget, account.fee) = (100, 3);
        bytes memory approval = abi.encodeCall(IToken.approve, (FUND, 103));
        bytes memory deposit = abi.encodeCall(IThemisFund.storeFunds, (1));
        VM.mockCall(FUND, abi.encodeCall(IThemisFund.account, (1)), abi.encode(account));
        VM.mockCall(FUND, abi.encodeCall(IThemisFund.token, ()), abi.encode(TOKEN));
        VM.mockCall(TOKEN, approval, abi.encode(true));
        VM.mockCall(FUND, deposit, "");
        VM.expectCall(TOKEN, approval);
        VM.expectCall(FUND, deposit);
        buyer.deposit(IThemisPolicy(CAMPAIGN));
    }

    function testReadsOnlyItsOwnCounts() public {
        Themis.Entry memory entry;
        (entry.firstSlot, entry.slots) = (1, 2);
        uint32[] memory all = new uint32[](4);
        (all[0], all[1], all[2], all[3]) = (5, 6, 7, 8);
        VM.mockCall(CAMPAIGN, abi.encodeCall(IThemisPolicy.entry, (1)), abi.encode(entry));
        VM.mockCall(FUND, abi.encodeCall(IThemisFund.getAggrClicks, ()), abi.encode(all));
        uint32[] memory own = buyer.counts(IThemisPolicy(CAMPAIGN));
        assert(own.length == 2 && own[0] == 6 && own[1] == 7);
    }

    function testPaysNoContractThatTheRegistryDoesNotKnow() public {
        VM.mockCall(REGISTRY, abi.encodeCall(IThemisRegistry.createdAt, (CAMPAIGN)), abi.encode(0));
        VM.expectRevert(AdBuyer.NotACampaign.selector);
        buyer.deposit(IThemisPolicy(CAMPAIGN));
    }

    function testOnlyTheOwnerSpends() public {
        VM.prank(address(0xBAD));
        VM.expectRevert(AdBuyer.NotOwner.selector);
        buyer.deposit(IThemisPolicy(CAMPAIGN));
    }
}
