"""Everything that a wallet derives from its mnemonic. Stored wallets depend on these labels."""

import secrets
from functools import cache, lru_cache, partial
from typing import NamedTuple

from eth_account.hdaccount.mnemonic import Mnemonic
from eth_account.types import Language

from themis_client.contracts.campaign import Campaign
from themis_client.crypto.derive import derive_bytes, derive_scalar
from themis_client.crypto.signing import SECP256K1_ORDER, SigningKey
from themis_client.crypto.transcript import Domain
from themis_client.errors import InputError
from themis_client.protocol.notes import NoteKeys


@cache
def _english() -> Mnemonic:
    return Mnemonic(Language.ENGLISH)


def new_mnemonic() -> str:
    return str(_english().to_mnemonic(secrets.token_bytes(32)))


def tidy_mnemonic(mnemonic: str) -> str:
    return " ".join(mnemonic.lower().split())


def seed_of(mnemonic: str) -> bytes:
    """Any text stretches to some seed, so unchecked a typing error would give an empty wallet."""
    if not _english().is_mnemonic_valid(mnemonic):
        raise InputError("That is not a valid mnemonic. Check each word and their order.")
    return bytes(Mnemonic.to_seed(mnemonic))


class Stamp(NamedTuple):
    """When a claim was made, in milliseconds, and from which wallet file. Each takes 6 bytes."""

    made_at: int
    file_id: int


class PayoutKeys:
    """A wallet's one-time keys for one campaign."""

    def __init__(self, seed: bytes, campaign: Domain) -> None:
        self._campaign = campaign
        self.secret = derive_scalar(seed, "payout-key", campaign, order=SECP256K1_ORDER)
        self.signer = SigningKey(self.secret)
        self.address = self.signer.address

    def new_salt(self, stamp: Stamp) -> bytes:
        """16 fresh bytes, then the stamp under a pad. Without the seed all 32 look random."""
        nonce = secrets.token_bytes(16)
        return nonce + ((stamp.made_at << 48 | stamp.file_id) ^ self._pad(nonce)).to_bytes(16)

    def stamp_of(self, salt: bytes) -> Stamp | None:
        """None for a salt that is plain random bytes."""
        plain = int.from_bytes(salt[16:]) ^ self._pad(salt[:16])
        return None if plain >> 96 else Stamp(*divmod(plain, 2**48))

    def _pad(self, nonce: bytes) -> int:
        secret = self.secret.to_bytes(32)
        return int.from_bytes(derive_bytes(secret, "salt-pad", self._campaign, nonce, length=16))

    def claim_key(self, salt: bytes) -> int:
        """s. A fresh salt gives a fresh key, and a key encrypts one vector only."""
        return derive_scalar(self.secret.to_bytes(32), "claim-key", self._campaign, salt)

    def note_blinding(self, salt: bytes) -> int:
        """The w of a payment request."""
        return derive_scalar(self.secret.to_bytes(32), "note-blinding", self._campaign, salt)

    def summary_blinding(self, salt: bytes) -> int:
        """A summary's w. Under crooked prices, Z and a payment with one w would show the counts."""
        return derive_scalar(self.secret.to_bytes(32), "summary-blinding", self._campaign, salt)

    def summary_shift(self, salt: bytes) -> int:
        """η."""
        return derive_scalar(self.secret.to_bytes(32), "summary-shift", self._campaign, salt)


class Keyring:
    """All the keys of one wallet."""

    def __init__(self, mnemonic: str) -> None:
        self.seed = seed_of(mnemonic)
        self.notes = NoteKeys(self.seed)
        # Deriving them takes a multiplication on secp256k1.
        self._payout = lru_cache(maxsize=8)(partial(PayoutKeys, self.seed))

    def payout(self, campaign: Campaign) -> PayoutKeys:
        return self._payout(campaign.domain)
