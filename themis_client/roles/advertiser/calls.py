"""An advertiser's paying steps as calls, for a contract, a multisig or any key held elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from themis_client.chain.abi import checksum
from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase
from themis_client.errors import InputError, StateError
from themis_client.planning.plan import Order
from themis_client.protocol.notes import VaultAddress
from themis_client.roles.advertiser.advertiser import Advertiser, AdvertiserLimits


@dataclass(frozen=True)
class UnsentCall:
    """The advertiser's account sends these in their order.

    Where `approve` is not empty, the account must first approve that digest by ERC-1271.
    """

    chain_id: int
    purpose: str
    call: Call
    approve: bytes = b""


class AdvertiserCalls:
    """Prepares an advertiser's calls for another account to send, such as a multisig.

    Each method makes the checks of the `Advertiser`'s method of its name, and sends nothing.
    """

    def __init__(self, advertiser: Advertiser) -> None:
        self._advertiser = advertiser

    def deposit(
        self, listing: Listing, orders: Sequence[Order], limits: AdvertiserLimits | None = None
    ) -> list[UnsentCall]:
        """Verifies the listing first. Empty if every deposit is in."""
        advertiser, calls = self._advertiser, []
        advertiser.verify(listing, orders, limits)
        own = [campaign for campaign, _ in advertiser.campaigns(listing)]
        if all(campaign.cannot_open() for campaign in own):
            raise StateError("The campaign can no longer open, so it takes no deposit.")
        for campaign in own:
            account = campaign.account(a := advertiser.index(campaign))
            if not account.deposited and not campaign.cannot_open():
                call = campaign.fund.store_funds_call(a)
                calls += self._paying(campaign, "deposit", call, account.budget + account.fee)
        return calls

    def top_up(self, campaign: Campaign, amount: int | None = None) -> list[UnsentCall]:
        """By default the whole shortfall. Empty if that is zero."""
        amount = self._advertiser.shortfall(campaign) if amount is None else amount
        if not amount:
            return []
        if campaign.chain.now() > campaign.terms.schedule.top_up_by:
            raise StateError("The time for top-ups has passed, so the fund takes none.")
        call = campaign.fund.top_up_call(self._advertiser.index(campaign), amount)
        return self._paying(campaign, "top up", call, amount)

    def withdraw(
        self, campaign: Campaign, recipient: str | None = None, *, signature: bytes = b""
    ) -> list[UnsentCall]:
        """A refund's digest is always the same, so the account can give its `signature` instead."""
        advertiser, calls = self._advertiser, []
        recipient = checksum(recipient or advertiser.address)
        if campaign.owed(advertiser.address):
            call = campaign.fund.withdraw_call(recipient)
            calls.append(UnsentCall(campaign.domain.chain_id, "withdraw", call))
        return calls + self._spending(campaign, recipient, signature)

    def transfer_refund(self, campaign: Campaign, to: str) -> list[UnsentCall]:
        """Each time it makes another note, and so another digest."""
        return self._spending(campaign, VaultAddress.parse(to), b"")

    def claim_insufficient_refund(self, campaign: Campaign) -> list[UnsentCall]:
        """The call shows the bill to whoever sees it."""
        call = self._advertiser._insufficient_refund_call(campaign)
        return [UnsentCall(campaign.domain.chain_id, "open the bill", call)]

    def _paying(
        self, campaign: Campaign, purpose: str, call: Call, amount: int
    ) -> list[UnsentCall]:
        payer, chain_id = self._advertiser.address, campaign.domain.chain_id
        approvals = campaign.vault.approvals(campaign.fund.address, amount, payer)
        allowing = [UnsentCall(chain_id, "let the fund take the tokens", a) for a in approvals]
        return [*allowing, UnsentCall(chain_id, purpose, call)]

    def _spending(
        self, campaign: Campaign, to: str | VaultAddress, signature: bytes
    ) -> list[UnsentCall]:
        advertiser = self._advertiser
        refund = (
            advertiser._spend_refund(campaign, to) if campaign.phase() == Phase.SETTLED else None
        )
        if refund is None:
            return []
        (split, _), digest = refund, b""
        if not advertiser.pays_itself:
            split = replace(split, signatures=(signature,))
            digest = b"" if signature else split.operation.signing_digest(campaign.vault.domain)
        elif signature:
            raise InputError("This key signs for its own account. Leave the signature out.")
        cause = advertiser._warn_of_a_lost_refund([campaign.chain])
        call = replace(campaign.vault.join_split_call(split), likely_cause=cause)
        return [UnsentCall(campaign.domain.chain_id, "take the refund", call, digest)]
