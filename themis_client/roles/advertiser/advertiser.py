"""An advertiser: proposes prices, checks the campaign, deposits, and gets a bill and a refund."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from eth_account.signers.local import LocalAccount

from themis_client.chain.abi import checksum
from themis_client.chain.connection import Chain
from themis_client.chain.read.logs import missing_logs
from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.contract_account import seems_unable_to_sign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing, require_listing
from themis_client.contracts.terms import Phase
from themis_client.crypto.encoding import point_at
from themis_client.crypto.generators import commit
from themis_client.errors import InputError, NotYetError, StateError, UntrustedError
from themis_client.planning.catalog import Catalog, Slot
from themis_client.planning.limits import worst_case_bill
from themis_client.planning.plan import Order
from themis_client.proofs.bill import refund_opening
from themis_client.proofs.join_split import JoinSplit
from themis_client.protocol import bills, notes, policies
from themis_client.protocol.notes import Note, VaultAddress
from themis_client.protocol.policies import OpenedPolicy, SealedEntry
from themis_client.protocol.proposals import Proposal
from themis_client.protocol.statements import bill_statement
from themis_client.protocol.steps import attempt
from themis_client.roles.keeper import Keeper

log = logging.getLogger("themis_client.advertiser")


@dataclass(frozen=True, kw_only=True)
class AdvertiserLimits:
    """What an advertiser accepts. `max_overrun` bounds a campaign's worst case, in base units."""

    max_fee_bps: int = 500
    max_overrun: int | None = None
    # An open policy shows the prices to everyone.
    allow_open_policy: bool = False
    # Without tickets, one person can claim any number of times.
    allow_no_tickets: bool = False
    # Seconds until `settle_by`, which is how long the deposit can be out of reach.
    max_duration: int = 90 * 86_400
    # Bounds the worst case of its own bill in one campaign, in base units.
    max_bill: int | None = None
    # A paced ad's share is lower than the one that was ordered.
    allow_pacing: bool = False
    # The facilitator and most validators together can make a campaign that folds fail.
    allow_folded: bool = True


