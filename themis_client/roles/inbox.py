"""An operator's durable queue. What is in it has been acknowledged."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from themis_client.chain.registry import Registry
from themis_client.common.database import Database
from themis_client.crypto.transcript import Domain
from themis_client.listing import Listing
from themis_client.roles.messages import Envelope, Kind

_MIGRATIONS = [
    [
        """CREATE TABLE messages (
            id INTEGER PRIMARY KEY, chain_id TEXT NOT NULL, address TEXT NOT NULL,
            kind TEXT NOT NULL, name BLOB NOT NULL, state TEXT NOT NULL,
            result BLOB NOT NULL, payload BLOB NOT NULL, UNIQUE (chain_id, address, kind, name))""",
        "CREATE INDEX by_state ON messages (state, chain_id, address, kind)",
        "CREATE TABLE listings (series BLOB PRIMARY KEY, listing BLOB NOT NULL)",
        "CREATE TABLE heads (name TEXT PRIMARY KEY, number INTEGER, hash BLOB)",
    ]
]
_TARGET = "chain_id = ? AND address = ? AND kind = ?"


@dataclass(frozen=True)
class Stored:
    id: int
    envelope: Envelope
    # A sealed claim's aggregate and its proof.
    result: bytes = field(repr=False)


class Inbox:
    """A message is `waiting`, `sent` or `dropped`. Its name is unique for its target and kind."""

    def __init__(self, path: str | Path | None) -> None:
        self._db = Database(path, "operator", _MIGRATIONS)

    def find(self, envelope: Envelope, name: bytes) -> Stored | None:
        rows = self._db.execute(
            f"SELECT id, payload, result FROM messages WHERE {_TARGET} AND name = ?",
            *_target(envelope),
            name,
        )
        return _stored(envelope, rows[0]) if rows else None

    def add(self, envelope: Envelope, name: bytes, result: bytes = b"") -> Stored:
        """Queue the message. If its name is taken, queue the first one again and return that."""
        (row,) = self._db.execute(
            "INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, 'waiting', ?, ?) "
            "ON CONFLICT DO UPDATE SET state = 'waiting' RETURNING id, payload, result",
            *_target(envelope),
            name,
            result,
            envelope.payload,
        )
        return _stored(envelope, row)

    def waiting_count(self, chain_id: int | None = None, kind: Kind | None = None) -> int:
        ((count,),) = self._db.execute(
            "SELECT count(*) FROM messages WHERE state = 'waiting' "
            "AND chain_id LIKE ? AND kind LIKE ?",
            str(chain_id or "%"),
            str(kind or "%"),
        )
        return int(count)

    def queues(self) -> list[tuple[Domain, Kind]]:
        """The targets and kinds that have messages waiting, claims first."""
        rows = self._db.execute(
            "SELECT DISTINCT chain_id, address, kind FROM messages WHERE state = 'waiting'"
        )
        found = [(Domain(int(chain_id), address), Kind(kind)) for chain_id, address, kind in rows]
        return sorted(found, key=lambda queue: list(Kind).index(queue[1]))

    def waiting(self, target: Domain, kind: Kind, limit: int) -> list[Stored]:
        blank = Envelope.to(target, kind, b"")
        rows = self._db.execute(
            f"SELECT id, payload, result FROM messages WHERE state = 'waiting' AND {_TARGET} "
            "ORDER BY id LIMIT ?",
            *_target(blank),
            limit,
        )
        return [_stored(blank, row) for row in rows]

    def mark(
        self, messages: list[Stored], state: str, blocks: Iterable[tuple[int, bytes]] = ()
    ) -> None:
        """`blocks`, by number and hash, are what the state rests on. `follow` checks them."""
        if not messages:
            return
        with self._db.transaction():
            for message in messages:
                self._db.execute("UPDATE messages SET state = ? WHERE id = ?", state, message.id)
            for block in blocks:
                self._note_block(messages[0].envelope.chain_id, *block)

    def forget_claims(self, campaign: Domain) -> None:
        """Only for a campaign that has ended, and so can have no claim evaluated again."""
        target = _target(Envelope.to(campaign, Kind.CLAIM, b""))
        self._db.execute(f"DELETE FROM messages WHERE {_TARGET}", *target)

    def follow(self, registry: Registry) -> bool:
        """Note the confirmed head. If a block noted before has left the chain, queue all again."""
        chain = registry.chain
        number = chain.confirmed_block()
        head = number, chain.block_hash(number)
        noted = self._db.execute(
            "SELECT name, number, hash FROM heads WHERE name LIKE ?", f"{chain.chain_id}:%"
        )
        if [row[1:] for row in noted] == [head]:
            return False
        reorganised = not all(chain.has_block(*row[1:]) for row in noted)
        with self._db.transaction():
            if reorganised:
                again = "UPDATE messages SET state = 'waiting' WHERE chain_id = ?"
                self._db.execute(again, str(chain.chain_id))
            for name, _, _ in noted:
                self._db.execute("DELETE FROM heads WHERE name = ?", name)
            self._note_block(chain.chain_id, *head)
        return reorganised

    def _note_block(self, chain_id: int, number: int, block_hash: bytes) -> None:
        name = f"{chain_id}:{block_hash.hex()}"
        self._db.execute("INSERT OR IGNORE INTO heads VALUES (?, ?, ?)", name, number, block_hash)

    def add_listing(self, series: bytes, listing: Listing) -> None:
        self._db.execute("INSERT OR IGNORE INTO listings VALUES (?, ?)", series, listing.to_bytes())

    def series(self) -> list[bytes]:
        return [row[0] for row in self._db.execute("SELECT series FROM listings ORDER BY rowid")]

    def listing(self, series: bytes) -> Listing:
        ((data,),) = self._db.execute("SELECT listing FROM listings WHERE series = ?", series)
        return Listing.from_bytes(data)

    def close(self) -> None:
        self._db.close()


def _target(envelope: Envelope) -> tuple[str, str, str]:
    return str(envelope.chain_id), envelope.address, str(envelope.kind)


def _stored(like: Envelope, row: tuple[int, bytes, bytes]) -> Stored:
    return Stored(row[0], Envelope(like.kind, like.chain_id, like.address, row[1]), row[2])
