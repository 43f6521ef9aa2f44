"""A wallet's counts, and the claims that they become.

The record `counts` maps event, then ad, to what is unclaimed. The record `claims` maps a
campaign to its `ticket`, and then to the finished `claim` with the `counts` that went into it.
Those two stay until the campaign stops taking claims; after that `accepted` says what came of it.
"""

import secrets
from collections.abc import Iterable

from themis_client.catalog import Catalog
from themis_client.chain.campaign import Campaign
from themis_client.chain.terms import Phase
from themis_client.crypto.curve import IDENTITY, Point
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError, StateError
from themis_client.limits import trim_counts
from themis_client.proofs import claim as claim_proof
from themis_client.proofs import signed_claim
from themis_client.proofs.claim import ClaimStatement
from themis_client.roles.statements import claim_statement
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.roles.wallet.store import Record, Store

Counted = tuple[str, str, int]  # ad, event, count


def name_of(domain: Domain) -> str:
    return f"{domain.chain_id}:{domain.address}"


def domain_named(name: str) -> Domain:
    chain_id, address = name.split(":")
    return Domain(int(chain_id), address)


def build_claim(s: ClaimStatement, keys: PayoutKeys, counts: list[int], ticket: Point) -> bytes:
    salt = secrets.token_bytes(32)
    witness = claim_proof.make_witness(s, counts, keys.claim_key(salt))
    proof = claim_proof.prove(s, claim_proof.commit(s, keys.address, salt, witness), witness)
    return signed_claim.sign(s, proof, ticket, keys.signer).to_bytes()


class ClaimBook:
    def __init__(self, store: Store) -> None:
        self._store = store

    def count(self, changes: Iterable[Counted]) -> None:
        with self._store.edit("counts") as counts:
            for ad, event, change in changes:
                ads = counts.setdefault(event, {})
                ads[ad] = ads.get(ad, 0) + change
                if not ads[ad]:
                    del ads[ad]

    def unclaimed(self) -> dict[tuple[str, str], int]:
        counts = self._store.read("counts")
        return {(ad, event): n for event, ads in counts.items() for ad, n in ads.items()}

    def entries(self) -> dict[Domain, Record]:
        return {domain_named(name): entry for name, entry in self._store.read("claims").items()}

    def entry(self, campaign: Campaign) -> Record:
        return self.entries().get(campaign.domain, {})

    def note(self, campaign: Campaign, **fields: object) -> None:
        with self._store.edit("claims") as claims:
            claims.setdefault(name_of(campaign.domain), {}).update(fields)

    def require_claimable(self, campaign: Campaign) -> None:
        phase = campaign.phase()
        if phase == Phase.SETUP or campaign.confirmed_phase() == Phase.SETUP:
            raise NotYetError(f"Campaign {campaign.address} has not opened yet. Claim later.")
        if phase != Phase.OPEN or campaign.claim_count() >= campaign.terms.max_claims:
            raise StateError(
                f"Campaign {campaign.address} takes no more claims. The counts are kept for "
                "the next one."
            )
        if campaign.ticketed and "ticket" not in self.entry(campaign):
            raise StateError(f"Campaign {campaign.address} needs a ticket. Get one first.")

    def prepare(self, campaign: Campaign, catalog: Catalog, keys: PayoutKeys) -> bytes:
        """The campaign's one claim. It reaches the disk together with the counts that it takes."""
        s = claim_statement(campaign)
        with self._store.edit("claims") as claims:
            entry = claims.setdefault(name_of(campaign.domain), {})
            if "claim" not in entry:
                unclaimed = self.unclaimed()
                wanted = [unclaimed.get((slot.ad, slot.event), 0) for slot in catalog.slots]
                counts = trim_counts(wanted, s.max_per_ad, s.max_interactions)
                ticket = (
                    Point.from_bytes(bytes.fromhex(entry["ticket"]))
                    if campaign.ticketed
                    else IDENTITY
                )
                taken = [
                    (slot.ad, slot.event, n)
                    for slot, n in zip(catalog.slots, counts, strict=True)
                    if n
                ]
                entry.update(claim=build_claim(s, keys, counts, ticket).hex(), counts=taken)
                entry.pop("accepted", None)
                self.count((ad, event, -n) for ad, event, n in taken)
            return bytes.fromhex(entry["claim"])

    def conclude(self, campaign: Campaign, accepted_salt: bytes | None) -> None:
        """Claims have closed. If this wallet's is not the one on chain, its counts come back."""
        with self._store.edit("claims") as claims:
            entry = claims.setdefault(name_of(campaign.domain), {})
            claim, taken = entry.pop("claim", None), entry.pop("counts", [])
            if claim is not None and salt_of(bytes.fromhex(claim)) != accepted_salt:
                self.count(taken)
            entry["accepted"] = accepted_salt is not None


def salt_of(claim: bytes) -> bytes:
    return claim[32:64]
