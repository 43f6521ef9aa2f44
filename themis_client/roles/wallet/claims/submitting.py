"""Tickets and claims for all parts of a listing. One part never holds up the others."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Phase
from themis_client.errors import ChainError, ThemisError
from themis_client.planning.catalog import Catalog
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.messages import Envelope, Kind, Relay, hand_over
from themis_client.protocol.tickets import TicketSource, obtain_ticket
from themis_client.roles.wallet.claims.backups import BackupDetector, catalogs_of
from themis_client.roles.wallet.claims.book import ClaimBook, counts_for, is_closed, named_counts
from themis_client.roles.wallet.keys import Keyring

_T = TypeVar("_T")
# A listing's campaigns, in order, each with its catalog.
Parts = Mapping[Campaign, Catalog]


@dataclass(frozen=True)
class ClaimPreview:
    """What a claim would have `taken` and `left`, by (ad, event), if it were made now.

    `unknown` is the part of `left` that is of ads which the listing does not have.
    """

    taken: dict[tuple[str, str], int] = field(repr=False)
    left: dict[tuple[str, str], int] = field(repr=False)
    unknown: dict[tuple[str, str], int] = field(repr=False)


class ClaimSubmitter:
    """Gets a listing's tickets, and builds and sends its claims."""

    def __init__(
        self, deployment: Deployment, keyring: Keyring, book: ClaimBook, backups: BackupDetector
    ) -> None:
        self._deployment, self._keyring = deployment, keyring
        self._book, self._backups = book, backups

    def get_tickets(
        self, campaigns: Iterable[Campaign], issuer: TicketSource, credential: str
    ) -> None:
        def obtain(campaign: Campaign) -> None:
            payout = self._keyring.payout(campaign).address
            ticket = obtain_ticket(
                self._keyring.seed, campaign, TicketKind.CLAIM, payout, issuer, credential
            )
            with self._book.edit(campaign) as record:
                record.ticket = ticket.to_bytes()

        ticketed = [campaign for campaign in campaigns if campaign.ticketed]
        live = [c for c in ticketed if c.phase() != Phase.CANCELLED] or ticketed
        _raise_first(_each([c for c in live if not self._book.record(c).ticket], obtain))

    def claim(self, parts: Parts, relay: Relay) -> None:
        due = [campaign for campaign in parts if not self._backups.adopt(campaign)]
        closed = [campaign for campaign in due if is_closed(campaign)]
        if len(closed) < len(parts):
            due = [campaign for campaign in due if campaign not in closed]
        self._check_for_copies(parts, relay)
        claims: list[Envelope] = []

        def build(campaign: Campaign) -> None:
            self._book.require_claimable(campaign)
            claim = self._book.prepare(campaign, parts[campaign], self._keyring.payout(campaign))
            claims.append(Envelope.to(campaign.domain, Kind.CLAIM, claim))

        # All are built before any is sent, so the pauses between them do not depend on counts.
        _raise_first(_each(due, build) + _each(claims, partial(hand_over, relay)))

    def preview(self, parts: Parts) -> ClaimPreview:
        left, taken = self._book.unclaimed(), {}
        for campaign, catalog in parts.items():
            if not self._book.has_claim(campaign) and not is_closed(campaign):
                for ad, event, count in named_counts(catalog, counts_for(campaign, catalog, left)):
                    taken[ad, event] = count
                    left[ad, event] -= count
        left = {slot: count for slot, count in left.items() if count}
        return ClaimPreview(taken, left, unknown_counts(left, parts.values()))

    def _check_for_copies(self, parts: Parts, relay: Relay) -> None:
        """A chain that is down does not hold up a claim on the others."""
        for registry in self._deployment.registries:
            try:
                self._backups.scan(registry)
            except ChainError:
                if any(campaign.registry is registry for campaign in parts):
                    raise
        self._backups.deduct(lambda: [*parts.values(), *catalogs_of(relay)])


def unknown_counts(
    counts: Mapping[tuple[str, str], int], catalogs: Iterable[Catalog]
) -> dict[tuple[str, str], int]:
    """Those of ads that none of the catalogs has. An event that an ad does not pay for is known."""
    ads = {slot.ad for catalog in catalogs for slot in catalog.slots}
    return {slot: count for slot, count in counts.items() if slot[0] not in ads}


def _each(items: Iterable[_T], step: Callable[[_T], object]) -> list[ThemisError]:
    failures = []
    for item in items:
        try:
            step(item)
        except ThemisError as error:
            failures.append(error)
    return failures


def _raise_first(failures: list[ThemisError]) -> None:
    if failures:
        raise failures[0]
