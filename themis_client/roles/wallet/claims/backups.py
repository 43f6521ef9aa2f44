"""Claims that another copy of the wallet made, such as the one that a backup was taken from.

The record `campaigns` maps a registry to the `mark` up to which its campaigns have been looked at,
and to those among them that could still get a claim, as `open`.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.registry import Registry
from themis_client.crypto.transcript import Domain
from themis_client.errors import ThemisError
from themis_client.planning.catalog import Catalog
from themis_client.proofs import tally
from themis_client.proofs.claim import CHUNKS
from themis_client.protocol.messages import listing_loaders
from themis_client.roles.wallet.claims.book import ClaimBook, name_of, named_counts
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.roles.wallet.claims.reward import logged_claim
from themis_client.roles.wallet.state.store import Store


class Copies:
    def __init__(self, store: Store, seed: bytes, book: ClaimBook) -> None:
        self._store, self._book = store, book
        # Deriving them takes a multiplication on secp256k1.
        self.keys = lru_cache(maxsize=8)(partial(PayoutKeys, seed))

    def notice(self, registry: Registry, *, anew: bool = False) -> None:
        """Adopt every claim under this seed. A campaign that has closed is looked at only once."""
        chain = registry.chain
        name, block = name_of(Domain(chain.chain_id, registry.address)), chain.confirmed_block()
        old = {} if anew else self._store.read("campaigns").get(name, {})
        created, mark = registry.campaigns_since(old.get("mark", 0), block)
        known = {d for d, e in self._book.entries().items() if "claim" in e or e.get("accepted")}
        now, still_open = cache(lambda: chain.block_time(block)), []
        for campaign in [*map(registry.campaign, old.get("open", [])), *created]:
            if campaign.domain in known:
                continue
            closed = campaign.terms.schedule.claim_by < now()
            payout = self.keys(campaign.domain).address
            if campaign.has_claimed(payout, block if closed else "latest"):
                self._book.adopt(campaign)
            elif not closed:
                still_open.append(campaign.address)
        with self._store.edit("campaigns") as record:
            record[name] = {"mark": mark, "open": still_open}

    def account_for(self, campaign: Campaign, catalogs: Callable[[], Iterable[Catalog]]) -> None:
        """Take the events of a copy's claim out of the counts, if its catalog is among these."""
        keys = self.keys(campaign.domain)
        if not campaign.has_claimed(keys.address, campaign.chain.confirmed_block()):
            return
        logged = logged_claim(campaign, keys.address).args
        if not self._book.date_claim(campaign, logged["salt"], keys.stamp_of(logged["salt"])):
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
