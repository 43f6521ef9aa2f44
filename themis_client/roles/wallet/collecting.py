"""A claim's way from the chain to a note, or to a complaint."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from themis_client.chain.logs import missing_logs
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.claim_index import Admitted
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Payment, Phase
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.errors import NotYetError, ServiceError, StateError, ThemisError, UntrustedError
from themis_client.planning.catalog import Catalog
from themis_client.protocol.messages import Envelope, Kind, Relay, hand_over
from themis_client.protocol.notes import Note
from themis_client.roles.wallet.claims.book import ClaimBook, is_closed, salt_of
from themis_client.roles.wallet.claims.backups import Copies, catalogs_of
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.roles.wallet.notes.finding import Opener, Purse
from themis_client.roles.wallet.claims.reward import (
    DirectReward,
    FoldedReward,
    Reward,
    logged_claim,
)
from themis_client.roles.wallet.claims.status import ClaimState, ClaimStatus
from themis_client.roles.wallet.state.store import Record

log = logging.getLogger("themis_client.wallet")


class Earnings:
    def __init__(
        self, deployment: Deployment, book: ClaimBook, purse: Purse, copies: Copies
    ) -> None:
        self._deployment = deployment
        self._book, self._purse, self._copies = book, purse, copies

    def keys(self, campaign: Campaign) -> PayoutKeys:
        return self._copies.keys(campaign.domain)

    def adopt(self, campaign: Campaign) -> bool:
        """Follow a claim that is on chain under this seed, even if made by another copy of it."""
        if claimed := campaign.has_claimed(self.keys(campaign).address):
            self._book.adopt(campaign)
        return claimed

    def account_for_copies(self, catalogs: Callable[[], Iterable[Catalog]]) -> None:
        """Whatever cannot be settled now stays held back, which is safe."""
        catalogs = cache(catalogs)
        for campaign, entry in self._claimed():
            if "elsewhere" in entry:
                with suppress(ThemisError):
                    self._copies.account_for(campaign, catalogs)

    def reward(self, campaign: Campaign) -> Reward:
        keys, entry = self.keys(campaign), self._book.entry(campaign)
        if not campaign.has_claimed(keys.address):
            raise StateError(f"This wallet has no claim on chain in {campaign.address}.")
        reward = self._find_reward(campaign, keys, entry)
        # A salt's reward never changes, whatever its lane.
        if (known := entry.get("reward")) and known[0] == reward.salt.hex():
            reward.units = known[1]
        else:
            self._book.update(campaign, reward=[reward.salt.hex(), reward.units])
        return reward

    def _find_reward(self, campaign: Campaign, keys: PayoutKeys, entry: Record) -> Reward:
        """Where the campaign does not fold, the wallet's own salt saves a search of the logs."""
        admitted = campaign.indexed_claim(keys.address, campaign.chain.confirmed_block())
        likely = salt_of(bytes.fromhex(entry.get("claim", "")[:128])).hex() or entry.get("salt")
        if not admitted and not campaign.folds and likely:
            direct = DirectReward(campaign, keys, bytes.fromhex(likely))
            if direct.is_accepted():
                return direct
        # It is kept, so that a node which later prunes the log cannot stop a complaint.
        kept = Admitted(*entry["admitted"]) if "admitted" in entry else None
        if not admitted and kept:
            is_kept = campaign.chain.has_block(kept.block_number, bytes.fromhex(kept.block_hash))
            admitted = kept if is_kept else None
        admitted = admitted or Admitted.of(logged_claim(campaign, keys.address))
        if admitted != kept:
            self._book.update(campaign, admitted=admitted)
        salt, note = bytes.fromhex(admitted.salt), bytes.fromhex(admitted.note)
        if not note:
            return DirectReward(campaign, keys, salt)
        return FoldedReward(campaign, keys, salt, Point.from_bytes(note))

    def sync(self, vault: Vault) -> None:
        self._purse.sync(vault, partial(self._openers, vault))

    def collect(self, relay: Relay) -> list[ClaimStatus]:
        """Nothing that goes wrong with one claim, chain or relay hides another claim's status."""
        failures: dict[int, ThemisError] = {}
        for registry in self._deployment.registries:
            try:
                self._copies.notice(registry)
                self.sync(registry.vault())
            except ThemisError as error:
                failures[registry.chain.chain_id] = error
        statuses = [self._collect_one(campaign, relay) for campaign, _ in self._claimed()]
        self.account_for_copies(partial(catalogs_of, relay))
        if failures and not statuses:
            raise next(iter(failures.values()))
        for chain_id, failure in failures.items():
            log.warning("The wallet is not up to date with chain %s: %s", chain_id, failure)
        return statuses

    def _claimed(self) -> list[tuple[Campaign, Record]]:
        """The deployment's campaigns with a claim of this wallet. Others wait for their own."""
        registries = {registry.chain.chain_id: registry for registry in self._deployment.registries}
        found = []
        for domain, entry in self._book.entries().items():
            registry = registries.get(domain.chain_id)
            if not registry or not ("claim" in entry or "accepted" in entry):
                continue
            if entry.get("registry", registry.address) == registry.address:
                try:
                    found.append((registry.campaign(domain.address), entry))
                except ThemisError as error:
                    # Version 1 did not note the registry.
                    if "registry" in entry or not isinstance(error, UntrustedError):
                        found.append((Campaign(registry, domain.address), entry))
        return found

    def _openers(self, vault: Vault) -> dict[str, Opener]:
        for registry in self._deployment.registries:
            if registry.chain.chain_id == vault.domain.chain_id:
                self._copies.notice(registry)
        return {
            self.keys(campaign).address: partial(self._open, campaign)
            for campaign, _ in self._claimed()
            if campaign.domain.chain_id == vault.domain.chain_id
        }

    def _open(self, campaign: Campaign, note_id: int, commitment: Point, block: int) -> Note | None:
        if campaign.payment(self.keys(campaign).address, block) != Payment.RELEASED:
            return None  # Anyone can have a refund minted to an address by booking it.
        minted = note_id, commitment, campaign.rate(block)
        if note := self.reward(campaign).open_note(*minted):
            return note
        self._book.forget_readings([campaign.domain])  # An earlier node may have lied.
        return self.reward(campaign).open_note(*minted)

    def _collect_one(self, campaign: Campaign, relay: Relay) -> ClaimStatus:
        """The status is the last one that was reached before an error."""
        status = ClaimStatus(campaign, ClaimState.UNKNOWN)
        try:
            for status in self._advance(campaign, relay):  # noqa: B007
                pass
        except ThemisError as error:
            return replace(status, error=error)
        except OSError as error:  # A relay of the caller's own.
            problem = f"The relay failed ({type(error).__name__}). Try again, or use another."
            return replace(status, error=ServiceError(problem))
        return status

    def _advance(self, campaign: Campaign, relay: Relay) -> Iterator[ClaimStatus]:
        """Yields what is known of the claim before each step that can fail, and at the end."""
        payout, entry = self.keys(campaign).address, self._book.entry(campaign)
        paid = self._purse.rewards(campaign.vault).get(payout)
        if paid is not None and "claim" not in entry:
            yield ClaimStatus(campaign, ClaimState.PAID, paid)
            return
        block, schedule = campaign.chain.confirmed_block(), campaign.terms.schedule
        closed = campaign.phase(block) > Phase.OPEN
        if not campaign.has_claimed(payout, block):
            # A node that mines may have answered for a later block, which can follow this claim.
            if closed and not campaign.has_claimed(payout):
                self._book.conclude(campaign, None)
                yield ClaimStatus(campaign, ClaimState.MISSED)
                return
            yield ClaimStatus(campaign, ClaimState.SENT, deadline=schedule.claim_by)
            if "claim" in entry:
                self._resend(campaign, bytes.fromhex(entry["claim"]), relay)
            return

        phase = campaign.phase()
        if phase == Phase.FAILED:
            status, rate = _after_failure(campaign, payout)
        else:
            asked = paid is not None or campaign.payment(payout) != Payment.NONE
            state = ClaimState.REQUESTED if asked else ClaimState.ACCEPTED
            deadline = None if phase == Phase.SETTLED else schedule.settle_by
            rate = campaign.rate() if phase == Phase.SETTLED else campaign.terms.unit
            status = ClaimStatus(campaign, state, deadline=deadline)
        yield status
        reward = self.reward(campaign)
        if closed:
            self._book.conclude(campaign, reward.salt)
        yield (status := replace(status, reward=reward.units * rate))
        if status.state == ClaimState.ACCEPTED:
            hand_over(relay, reward.payment_request())
            yield replace(status, state=ClaimState.REQUESTED)
        if phase == Phase.SETTLED:
            if paid is None and campaign.payment(payout) == Payment.QUEUED:
                hand_over(relay, reward.release())
            if (paid := self._find_note(campaign, payout)) is not None:
                yield ClaimStatus(campaign, ClaimState.PAID, paid)

    def _find_note(self, campaign: Campaign, payout: str) -> int | None:
        """The fund's state says whether there is one, so blocks that hid it are read again."""
        vault = campaign.vault
        self.sync(vault)
        unseen = payout not in self._purse.rewards(vault)
        if unseen and campaign.payment(payout, self._purse.block(vault)) == Payment.RELEASED:
            self._purse.reread(vault, campaign.created_at)
            self.sync(vault)
            if payout not in self._purse.rewards(vault):
                raise missing_logs(f"the note of a reward from campaign {campaign.address}")
        return self._purse.rewards(vault).get(payout)

    def _resend(self, campaign: Campaign, claim: bytes, relay: Relay) -> None:
        waiting = not campaign.has_claimed(self.keys(campaign).address)
        if waiting and campaign.phase() == Phase.OPEN and not is_closed(campaign):
            # The campaign has moved on since, or a copy of this wallet came first. The chain will
            # show which.
            with suppress(StateError):
                hand_over(relay, Envelope.to(campaign.domain, Kind.CLAIM, claim))


def _after_failure(campaign: Campaign, payout: str) -> tuple[ClaimStatus, int]:
    """The status, and the rate that the reward is due at. It takes no log, so no node hides it."""
    fund, unit = campaign.fund, campaign.terms.unit
    if not (deadline := fund.complain_by()):
        raise NotYetError("The node has not caught up with the campaign's failure. Try again.")
    if not fund.has_complained(payout):
        if campaign.chain.now() > deadline:
            return ClaimStatus(campaign, ClaimState.CLOSED), 0
        return ClaimStatus(campaign, ClaimState.FAILED, deadline=deadline), unit
    if not fund.complaints_closed():
        return ClaimStatus(campaign, ClaimState.COMPLAINED, deadline=deadline), unit
    state = ClaimState.COMPLAINED if campaign.owed(payout) else ClaimState.CLOSED
    return ClaimStatus(campaign, state), campaign.rate()
