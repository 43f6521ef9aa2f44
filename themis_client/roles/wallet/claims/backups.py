"""Finding claims that another copy of the wallet made, and not claiming their events again.

Such a copy is, for example, the wallet that a backup was taken from.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.registry import Registry
from themis_client.crypto.transcript import Domain
from themis_client.errors import ThemisError
from themis_client.planning.catalog import Catalog
from themis_client.proofs import tally
from themis_client.proofs.claim import CHUNKS
from themis_client.protocol.messages import listing_loaders
from themis_client.roles.wallet.claims.book import ClaimBook, named_counts
from themis_client.roles.wallet.claims.reward import logged_claim
from themis_client.roles.wallet.keys import Keyring
from themis_client.roles.wallet.state.claims import RegistryScan, registry_scans
from themis_client.roles.wallet.state.store import Store
from themis_client.roles.wallet.state.table import key_of


class BackupDetector:
    """Adopts the claims that the chain has under this seed, and deducts what they took."""

    def __init__(
        self, deployment: Deployment, store: Store, keyring: Keyring, book: ClaimBook
    ) -> None:
        self._deployment, self._scans = deployment, registry_scans(store)
        self._keyring, self._book = keyring, book

    def adopt(self, campaign: Campaign) -> bool:
        """Whether the chain has a claim under this seed. The wallet follows it from now on."""
        if claimed := campaign.has_claimed(self._keyring.payout(campaign).address):
            self._book.adopt(campaign)
        return claimed

    def scan(self, registry: Registry, *, anew: bool = False) -> None:
        """Adopt every claim under this seed. A campaign that has closed is looked at only once."""
        chain, key = registry.chain, key_of(Domain(registry.chain.chain_id, registry.address))
        block = chain.confirmed_block()
        old = (None if anew else self._scans.get(key)) or RegistryScan()
        created, cursor = registry.campaigns_since(old.cursor, block)
        known = {domain for domain, record in self._book.records().items() if record.has_claim}
        now, still_open = cache(lambda: chain.block_time(block)), []
        for campaign in [*map(registry.campaign, old.open_campaigns), *created]:
            if campaign.domain in known:
                continue
            closed = campaign.terms.schedule.claim_by < now()
            payout = self._keyring.payout(campaign).address
            if campaign.has_claimed(payout, block if closed else "latest"):
                self._book.adopt(campaign)
            elif not closed:
                still_open.append(campaign.address)
        self._scans.put(key, RegistryScan(cursor, tuple(still_open)))

    def deduct(self, catalogs: Callable[[], Iterable[Catalog]]) -> None:
        """Take the events of copies' claims out of the counts, if these catalogs name them.

        Counts that cannot be accounted for now stay held back, which is safe.
        """
        catalogs = cache(catalogs)
        for campaign, record in self._book.claimed_in(self._deployment):
            if record.held_until is not None:
                with suppress(ThemisError):
                    self._deduct(campaign, catalogs)

    def _deduct(self, campaign: Campaign, catalogs: Callable[[], Iterable[Catalog]]) -> None:
        keys = self._keyring.payout(campaign)
        if not campaign.has_claimed(keys.address, campaign.chain.confirmed_block()):
            return
        logged = logged_claim(campaign, keys.address).args
        if not self._book.date_copy(campaign, logged["salt"], keys.stamp_of(logged["salt"])):
            return
        catalog = next((c for c in catalogs() if c.hash == campaign.terms.catalog_hash), None)
        if catalog is None:
            return
        if "ciphertexts" in logged:
            ciphertexts = tally.sum_claims([logged["ciphertexts"]], campaign.slots)[1][CHUNKS:]
            key = keys.claim_key(logged["salt"])
            counts = tally.recover_counts(ciphertexts, key, campaign.terms.max_per_ad)
        else:  # A folded claim's ciphertexts are not on chain.
            counts = self._book.most_taken(campaign, catalog)
        self._book.deduct(campaign, named_counts(catalog, counts))


def catalogs_of(relay: object) -> list[Catalog]:
    """Those that a facilitator serves. A catalog is believed only by its hash."""
    catalogs: list[Catalog] = []
    with suppress(ThemisError):
        for load in listing_loaders(relay).values():
            with suppress(ThemisError):
                catalogs += (part.catalog for part in load().parts)
    return catalogs
