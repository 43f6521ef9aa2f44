"""A wallet's records, encrypted under its passphrase."""

import json
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from themis_client.chain.journal import CREATE_JOURNAL, Journal
from themis_client.common.database import Database
from themis_client.crypto import sealing
from themis_client.errors import DecodeError, InputError, StorageError

_MIGRATIONS = [
    [
        "CREATE TABLE kdf (salt BLOB NOT NULL, n INTEGER NOT NULL, r INTEGER NOT NULL)",
        "CREATE TABLE records (name TEXT PRIMARY KEY, ciphertext BLOB NOT NULL)",
    ],
    # The records have new fields too, which their readers fill in.
    [CREATE_JOURNAL],
]
_SCRYPT_N, _SCRYPT_R = 2**17, 8
_MAX_SCRYPT_BLOCKS = 2**23
# Records grow in steps, so that the file's size says little about what was seen.
_PADDING = 4_096

Record = dict[str, Any]


class _EncryptedJournal(Journal):
    def __init__(self, db: Database, key: bytes) -> None:
        super().__init__(db)
        self._key = key

    def _seal(self, record: bytes) -> bytes:
        return sealing.encrypt(self._key, record, b"journal")

    def _unseal(self, record: bytes) -> bytes:
        return sealing.decrypt(self._key, record, b"journal")


class Store:
    """A few named JSON records. The names are the same in every wallet."""

    def __init__(self, db: Database, key: bytes) -> None:
        self._db, self._key = db, key
        self.journal: Journal = _EncryptedJournal(db, key)
        self.transaction = db.transaction

    @cached_property
    def file_id(self) -> int:
        """The same in all copies of a file, and another in one that a mnemonic restored."""
        return int.from_bytes(self._db.execute("SELECT salt FROM kdf")[0][0][:6])

    @property
    def began_as_version_1(self) -> bool:
        return "first_version" not in self.read("seed")

    @classmethod
    def create(cls, path: str | Path | None, passphrase: str, seed: Record) -> "Store":
        if path is not None and not passphrase:
            raise InputError("A wallet file needs a passphrase. Choose a long one.")
        db, salt = Database(path, "wallet", _MIGRATIONS), os.urandom(16)
        key = os.urandom(32) if path is None else _stretch(passphrase, salt, _SCRYPT_N, _SCRYPT_R)
        store = cls(db, key)
        with db.transaction():
            taken = bool(db.execute("SELECT 1 FROM kdf"))
            if not taken:
                db.execute("INSERT INTO kdf VALUES (?, ?, ?)", salt, _SCRYPT_N, _SCRYPT_R)
                store._write("seed", {**seed, "first_version": len(_MIGRATIONS)})
        if taken:
            db.close()
            raise StorageError(f"{path} already holds a wallet. Open it, or choose another path.")
        return store

    @classmethod
    def open(cls, path: str | Path, passphrase: str) -> "Store":
        missing = StorageError(f"There is no wallet at {path}. Create or restore one first.")
        if not Path(path).exists():
            raise missing
        db = Database(path, "wallet", _MIGRATIONS)
        try:
            rows = db.execute("SELECT salt, n, r FROM kdf")
            if not rows:
                raise missing
            store = cls(db, _stretch(passphrase, *rows[0]))
            if not store.read("seed"):
                raise missing
        except StorageError:
            db.close()
            raise
        return store

    def read(self, name: str) -> Record:
        rows = self._db.execute("SELECT ciphertext FROM records WHERE name = ?", name)
        if not rows:
            return {}
        try:
            record: Record = json.loads(sealing.decrypt(self._key, rows[0][0], name.encode()))
        except DecodeError:
            raise StorageError(
                "The passphrase is wrong, or the wallet file is damaged. Try again, or restore "
                "the wallet from its mnemonic."
            ) from None
        return record

    @contextmanager
    def edit(self, name: str) -> Iterator[Record]:
        """Changes are on disk when the outermost block ends, or not at all."""
        with self._db.transaction():
            record = self.read(name)
            before = json.dumps(record)
            yield record
            if json.dumps(record) != before:
                self._write(name, record)

    def close(self) -> None:
        self._db.close()

    def _write(self, name: str, record: Record) -> None:
        plain = json.dumps(record).encode()
        plain += b" " * (-len(plain) % _PADDING)
        ciphertext = sealing.encrypt(self._key, plain, name.encode())
        self._db.execute("INSERT OR REPLACE INTO records VALUES (?, ?)", name, ciphertext)


def _stretch(passphrase: str, salt: bytes, n: int, r: int) -> bytes:
    try:
        if n * r > _MAX_SCRYPT_BLOCKS:
            raise ValueError
        typed = unicodedata.normalize("NFKC", passphrase).encode(errors="surrogatepass")
        return Scrypt(salt, 32, n, r, 1).derive(typed)
    except (TypeError, ValueError, OverflowError):
        raise StorageError("The wallet file is damaged. Restore it from its mnemonic.") from None
