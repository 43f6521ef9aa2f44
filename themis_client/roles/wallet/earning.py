"""A claim's way from the chain to a note, or to a complaint."""

from contextlib import suppress
from functools import partial

from themis_client.chain.campaign import Campaign
from themis_client.chain.terms import Payment, Phase
from themis_client.chain.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.crypto.transcript import Domain
from themis_client.deployment import Deployment
from themis_client.errors import StateError, ThemisError
from themis_client.roles.messages import Envelope, Kind, Relay
from themis_client.roles.notes import Note
from themis_client.roles.wallet.claims import ClaimBook, salt_of
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.roles.wallet.purse import Purse
from themis_client.roles.wallet.reward import Reward
from themis_client.roles.wallet.status import ClaimState, ClaimStatus


class Earnings:
    def __init__(self, deployment: Deployment, seed: bytes, book: ClaimBook, purse: Purse) -> None:
        self._deployment, self._seed, self._book, self._purse = deployment, seed, book, purse

    def keys(self, campaign: Campaign) -> PayoutKeys:
        return PayoutKeys(self._seed, campaign.domain)

    def _claimed(self) -> list[Domain]:
        """The campaigns with a claim of this wallet, on the deployment's chains."""
        chains = {registry.chain.chain_id for registry in self._deployment.registries}
        return [
            domain
            for domain, entry in self._book.entries().items()
            if domain.chain_id in chains and ("claim" in entry or "accepted" in entry)
        ]

    def adopt(self, campaign: Campaign) -> bool:
        """Follow a claim that is on chain under this seed, even if made by another copy of it."""
        if not campaign.has_claimed(self.keys(campaign).address):
            return False
        entry = self._book.entry(campaign)
        if "claim" not in entry and not entry.get("accepted"):
            self._book.note(campaign, accepted=True)
            self._purse.forget()  # Its note may lie in blocks that have been read.
        return True

    def reward(self, campaign: Campaign) -> Reward:
        keys, claim = self.keys(campaign), self._book.entry(campaign).get("claim")
        if not campaign.has_claimed(keys.address):
            raise StateError(f"This wallet has no claim on chain in {campaign.address}.")
        return Reward(campaign, keys, salt_of(bytes.fromhex(claim)) if claim else None)

    def sync(self, vault: Vault) -> None:
        on_chain = [d for d in self._claimed() if d.chain_id == vault.domain.chain_id]
        campaigns = [self._deployment.campaign(d.address, d.chain_id) for d in on_chain]
        own = [c for c in campaigns if c.vault.domain == vault.domain]
        self._purse.sync(vault, {self.keys(c).address: partial(self._open, c) for c in own})

    def collect(self, relay: Relay) -> list[ClaimStatus]:
        """A campaign that fails does not hold up the others: its error is raised at the end."""
        statuses, failures, synced = [], [], set()
        for domain in self._claimed():
            try:
                campaign = self._deployment.campaign(domain.address, domain.chain_id)
                if campaign.vault not in synced:
                    self.sync(campaign.vault)
                    synced.add(campaign.vault)
                statuses.append(self._advance(campaign, relay))
            except ThemisError as error:
                failures.append(error)
        if failures:
            raise failures[0]
        return statuses

    def _open(self, campaign: Campaign, note_id: int, commitment: Point) -> Note | None:
        if campaign.payment(self.keys(campaign).address) != Payment.RELEASED:
            return None  # Anyone can have a refund minted to an address by booking it.
        return self.reward(campaign).open_note(note_id, commitment)

    def _advance(self, campaign: Campaign, relay: Relay) -> ClaimStatus:
        payout, entry = self.keys(campaign).address, self._book.entry(campaign)
        paid = self._purse.rewards(campaign.vault).get(payout)
        if paid is not None and "claim" not in entry:
            return ClaimStatus(campaign, ClaimState.PAID, paid)
        block = campaign.chain.confirmed_block()
        closed = campaign.phase(block) > Phase.OPEN
        reward = self.reward(campaign) if campaign.has_claimed(payout, block) else None
        if closed:
            self._book.conclude(campaign, reward.salt if reward else None)
        if reward is None:
            if not closed and "claim" in entry:
                self._resend(campaign, bytes.fromhex(entry["claim"]), relay)
            return ClaimStatus(campaign, ClaimState.MISSED if closed else ClaimState.SENT)

        phase = campaign.phase()
        if phase == Phase.FAILED:
            return self._after_failure(campaign, payout, reward)
        if campaign.payment(payout) == Payment.NONE:
            relay.submit(reward.payment_request())
        if phase == Phase.SETTLED:
            if campaign.payment(payout) == Payment.QUEUED:
                relay.submit(reward.release())
            self.sync(campaign.vault)
            paid = self._purse.rewards(campaign.vault).get(payout)
        if paid is not None:
            return ClaimStatus(campaign, ClaimState.PAID, paid)
        rate = campaign.rate() if phase == Phase.SETTLED else campaign.terms.unit
        return ClaimStatus(campaign, ClaimState.REQUESTED, reward.units * rate)

    def _resend(self, campaign: Campaign, claim: bytes, relay: Relay) -> None:
        waiting = not campaign.has_claimed(self.keys(campaign).address)
        room = campaign.claim_count() < campaign.terms.max_claims
        if waiting and room and campaign.phase() == Phase.OPEN:
            # The campaign has moved on since, or a copy of this wallet came first. The chain will
            # show which.
            with suppress(StateError):
                relay.submit(Envelope.to(campaign.domain, Kind.CLAIM, claim))

    def _after_failure(self, campaign: Campaign, payout: str, reward: Reward) -> ClaimStatus:
        fund, due = campaign.fund, reward.units * campaign.terms.unit
        if not fund.read("complaints", payout)[0]:
            in_time = campaign.chain.now() <= fund.read("complainBy")
            state = ClaimState.FAILED if in_time else ClaimState.CLOSED
            return ClaimStatus(campaign, state, due if in_time else 0)
        if not fund.read("complaintsClosed"):
            return ClaimStatus(campaign, ClaimState.COMPLAINED, due)
        state = ClaimState.COMPLAINED if campaign.owed(payout) else ClaimState.CLOSED
        return ClaimStatus(campaign, state, reward.units * campaign.rate())
