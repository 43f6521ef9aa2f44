"""A wallet's claims, and the counts that go into them.

The record `claims` maps a campaign to its `registry`, its `ticket` and the time to `claim_at`, and
then to the finished `claim` with the `counts` that went into it. Those two stay until the campaign
stops taking claims; after that `accepted` says what came of it, and `salt` is the one on chain.
Where the campaign folds, `claim` ends with its summary, and `admitted` is what its log said.
`reward` is a salt with the reward that it decrypted to.

`elsewhere` marks a claim that another copy of the wallet made, until its events have been taken
out of this one's counts. It is a time: what was recorded up to then is held back meanwhile.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase
from themis_client.crypto.curve import IDENTITY, Point
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError, StateError
from themis_client.planning.catalog import Catalog
from themis_client.planning.limits import trim_counts
from themis_client.protocol.agenda import waits_for
from themis_client.protocol.statements import claim_statement
from themis_client.roles.wallet.counts import Counted, Counts, now_in_milliseconds
from themis_client.roles.wallet.keys import PayoutKeys, Stamp
from themis_client.roles.wallet.proving import build_claim, fold_offer
from themis_client.roles.wallet.store import Record, Store

_FOREVER = 2**63


def name_of(domain: Domain) -> str:
    return f"{domain.chain_id}:{domain.address}"


def domain_named(name: str) -> Domain:
    chain_id, address = name.split(":")
    return Domain(int(chain_id), address)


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


class ClaimBook:
    def __init__(self, store: Store) -> None:
        self._store, self._counts = store, Counts(store)

    def count(self, changes: Iterable[Counted]) -> None:
        self._counts.add(changes, max(self._counts.opened_at, self._held_until() + 1))

    def unclaimed(self) -> dict[tuple[str, str], int]:
        return dict(self._counts.after(self._held_until()))

    def entries(self) -> dict[Domain, Record]:
        return {domain_named(name): entry for name, entry in self._store.read("claims").items()}

    def entry(self, campaign: Campaign) -> Record:
        return self.entries().get(campaign.domain, {})

    def has_claim(self, campaign: Campaign) -> bool:
        entry = self.entry(campaign)
        return "claim" in entry or bool(entry.get("accepted"))

    def update(self, campaign: Campaign, **fields: object) -> None:
        with self._edit(campaign) as entry:
            entry.update(fields)

    def forget_readings(self, campaigns: Iterable[Domain]) -> None:
        """Have these claims' logs and rewards read from the chain again."""
        with self._store.edit("claims") as claims:
            for name, key in product(map(name_of, campaigns), ("admitted", "reward")):
                claims[name].pop(key, None)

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
        if campaign.ticketed and "ticket" not in self.entry(campaign):
            raise StateError(f"Campaign {campaign.address} needs a ticket. Get one first.")

    def prepare(self, campaign: Campaign, catalog: Catalog, keys: PayoutKeys) -> bytes:
        """The campaign's one claim. It reaches the disk together with the counts that it takes."""
        s = claim_statement(campaign)
        offer = fold_offer(campaign, s)
        with self._edit(campaign) as entry:
            if "claim" not in entry:
                counts = counts_for(campaign, catalog, self.unclaimed())
                ticket = (
                    Point.from_bytes(bytes.fromhex(entry["ticket"]))
                    if campaign.ticketed
                    else IDENTITY
                )
                stamp = Stamp(now_in_milliseconds(), self._store.file_id)
                taken = named_counts(catalog, counts)
                claim = build_claim(s, keys, counts, ticket, stamp, offer)
                entry.update(claim=claim.hex(), counts=taken)
                entry.pop("accepted", None)
                self._counts.remove(taken, range(self._held_until() + 1, _FOREVER))
            return bytes.fromhex(entry["claim"])

    def adopt(self, campaign: Campaign) -> None:
        """The chain has a claim under this seed. Unless this file knows of one, a copy made it."""
        with self._edit(campaign) as entry:
            if "claim" not in entry and not entry.get("accepted"):
                entry.update(accepted=True, elsewhere=now_in_milliseconds())

    def conclude(self, campaign: Campaign, accepted_salt: bytes | None) -> None:
        """Claims have closed. If this wallet's is not the one on chain, its counts come back."""
        with self._edit(campaign) as entry:
            claim, taken = entry.pop("claim", None), entry.pop("counts", [])
            if claim is not None and salt_of(bytes.fromhex(claim)) != accepted_salt:
                self._counts.add(taken, 0)
                if accepted_salt is not None:
                    entry["elsewhere"] = now_in_milliseconds()
            entry["accepted"] = accepted_salt is not None
            if accepted_salt is None:
                entry.pop("elsewhere", None)
            else:
                entry["salt"] = accepted_salt.hex()

    def date_claim(self, campaign: Campaign, salt: bytes, stamp: Stamp | None) -> bool:
        """Note when a copy made its claim. False if none of this file's counts can be in it."""
        # A claim without a stamp is of version 1, and so was the file that it came from.
        related = stamp.file_id == self._store.file_id if stamp else self._store.began_as_version_1
        made_at = stamp.made_at if stamp else self._counts.opened_at - 1
        with self._edit(campaign) as entry:
            entry["salt"] = salt.hex()
            if related and "elsewhere" in entry:
                entry["elsewhere"] = min(entry["elsewhere"], made_at)
            else:
                entry.pop("elsewhere", None)
            return "elsewhere" in entry

    def most_taken(self, campaign: Campaign, catalog: Catalog) -> list[int]:
        """The most that a copy's claim can have taken of these counts, by slot."""
        held = self._counts.after(-1) - self._counts.after(
            self.entry(campaign).get("elsewhere", -1)
        )
        return counts_for(campaign, catalog, held)

    def deduct(self, campaign: Campaign, taken: Iterable[Counted]) -> None:
        """Take out the events that a copy has claimed, and stop holding the others back."""
        with self._edit(campaign) as entry:
            if "elsewhere" in entry:
                self._counts.remove(taken, range(entry.pop("elsewhere") + 1))

    def _held_until(self) -> int:
        times: list[int] = [e.get("elsewhere", -1) for e in self._store.read("claims").values()]
        return max(times, default=-1)

    @contextmanager
    def _edit(self, campaign: Campaign) -> Iterator[Record]:
        with self._store.edit("claims") as claims:
            entry = claims.setdefault(name_of(campaign.domain), {})
            entry["registry"] = campaign.registry.address
            yield entry


def named_counts(catalog: Catalog, counts: Iterable[int]) -> list[Counted]:
    return [(slot.ad, slot.event, n) for slot, n in zip(catalog.slots, counts, strict=True) if n]


def salt_of(claim: bytes) -> bytes:
    return claim[32:64]
