"""Finding what each of a wallet's claims has earned, and opening the notes minted for them."""

from functools import partial
from typing import Protocol

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.claim_index import Admitted
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Payment
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.errors import StateError
from themis_client.protocol.notes import Note
from themis_client.roles.wallet.claims.backups import BackupDetector
from themis_client.roles.wallet.claims.book import ClaimBook
from themis_client.roles.wallet.claims.reward import (
    DirectReward,
    FoldedReward,
    Reward,
    logged_claim,
)
from themis_client.roles.wallet.keys import Keyring, PayoutKeys
from themis_client.roles.wallet.state.claims import ClaimRecord, KnownReward, salt_of


class Opener(Protocol):
    """Opens the note that was minted for one payout address."""

    def __call__(self, note_id: int, commitment: Point, block: int) -> Note | None:
        """None if it is not the reward. `block` is one that the node must have."""


class RewardFinder:
    """Decrypts rewards, and caches each in its claim's record."""

    def __init__(
        self, deployment: Deployment, keyring: Keyring, book: ClaimBook, backups: BackupDetector
    ) -> None:
        self._deployment, self._keyring = deployment, keyring
        self._book, self._backups = book, backups

    def reward(self, campaign: Campaign) -> Reward:
        keys, record = self._keyring.payout(campaign), self._book.record(campaign)
        if not campaign.has_claimed(keys.address):
            raise StateError(f"This wallet has no claim on chain in {campaign.address}.")
        reward = self._find(campaign, keys, record)
        # A salt's reward never changes, whatever its lane.
        if record.reward and record.reward.salt == reward.salt:
            reward.units = record.reward.units
        else:
            known = KnownReward(reward.salt, reward.units)
            with self._book.edit(campaign) as stored:
                stored.reward = known
        return reward

    def openers(self, vault: Vault) -> dict[str, Opener]:
        """By payout address, for all of the wallet's claims on the vault's chain."""
        for registry in self._deployment.registries:
            if registry.chain.chain_id == vault.domain.chain_id:
                self._backups.scan(registry)
        return {
            self._keyring.payout(campaign).address: partial(self._open, campaign)
            for campaign, _ in self._book.claimed_in(self._deployment)
            if campaign.domain.chain_id == vault.domain.chain_id
        }

    def _find(self, campaign: Campaign, keys: PayoutKeys, record: ClaimRecord) -> Reward:
        """Where the campaign does not fold, the wallet's own salt saves a search of the logs."""
        admitted = campaign.indexed_claim(keys.address, campaign.chain.confirmed_block())
        likely = salt_of(record.claim) or record.salt
        if not admitted and not campaign.folds and likely:
            direct = DirectReward(campaign, keys, likely)
            if direct.is_accepted():
                return direct
        # It is kept, so that a node which later prunes the log cannot stop a complaint.
        if not admitted and (kept := record.admitted):
            is_kept = campaign.chain.has_block(kept.block_number, bytes.fromhex(kept.block_hash))
            admitted = kept if is_kept else None
        admitted = admitted or Admitted.of(logged_claim(campaign, keys.address))
        if admitted != record.admitted:
            with self._book.edit(campaign) as stored:
                stored.admitted = admitted
        salt, note = bytes.fromhex(admitted.salt), bytes.fromhex(admitted.note)
        if not note:
            return DirectReward(campaign, keys, salt)
        return FoldedReward(campaign, keys, salt, Point.from_bytes(note))

    def _open(self, campaign: Campaign, note_id: int, commitment: Point, block: int) -> Note | None:
        if campaign.payment(self._keyring.payout(campaign).address, block) != Payment.RELEASED:
            return None  # Anyone can have a refund minted to an address by booking it.
        minted = note_id, commitment, campaign.rate(block)
        if note := self.reward(campaign).open_note(*minted):
            return note
        self._book.forget_readings(campaign)  # An earlier node may have lied.
        return self.reward(campaign).open_note(*minted)
