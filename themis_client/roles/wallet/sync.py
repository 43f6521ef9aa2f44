"""All that is due for a wallet in every period, in one call."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing
from themis_client.contracts.vault import Vault
from themis_client.errors import IdentityError, InputError, ThemisError, UntrustedError
from themis_client.protocol.agenda import moment
from themis_client.protocol.messages import ListingService, listing_loaders
from themis_client.protocol.tickets import TicketSource
from themis_client.roles.wallet.claims.book import ClaimBook, is_closed
from themis_client.roles.wallet.claims.status import ClaimState, ClaimStatus
from themis_client.roles.wallet.claims.submitting import ClaimSubmitter, Parts, unknown_counts
from themis_client.roles.wallet.collecting import RewardCollector
from themis_client.roles.wallet.notes.payments import Payments
from themis_client.roles.wallet.trust import Trust

NoticeKind = Literal["complain", "withdraw", "payment", "enrol", "untrusted", "unknown-ad", "error"]


@dataclass(frozen=True)
class Notice:
    """Something that needs the user. An `error` may pass by itself, with a later `sync`."""

    kind: NoticeKind
    message: str = field(repr=False)
    campaign: Campaign | None = None
    deadline: int | None = None


@dataclass(frozen=True)
class SyncReport:
    """What `Wallet.sync` found, and what needs the user.

    `listing` is the one to choose ads from: that of the next claim, if there is one yet.

    `next_claim_at` is the chain's time from which `sync` will make that claim. Keep it secret:
    it would point at the claim.
    """

    claims: list[ClaimStatus]
    notices: list[Notice]
    listing: Listing | None
    next_claim_at: int | None = field(repr=False)


def draw_claim_time(open_by: int, claim_by: int, now: int) -> int:
    """In the middle half of the window, and well after `now`, when the tickets came.

    A wallet that comes late takes the middle half of what is left.
    """
    start, quarter = max(open_by, now), max(claim_by - max(open_by, now), 0) // 4
    return start + max(quarter, 1) + secrets.randbelow(2 * quarter + 1)


@dataclass
class Sync:
    """One run. Nothing that fails in one period or step holds up another."""

    deployment: Deployment
    trust: Trust
    book: ClaimBook
    submitter: ClaimSubmitter
    collector: RewardCollector
    payments: Payments
    notices: list[Notice] = field(default_factory=list)

    def run(
        self, facilitator: ListingService, issuer: TicketSource | None, credential: str
    ) -> SyncReport:
        live: list[Listing] = []
        trusted: list[tuple[Listing, Parts]] = []
        claims: list[ClaimStatus] = []
        loaders = {}
        with self._noting():
            loaders = listing_loaders(facilitator, live=True)
        for load in loaders.values():
            with self._noting():
                live.append(listing := load())
                trusted += [(listing, parts)] if (parts := self._open_parts(listing)) else []
        # Counts go to the period that closes first.
        trusted.sort(key=lambda pair: min(c.terms.schedule.claim_by for c in pair[1]))
        for _, parts in trusted:
            with self._noting(next(iter(parts))):
                self._take_part(parts, facilitator, issuer, credential)
        with self._noting():
            claims = self.collector.collect(facilitator)
            self.notices += _notices_of(claims)
        for registry in self.deployment.registries:
            with self._noting():
                self._note_payments(registry.vault())
        self._note_unknown_ads(live)
        waiting = [pair for pair in trusted if not all(map(self.book.has_claim, pair[1]))]
        chosen, parts = next(iter(waiting or trusted[::-1]), (None, {}))
        return SyncReport(
            claims, self.notices, chosen, self._claim_time(parts) if waiting else None
        )

    def _open_parts(self, listing: Listing) -> Parts:
        parts = {c: catalog for c, catalog in listing.resolve(self.deployment) if not is_closed(c)}
        for campaign in parts:
            if not self.book.has_claim(campaign):
                self.trust.check(campaign, strict=True)
        return parts

    def _take_part(
        self, parts: Parts, relay: ListingService, issuer: TicketSource | None, credential: str
    ) -> None:
        due = [campaign for campaign in parts if not self.book.has_claim(campaign)]
        lacking = [c for c in due if c.ticketed and not self.book.record(c).ticket]
        if lacking and issuer is None:
            raise InputError("This campaign needs a ticket. Name its issuer's service.")
        ready = [campaign for campaign in lacking if campaign.policy.has_ticket_keys()]
        if ready and issuer is not None:
            self.submitter.get_tickets(ready, issuer, credential)
        if not due or lacking != ready:
            return
        now, claim_at = max(campaign.chain.now() for campaign in due), self._claim_time(parts)
        if claim_at is None:
            schedules = [campaign.terms.schedule for campaign in due]
            window = max(s.open_by for s in schedules), min(s.claim_by for s in schedules)
            claim_at = draw_claim_time(*window, now)
            for campaign in due:
                with self.book.edit(campaign) as record:
                    record.claim_at = claim_at
        elif now >= claim_at:
            for campaign in due:
                # Only once it is open are its seats final, and with them the chance of a capture.
                self.book.require_claimable(campaign)
                self.trust.check(campaign, strict=True)
            self.submitter.claim(parts, relay)

    def _claim_time(self, parts: Parts) -> int | None:
        times = [self.book.record(campaign).claim_at for campaign in parts]
        return min(filter(None, times), default=None)

    def _note_payments(self, vault: Vault) -> None:
        for payment in self.payments.pending(vault):
            if payment.state != "confirmed" and payment.kind != "merge" and not payment.in_flight:
                message = f"A {payment.kind} has not gone through. Repeat it, or cancel it."
                self.notices.append(Notice("payment", message))

    def _note_unknown_ads(self, live: list[Listing]) -> None:
        catalogs = [part.catalog for listing in live for part in listing.parts]
        if catalogs and (unknown := unknown_counts(self.book.unclaimed(), catalogs)):
            self.notices.append(Notice("unknown-ad", unknown_ads_message(unknown)))

    @contextmanager
    def _noting(self, campaign: Campaign | None = None) -> Iterator[None]:
        deadline = campaign.terms.schedule.claim_by if campaign else None
        try:
            yield
        except IdentityError as error:
            self.notices.append(Notice("enrol", str(error), campaign, deadline))
        except UntrustedError as error:
            self.notices.append(Notice("untrusted", str(error), campaign))
        except ThemisError as error:
            self.notices.append(Notice("error", str(error), campaign, deadline))


def unknown_ads_message(unknown: dict[tuple[str, str], int]) -> str:
    """For the user alone: it names ads that they saw."""
    ads = sorted({ad for ad, _ in unknown})
    named = ", ".join(map(repr, ads[:5])) + (f" and {len(ads) - 5} more" if len(ads) > 5 else "")
    return f"No catalog has {named}, so those counts earn nothing yet. Check the ads' ids."


def _notices_of(claims: list[ClaimStatus]) -> Iterator[Notice]:
    for status in claims:
        campaign, deadline = status.campaign, status.deadline
        if status.state == ClaimState.FAILED and deadline:
            message = (
                f"Campaign {campaign.address} has failed. To be paid, complain by "
                f"{moment(deadline)}, which shows the reward to everyone."
            )
            yield Notice("complain", message, campaign, deadline)
        if status.state == ClaimState.COMPLAINED and deadline is None:
            message = f"Campaign {campaign.address} holds a compensation. Withdraw it."
            yield Notice("withdraw", message, campaign)
        if status.error:
            yield Notice("error", str(status.error), campaign, deadline)
