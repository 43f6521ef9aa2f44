"""A wallet's claims and its unclaimed counts. Each change to both is one atomic write."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Phase
from themis_client.crypto.curve import IDENTITY, Point
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError, StateError, ThemisError, UntrustedError
from themis_client.planning.catalog import Catalog
from themis_client.planning.limits import trim_counts
from themis_client.protocol.agenda import waits_for
from themis_client.protocol.statements import claim_statement
from themis_client.roles.wallet.claims.proving import build_claim, fold_offer
from themis_client.roles.wallet.keys import PayoutKeys, Stamp
from themis_client.roles.wallet.state.claims import ClaimRecord, ClaimStage, claim_records
from themis_client.roles.wallet.state.counts import Counted, Counts, now_in_milliseconds
from themis_client.roles.wallet.state.store import Store
from themis_client.roles.wallet.state.table import contract_at, key_of
from themis_client.roles.wallet.state.upgrades import began_as_version_1

_FOREVER = 2**63


def is_closed(campaign: Campaign) -> bool:
    """Whether it will never take another claim."""
    phase = campaign.phase()
    if phase == Phase.SETUP:
        return campaign.cannot_open()
    return phase > Phase.OPEN or campaign.claim_count() >= campaign.terms.max_claims


def counts_for(
    campaign: Campaign, catalog: Catalog, unclaimed: Mapping[tuple[str, str], int]
) -> list[int]:
    """What a claim takes, by slot."""
    wanted = [unclaimed.get((slot.ad, slot.event), 0) for slot in catalog.slots]
    return trim_counts(wanted, campaign.terms.max_per_ad, campaign.terms.max_interactions)


def named_counts(catalog: Catalog, counts: Iterable[int]) -> list[Counted]:
    return [(slot.ad, slot.event, n) for slot, n in zip(catalog.slots, counts, strict=True) if n]


class ClaimBook:
    """Moves counts into claims, and back out of those that did not reach the chain."""

    def __init__(self, store: Store) -> None:
        self._store, self._records, self._counts = store, claim_records(store), Counts(store)

    def count(self, changes: Iterable[Counted]) -> None:
        self._counts.add(changes, max(self._counts.opened_at, self._held_until() + 1))

    def unclaimed(self) -> dict[tuple[str, str], int]:
        return dict(self._counts.after(self._held_until()))

    def records(self) -> dict[Domain, ClaimRecord]:
        return {contract_at(key): record for key, record in self._records.all().items()}

    def record(self, campaign: Campaign) -> ClaimRecord:
        return self._records.get(key_of(campaign.domain)) or ClaimRecord()

    def has_claim(self, campaign: Campaign) -> bool:
        return self.record(campaign).has_claim

    def claimed_in(self, deployment: Deployment) -> list[tuple[Campaign, ClaimRecord]]:
        """That deployment's campaigns in which a claim was made. It may not be the only one."""
        registries = {registry.chain.chain_id: registry for registry in deployment.registries}
        found = []
        for domain, record in self.records().items():
            registry = registries.get(domain.chain_id)
            if not registry or record.stage == ClaimStage.NOT_MADE:
                continue
            if record.registry in (None, registry.address):
                try:
                    found.append((registry.campaign(domain.address), record))
                except ThemisError as error:
                    if record.registry or not isinstance(error, UntrustedError):
                        found.append((Campaign(registry, domain.address), record))
        return found

    @contextmanager
    def edit(self, campaign: Campaign) -> Iterator[ClaimRecord]:
        with self._store.transaction():
            record = self.record(campaign)
            record.registry = campaign.registry.address
            yield record
            self._records.put(key_of(campaign.domain), record)

    def forget_readings(self, campaign: Campaign | None = None) -> None:
        """Have one claim's event and reward read from the chain again, or those of all."""
        with self._store.transaction():
            records = self.records()
            for domain in [campaign.domain] if campaign else records:
                records[domain].forget_readings()
            self._records.put_all({key_of(domain): each for domain, each in records.items()})

    def require_claimable(self, campaign: Campaign) -> None:
        if is_closed(campaign):
            raise StateError(
                f"Campaign {campaign.address} takes no more claims. The counts are kept for "
                "the next one."
            )
        if campaign.confirmed_phase() == Phase.SETUP:
            raise NotYetError(
                f"Campaign {campaign.address} has not opened yet. {waits_for(campaign)} "
                "The counts are kept; claim later."
            )
        if campaign.ticketed and self.record(campaign).ticket is None:
            raise StateError(f"Campaign {campaign.address} needs a ticket. Get one first.")

    def prepare(self, campaign: Campaign, catalog: Catalog, keys: PayoutKeys) -> bytes:
        """The campaign's one claim. It reaches the disk together with the counts that it takes."""
        s = claim_statement(campaign)
        offer = fold_offer(campaign, s)
        with self.edit(campaign) as record:
            if record.stage != ClaimStage.PENDING:
                counts = counts_for(campaign, catalog, self.unclaimed())
                ticket = Point.from_bytes(record.ticket) if record.ticket else IDENTITY
                stamp = Stamp(now_in_milliseconds(), self._store.file_id)
                taken = named_counts(catalog, counts)
                record.make(build_claim(s, keys, counts, ticket, stamp, offer), taken)
                self._counts.remove(taken, range(self._held_until() + 1, _FOREVER))
            return record.claim

    def adopt(self, campaign: Campaign) -> None:
        """Note that the chain has a claim under this seed."""
        with self.edit(campaign) as record:
            record.adopt(now_in_milliseconds())

    def close(self, campaign: Campaign, accepted_salt: bytes | None) -> None:
        """Claims have closed. If this wallet's is not the one on chain, its counts come back."""
        with self.edit(campaign) as record:
            if returned := record.close(accepted_salt, now_in_milliseconds()):
                self._counts.add(returned, 0)

    def date_copy(self, campaign: Campaign, salt: bytes, stamp: Stamp | None) -> bool:
        """Note when a copy made its claim. False if none of this file's counts can be in it."""
        related = stamp.file_id == self._store.file_id if stamp else began_as_version_1(self._store)
        made_at = stamp.made_at if stamp else self._counts.opened_at - 1
        with self.edit(campaign) as record:
            record.date_copy(salt, made_at if related else None)
            return record.held_until is not None

    def most_taken(self, campaign: Campaign, catalog: Catalog) -> list[int]:
        """The most that a copy's claim can have taken of these counts, by slot."""
        until = self.record(campaign).held_until
        held = self._counts.after(-1) - self._counts.after(-1 if until is None else until)
        return counts_for(campaign, catalog, held)

    def deduct(self, campaign: Campaign, taken: Iterable[Counted]) -> None:
        """Take out the events that a copy has claimed, and stop holding the others back."""
        with self.edit(campaign) as record:
            if (until := record.end_hold()) is not None:
                self._counts.remove(taken, range(until + 1))

    def _held_until(self) -> int:
        times = [record.held_until for record in self._records.all().values()]
        return max((time for time in times if time is not None), default=-1)
