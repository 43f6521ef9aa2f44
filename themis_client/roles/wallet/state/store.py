"""A wallet's records, encrypted under its passphrase or its key."""

import json
import os
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from themis_client.chain.send.journal import Journal
from themis_client.crypto import sealing
from themis_client.crypto.derive import derive_bytes
from themis_client.errors import DecodeError, InputError, MissingWalletError, StorageError
from themis_client.storage.database import Database
from themis_client.storage.location import Location, check_wallet_name, shown
from themis_client.storage.schemas import WALLET

_SCRYPT_N, _SCRYPT_R = 2**17, 8
_MAX_SCRYPT_BLOCKS = 2**23
# In place of those two, for a wallet that has a key.
_NO_COST = 0, 0
_DAMAGED = "The stored wallet is damaged. Restore it from its mnemonic."
# Records grow in steps, so that the file's size says little about what was seen.
_PADDING = 4_096

# A record as it is stored. Outside this package, use the typed records.
Json = dict[str, Any]


class _EncryptedJournal(Journal):
    """The journal of a wallet's deposits, which would otherwise show who paid them."""

    def __init__(self, db: Database, owner: str, key: bytes) -> None:
        super().__init__(db, owner)
        self._key = key

    def _seal(self, record: bytes) -> bytes:
        return sealing.encrypt(self._key, record, b"journal")

    def _unseal(self, record: bytes) -> bytes:
        return sealing.decrypt(self._key, record, b"journal")


class Store:
    """Named JSON records. Their names say nothing of a wallet but how many payments it has made.

    `owner` is the wallet's name in its database.
    """

    def __init__(self, db: Database, owner: str, salt: bytes, key: bytes) -> None:
        self._db, self._owner, self._key = db, owner, key
        self.journal: Journal = _EncryptedJournal(db, owner, key)
        self.transaction = db.transaction
        # The same in all copies of a wallet, and another in one that a mnemonic restored.
        self.file_id = int.from_bytes(salt[:6])

    @classmethod
    def create(
        cls, path: Location | None, secret: str | bytes, seed: Json, owner: str = ""
    ) -> "Store":
        salt, cost = os.urandom(16), (_SCRYPT_N, _SCRYPT_R) if isinstance(secret, str) else _NO_COST
        if path is not None and not secret:
            raise InputError("A wallet file needs a passphrase. Choose a long one.")
        key = os.urandom(32) if path is None else _derive(secret, salt, *cost)
        with ExitStack() as failing:
            db = failing.enter_context(closing(Database(path, WALLET, check_wallet_name(owner))))
            store = cls(db, owner, salt, key)
            with db.transaction():
                insert = "INSERT INTO wallets VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING"
                if not db.execute(f"{insert} RETURNING 1", owner, salt, *cost):
                    raise StorageError(
                        f"{shown(path or '')} already holds a wallet{_named(owner)}. Open it, or "
                        "choose another path or name."
                    )
                store._write("seed", json.dumps(seed | {"first_version": len(WALLET.migrations)}))
            failing.pop_all()
        return store

    @classmethod
    def open(cls, path: Location, secret: str | bytes, owner: str = "") -> "Store":
        missing = MissingWalletError(
            f"There is no wallet{_named(check_wallet_name(owner))} at {shown(path)}. Create or "
            "restore one first."
        )
        with ExitStack() as failing:
            db = failing.enter_context(closing(Database(path, WALLET, owner, missing)))
            rows = db.execute("SELECT salt, n, r FROM wallets WHERE owner = ?", owner)
            if not rows:
                raise missing
            key = _derive(secret, *rows[0])
            store = cls(db, owner, rows[0][0], key)
            if not store.read("seed"):
                raise StorageError(_DAMAGED)
            failing.pop_all()
        return store

    def read(self, name: str) -> Json:
        record: Json = json.loads(self._text(name))
        return record

    @contextmanager
    def edit(self, name: str) -> Iterator[Json]:
        """Changes are on disk when the outermost block ends, or not at all."""
        with self._db.transaction():
            record = json.loads(before := self._text(name))
            yield record
            if (after := json.dumps(record)) != before:
                self._write(name, after)

    def write(self, name: str, fields: Json) -> None:
        with self.edit(name) as record:
            record.clear()
            record.update(fields)

    def close(self) -> None:
        self._db.close()

    def _text(self, name: str) -> str:
        query = "SELECT ciphertext FROM wallet_records WHERE owner = ? AND name = ?"
        rows = self._db.execute(query, self._owner, name)
        try:
            plain = sealing.decrypt(self._key, rows[0][0], name.encode()) if rows else b"{}"
        except DecodeError:
            raise StorageError(
                "The key or passphrase is wrong, or the stored wallet is damaged. Try again, or "
                "restore the wallet from its mnemonic."
            ) from None
        return plain[: plain.rfind(b"}") + 1].decode()  # Without the padding.

    def _write(self, name: str, text: str) -> None:
        plain = text.encode()
        plain += b" " * (-len(plain) % _PADDING)
        ciphertext = sealing.encrypt(self._key, plain, name.encode())
        self._db.execute(
            "INSERT INTO wallet_records VALUES (?, ?, ?) "
            "ON CONFLICT (owner, name) DO UPDATE SET ciphertext = excluded.ciphertext",
            self._owner,
            name,
            ciphertext,
        )


def _named(owner: str) -> str:
    return " of that name" if owner else ""


def _derive(secret: str | bytes, salt: bytes, n: int, r: int) -> bytes:
    """A passphrase is stretched. A key is random already, so it needs only the wallet's salt."""
    if not isinstance(secret, str) and not (isinstance(secret, bytes) and len(secret) == 32):
        raise InputError("A wallet's key is 32 random bytes. Pass a passphrase as text.")
    if isinstance(secret, str) == ((n, r) == _NO_COST):
        wanted = "its key of 32 bytes" if isinstance(secret, str) else "its passphrase"
        raise StorageError(f"This wallet opens only with {wanted}. Pass that.")
    try:
        if isinstance(secret, bytes):
            return derive_bytes(secret, "wallet-store", salt)
        if n * r > _MAX_SCRYPT_BLOCKS:
            raise ValueError
        typed = unicodedata.normalize("NFKC", secret).encode(errors="surrogatepass")
        return Scrypt(salt, 32, n, r, 1).derive(typed)
    except (TypeError, ValueError, OverflowError):
        raise StorageError(_DAMAGED) from None
