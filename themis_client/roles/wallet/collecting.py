"""Taking each claim one step further, from the chain to a note or to a complaint."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from themis_client.chain.read.logs import missing_logs
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Payment, Phase
from themis_client.errors import NotYetError, ServiceError, StateError, ThemisError
from themis_client.protocol.messages import Envelope, Kind, Relay, hand_over
from themis_client.roles.wallet.claims.backups import BackupDetector, catalogs_of
from themis_client.roles.wallet.claims.book import ClaimBook, is_closed
from themis_client.roles.wallet.claims.reward_finder import RewardFinder
from themis_client.roles.wallet.claims.status import ClaimState, ClaimStatus
from themis_client.roles.wallet.keys import Keyring
from themis_client.roles.wallet.notes.finding import NoteFinder
from themis_client.roles.wallet.state.claims import ClaimStage

log = logging.getLogger("themis_client.wallet")


@dataclass(repr=False)
class RewardCollector:
    """Finds each claim's state on chain, and sends the message that is due in that state."""

    deployment: Deployment
    keyring: Keyring
    book: ClaimBook
    backups: BackupDetector
    rewards: RewardFinder
    notes: NoteFinder

    def collect(self, relay: Relay) -> list[ClaimStatus]:
        """Nothing that goes wrong with one claim, chain or relay hides another claim's status."""
        failures: dict[int, ThemisError] = {}
        for registry in self.deployment.registries:
            try:
                self.backups.scan(registry)
                self.notes.sync(registry.vault())
            except ThemisError as error:
                failures[registry.chain.chain_id] = error
        claimed = self.book.claimed_in(self.deployment)
        statuses = [self._collect_one(campaign, relay) for campaign, _ in claimed]
        self.backups.deduct(partial(catalogs_of, relay))
        if failures and not statuses:
            raise next(iter(failures.values()))
        for chain_id, failure in failures.items():
            log.warning("The wallet is not up to date with chain %s: %s", chain_id, failure)
        return statuses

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
        payout, record = self.keyring.payout(campaign).address, self.book.record(campaign)
        paid = self.notes.found(campaign.vault).rewards.get(payout)
        if paid is not None and record.stage != ClaimStage.PENDING:
            yield ClaimStatus(campaign, ClaimState.PAID, paid)
            return
        block, schedule = campaign.chain.confirmed_block(), campaign.terms.schedule
        closed = campaign.phase(block) > Phase.OPEN
        if not campaign.has_claimed(payout, block):
            # A node that mines may have answered for a later block, which can follow this claim.
            if closed and not campaign.has_claimed(payout):
                self.book.close(campaign, None)
                yield ClaimStatus(campaign, ClaimState.MISSED)
                return
            yield ClaimStatus(campaign, ClaimState.SENT, deadline=schedule.claim_by)
            if record.stage == ClaimStage.PENDING:
                self._resend(campaign, record.claim, relay)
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
        reward = self.rewards.reward(campaign)
        if closed:
            self.book.close(campaign, reward.salt)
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
        vault, notes = campaign.vault, self.notes
        notes.sync(vault)
        found = notes.found(vault)
        if payout in found.rewards:
            return found.rewards[payout]
        if campaign.payment(payout, found.position.block) != Payment.RELEASED:
            return None
        notes.reread(vault, campaign.created_at)
        notes.sync(vault)
        if (paid := notes.found(vault).rewards.get(payout)) is None:
            raise missing_logs(f"the note of a reward from campaign {campaign.address}")
        return paid

    def _resend(self, campaign: Campaign, claim: bytes, relay: Relay) -> None:
        waiting = not campaign.has_claimed(self.keyring.payout(campaign).address)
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