class Advertiser:
    """Stores nothing: its policy is on chain, under a key that derives from `account`'s.

    With `pays_from`, campaigns book that address, such as a contract or a multisig, and `account`
    only reads the prices. What moves money then comes from `AdvertiserCalls`.
    """

    def __init__(
        self, deployment: Deployment, account: LocalAccount, *, pays_from: str | None = None
    ) -> None:
        self.deployment = deployment
        self.address: str = checksum(pays_from or account.address)
        self.keeper = Keeper(account)
        self._account = account
        self._key = policies.sealing_key(bytes(account.key))

    @property
    def pays_itself(self) -> bool:
        """Whether its own key is that of the account that pays."""
        return bool(self.address == self._account.address)

    def propose(
        self, orders: Sequence[Order], facilitator: str, *, pacing: bool = False
    ) -> Proposal:
        """Seal its orders to a facilitator. This binds it to nothing.

        With `pacing`, a programme lowers its ads' shares to keep the bill within the budget.
        """
        key = self.deployment.registries[0].encryption_key(facilitator)
        self._warn_of_a_lost_refund(vault.chain for vault in self.deployment.vaults)
        return Proposal.seal(self.address, self._key.public, key, orders, pacing=pacing)

    def campaigns(self, listing: Listing) -> list[tuple[Campaign, Catalog]]:
        """The parts of a listing that hold this advertiser's ads."""
        parts = require_listing(listing).resolve(self.deployment)
        own = [p for p in parts if any(b.account == self.address for b in p[0].bookings)]
        if not own:
            raise InputError(
                f"The listing has no ads of {self.address}. If you proposed them after it was "
                "created, they are in the next period's listing. Otherwise check the key and file."
            )
        return own

    def index(self, campaign: Campaign) -> int:
        """Its place among a campaign's bookings. Raises UntrustedError unless it has one."""
        places = [a for a, b in enumerate(campaign.bookings) if b.account == self.address]
        if len(places) != 1:
            raise UntrustedError(
                f"Campaign {campaign.address} books {self.address} {len(places)} times, not once."
            )
        return places[0]

    def prices(self, campaign: Campaign) -> list[int]:
        """The reward of each of its slots in base units, as the campaign is committed to."""
        return [price * campaign.terms.unit for price in self._policy(campaign).prices]

    def impressions(self, campaign: Campaign) -> list[int]:
        """How many events it ordered in each of its slots. Empty if the policy is open."""
        return list(self._policy(campaign).impressions)

    def verify(
        self, listing: Listing, orders: Sequence[Order], limits: AdvertiserLimits | None = None
    ) -> None:
        """Raises UntrustedError unless the campaigns hold exactly these orders, within limits."""
        remaining = {_unpaced(order.slot): order for order in orders}
        limits = limits or AdvertiserLimits()
        for campaign, catalog in self.campaigns(listing):
            if not campaign.policy.is_frozen():
                raise NotYetError("The campaign still lacks policies or ticket keys. Try later.")
            a = self.index(campaign)
            listed = [catalog.slots[i] for i in campaign.slots_of(a)]
            agreed = [remaining.pop(_unpaced(slot), None) for slot in listed]
            own = [order for order in agreed if order is not None]
            if len(own) != len(agreed):
                problem = "its catalog has a slot, text or link that you did not order"
            else:
                problem = _share_problem(listed, own, limits) or self._problem(
                    campaign, own, limits
                )
            if problem:
                raise UntrustedError(f"Do not deposit in {campaign.address}: {problem}.")
        if remaining:
            slot = next(iter(remaining))
            raise UntrustedError(f"Do not deposit: the {slot.event} of {slot.ad!r} is not listed.")
        self._warn_of_a_lost_refund(campaign.chain for campaign, _ in self.campaigns(listing))

    def deposit(
        self, listing: Listing, orders: Sequence[Order], limits: AdvertiserLimits | None = None
    ) -> int:
        """Verify, then deposit budget and fee in each part that lacks them. Returns the amount."""
        self._require_payer()
        self.verify(listing, orders, limits)
        paid, own = 0, [campaign for campaign, _ in self.campaigns(listing)]
        # With no part left, the contract's refusal is the answer.
        for campaign in [c for c in own if not c.cannot_open()] or own:
            campaign.chain.await_pending(self._account)
            a = self.index(campaign)
            account = campaign.account(a)
            if not account.deposited:
                call = campaign.fund.store_funds_call(a)
                campaign.vault.pay_with(call, account.budget + account.fee, self._account)
                paid += account.budget + account.fee
        return paid

    def worst_case_bill(self, campaign: Campaign) -> int:
        """The most that it can be billed, in base units: every claim is full of its dearest ads."""
        t = campaign.terms
        return worst_case_bill(
            self.prices(campaign), t.max_per_ad, t.max_interactions, t.max_claims
        )

    def spent(self, campaign: Campaign) -> int:
        """Its bill in base units, from the verified counts and its own prices."""
        s = bill_statement(campaign, self.index(campaign))
        return s.unit * s.amount(self._policy(campaign).prices)

    def post_bill(self, campaign: Campaign) -> bool:
        """Post its own bill. False if it is there already, or the campaign is not billing."""
        call = bills.bill_call(campaign, self.index(campaign), self._policy(campaign))
        return attempt(campaign, call, self._account) is not None

    def shortfall(self, campaign: Campaign) -> int:
        """What it is still asked to top up."""
        account = campaign.account(self.index(campaign))
        return account.shortfall - account.top_up

    def top_up(self, campaign: Campaign, amount: int | None = None) -> int:
        """Pay in `amount`, by default the whole shortfall. Returns what was paid."""
        self._require_payer()
        campaign.chain.await_pending(self._account)
        amount = self.shortfall(campaign) if amount is None else amount
        if amount:
            call = campaign.fund.top_up_call(self.index(campaign), amount)
            campaign.vault.pay_with(call, amount, self._account)
        return amount

    def refund(self, campaign: Campaign) -> int:
        """The value of its refund note, spent or not. Zero after an overrun, which has none."""
        note = self._refund_note(campaign)
        return note.value if note else 0

    def is_owed(self, campaign: Campaign) -> bool:
        """Whether `withdraw` would take anything out."""
        has_note = campaign.phase() == Phase.SETTLED and self._unspent_refund(campaign)
        return bool(has_note or campaign.owed(self.address))

    def withdraw(self, campaign: Campaign, recipient: str | None = None) -> int:
        """Take out all that an ended campaign owes it, as plain tokens. Returns the amount.

        Withdrawing a refund note shows the bill to everyone; `transfer_refund` does not.
        """
        self._require_payer()
        amount = self.keeper.withdraw(campaign, recipient)
        if campaign.phase() == Phase.SETTLED:
            amount += self._send_refund(campaign, recipient or self.address)
        return amount

    def transfer_refund(self, campaign: Campaign, to: str) -> int:
        """Move the refund to a wallet's vault address, its amount hidden. Returns the amount."""
        self._require_payer()
        address = VaultAddress.parse(to)
        campaign.chain.await_pending(self._account)
        return self._send_refund(campaign, address)

    def claim_insufficient_refund(self, campaign: Campaign) -> None:
        """After a failure, open its bill to everyone so as to be charged no more than that."""
        self._require_payer()
        campaign.chain.send(self._insufficient_refund_call(campaign), self._account)

    def _warn_of_a_lost_refund(self, chains: Iterable[Chain]) -> str:
        """Returns the warning, or nothing if the account can approve the spending of a note."""
        if self.pays_itself or not any(seems_unable_to_sign(c, self.address) for c in set(chains)):
            return ""
        warning = (
            f"{self.address} is a contract that does not seem to implement ERC-1271. Without it, "
            "it cannot approve the spending of a refund, which then stays in the vault for ever. "
            "Add `isValidSignature` to it (in a Safe, set the fallback handler), or pay from "
            "another account."
        )
        log.warning("%s", warning)
        return warning

    def _require_payer(self) -> None:
        if not self.pays_itself:
            raise InputError(
                f"Only {self.address} can take this step, and this key is another's. Pass "
                "--print-call, or use `AdvertiserCalls`, and send the calls from there."
            )

    def _insufficient_refund_call(self, campaign: Campaign) -> Call:
        if campaign.phase() != Phase.FAILED:
            raise StateError("A bill is opened only after the campaign has failed.")
        a, own = self.index(campaign), self._policy(campaign)
        return campaign.fund.claim_insufficient_refund_call(a, *bills.opened_bill(campaign, a, own))

    def _send_refund(self, campaign: Campaign, to: str | VaultAddress) -> int:
        if (refund := self._spend_refund(campaign, to)) is None:
            return 0
        campaign.chain.send(campaign.vault.join_split_call(refund[0]), self._account)
        return refund[1]

    def _spend_refund(
        self, campaign: Campaign, to: str | VaultAddress
    ) -> tuple[JoinSplit, int] | None:
        """The operation, signed by this key, and its amount. None without an unspent refund."""
        if (note := self._unspent_refund(campaign)) is None:
            return None
        spend = partial(notes.spend, campaign.vault.domain, [note], owner=self.address)
        if isinstance(to, VaultAddress):
            return spend([(to, note.value)]), note.value
        return spend([], amount_out=note.value, party=to), note.value

    def _problem(self, campaign: Campaign, orders: list[Order], limits: AdvertiserLimits) -> str:
        terms, booking = campaign.terms, campaign.bookings[self.index(campaign)]
        tokens = campaign.vault.token.describe
        if terms.token != campaign.registry.token:
            return f"it pays in {terms.token}, which is not the deployment's token"
        if not terms.sealed and not limits.allow_open_policy:
            return (
                "its policy is open, so your prices are public; allow open policies "
                "(--allow-open-policy) to accept that"
            )
        if not campaign.ticketed and not limits.allow_no_tickets:
            return "it takes no tickets, so one person can claim any number of times"
        if not limits.allow_folded and campaign.folds:
            return "it takes folded batches, whose tally rests on witnesses"
        duration = terms.schedule.settle_by - campaign.chain.now()
        if duration > limits.max_duration:
            days = f"{duration / 86_400:,.1f} days"
            return f"it can hold the deposit for {days}, above your limit (--max-duration)"
        own = self._policy(campaign)
        if [price * terms.unit for price in own.prices] != [order.reward for order in orders]:
            return "its prices are not the ones that you ordered"
        if terms.sealed and list(own.impressions) != [order.impressions for order in orders]:
            return "its impressions are not the ones that you ordered"
        if booking.budget != sum(order.reward * order.impressions for order in orders):
            return "its budget is not the sum of your orders"
        if booking.fee * 10_000 > booking.budget * limits.max_fee_bps:
            return f"its fee of {tokens(booking.fee)} is above your limit (--max-fee-bps)"
        if limits.max_overrun is not None and campaign.worst_case_overrun > limits.max_overrun:
            worst = tokens(campaign.worst_case_overrun)
            return f"its worst-case overrun of {worst} is above your limit (--max-overrun)"
        if limits.max_bill is not None and self.worst_case_bill(campaign) > limits.max_bill:
            return "the worst case of your bill is above your limit (--max-bill)"
        return ""

    def _policy(self, campaign: Campaign) -> OpenedPolicy:
        a = self.index(campaign)
        return policies.read_policy(campaign, a, partial(self._unlock, campaign, a))

    def _unlock(self, campaign: Campaign, advertiser: int, entry: SealedEntry) -> bytes:
        shared = policies.shared_key(self._key, entry.facilitator_key, campaign, advertiser)
        return policies.encryption_key(shared)

    def _refund_note(self, campaign: Campaign) -> Note | None:
        if campaign.phase() != Phase.SETTLED:
            raise NotYetError("There is a refund note once the campaign has settled.")
        s = bill_statement(campaign, self.index(campaign))
        value, blinding = refund_opening(s, self._policy(campaign))
        if value < 0:
            return None
        filters = {"owner": self.address, "fund": campaign.fund.address}
        for event in campaign.events(campaign.vault.contract, "NoteMinted", **filters):
            if point_at(event.args["commitment"]) == commit(value, blinding):
                return Note(event.args["id"], value, blinding, int.from_bytes(self._account.key))
        raise missing_logs("the refund note")

    def _unspent_refund(self, campaign: Campaign) -> Note | None:
        note = self._refund_note(campaign)
        if note is None or note.value == 0:
            return None
        commitment = commit(note.value, note.blinding)
        return note if campaign.vault.holds(note.id, self.address, commitment) else None


def _unpaced(slot: Slot) -> Slot:
    return replace(slot, share=1)


def _share_problem(listed: list[Slot], orders: list[Order], limits: AdvertiserLimits) -> str:
    shares = [(slot.share, order.slot.share) for slot, order in zip(listed, orders, strict=True)]
    if any(share > ordered for share, ordered in shares):
        return "it shows an ad to a larger share of wallets than you ordered"
    if any(share < ordered for share, ordered in shares) and not limits.allow_pacing:
        return "it lowers the share of your ads; allow pacing (--pacing) to accept that"
    return ""
