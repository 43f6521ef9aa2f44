// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IFoldingPolicy} from "../interfaces/IFoldingPolicy.sol";
import {AlreadyDone, NotDue, Unauthorized} from "../interfaces/Types.sol";
import {InvalidPoint, Point} from "../lib/Curve.sol";
import {Words} from "../lib/Words.sol";
import {ClaimStatement} from "../proofs/ClaimProof.sol";
import {FoldProof} from "../proofs/FoldProof.sol";
import {FoldStatement, Head} from "../proofs/Head.sol";
import {Ticket} from "../proofs/Ticket.sol";
import {Witnesses} from "../proofs/Witnesses.sol";
import {PriceList} from "./PriceList.sol";

/// @title Keeps each campaign's price key and verifies its folded batches, since `Policy` has no room for the code.
/// @dev Transcripts, signatures and tickets all name the campaign, so none can pass for another.
contract FoldVerifier {
    struct PriceKey {
        // K.
        Point key;
        // The block that logged the encrypted prices; zero until then.
        uint256 storedAt;
    }

    uint256 private constant SUMS = 17;

    /// @notice A campaign's K, and the block that logged its prices under K. That block is zero until it has one.
    mapping(address campaign => PriceKey) public priceKeys;

    /// @param encryptedPrices Q_0…Q_(N−1).
    event PriceKeyStored(address indexed campaign, bytes encryptedPrices);

    /// @notice The campaign was not created to take folded batches, or has no price key. Send direct claims.
    error NotFolding();

    /// @notice The facilitator stores K and logs the prices under it, once, after the last page of prices.
    /// @dev Nothing checks them: with a wrong key or point, no folded batch verifies.
    function storePriceKey(IFoldingPolicy campaign, Point calldata key, bytes calldata encryptedPrices)
        external
    {
        require(msg.sender == campaign.facilitator(), Unauthorized(msg.sender));
        require(campaign.folds(), NotFolding());
        require(priceKeys[address(campaign)].storedAt == 0, AlreadyDone());
        uint256 slots = campaign.slots();
        Words.requireLength(encryptedPrices, 2 * slots);
        for (uint256 a = 0; slots > 0; ++a) {
            PriceList.Entry memory entry = campaign.entry(a);
            require(entry.slotsStored == entry.slots, NotDue());
            slots -= entry.slots;
        }
        priceKeys[address(campaign)] = PriceKey({key: key, storedAt: block.number});
        emit PriceKeyStored(address(campaign), encryptedPrices);
    }

    /// @notice `hasClaimed` for many addresses, of which a folded batch may hold none.
    function haveClaimed(IFoldingPolicy campaign, address[] calldata payouts)
        external
        view
        returns (bool[] memory claimed)
    {
        claimed = new bool[](payouts.length);
        for (uint256 i = 0; i < payouts.length; ++i) {
            claimed[i] = campaign.hasClaimed(payouts[i]);
        }
    }

    /// @notice Reverts unless the batch is witnessed and its fold holds for the calling campaign.
    /// @return sums ΣV, then ΣR_0…ΣR_15, over the batch.
    function verify(
        ClaimStatement memory claim,
        bytes calldata heads,
        bytes calldata ciphertexts,
        bytes calldata proof,
        bytes calldata signatures
    ) external view returns (Point[SUMS] memory sums) {
        IFoldingPolicy campaign = IFoldingPolicy(msg.sender);
        require(priceKeys[msg.sender].storedAt != 0, NotFolding());
        FoldStatement memory s = FoldStatement({claim: claim, priceKey: priceKeys[msg.sender].key});
        Witnesses.verify(
            Witnesses.digest(msg.sender, s, heads, ciphertexts),
            signatures,
            campaign.facilitator(),
            campaign.registry().validators()
        );
        FoldProof.verify(
            msg.sender,
            s,
            campaign.ticketKey(Ticket.Kind.Claim),
            heads,
            ciphertexts,
            proof,
            campaign.GENERATORS()
        );
        uint256 size = Head.size(claim.maxPerAd);
        for (uint256 i = 0; i < SUMS; ++i) {
            // V and the R_l follow one another.
            sums[i] = _sumOfColumn(heads[32 * (Head.V + 2 * i):], size);
        }
    }

    /// @dev Adds up the points that are `stride` bytes apart. Each must lie wholly inside `data`.
    function _sumOfColumn(bytes calldata data, uint256 stride) private view returns (Point memory sum) {
        bool ok = true;
        assembly ("memory-safe") {
            let work := mload(0x40)
            mcopy(work, sum, 0x40)
            let end := add(data.offset, data.length)
            for { let p := data.offset } lt(p, end) { p := add(p, stride) } {
                calldatacopy(add(work, 0x40), p, 0x40)
                ok := and(ok, staticcall(gas(), 0x06, work, 0x80, work, 0x40))
            }
            mcopy(sum, work, 0x40)
        }
        require(ok, InvalidPoint());
    }
}
