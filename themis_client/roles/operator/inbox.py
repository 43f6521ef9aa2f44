"""An operator's durable queue. What is in it has been acknowledged."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from themis_client.chain.journal import CREATE_JOURNAL, Journal
from themis_client.common.database import Database
from themis_client.contracts.listing import Listing
from themis_client.crypto.transcript import Domain
from themis_client.protocol.messages import Envelope, Kind
from themis_client.roles.operator.allowances import Allowances
from themis_client.roles.operator.anchors import Anchor, Anchors
from themis_client.roles.operator.periods import PeriodBook

_MIGRATIONS = [
    [
        """CREATE TABLE messages (
            id INTEGER PRIMARY KEY, chain_id TEXT NOT NULL, address TEXT NOT NULL,
            kind TEXT NOT NULL, name BLOB NOT NULL, state TEXT NOT NULL,
            result BLOB NOT NULL, payload BLOB NOT NULL, UNIQUE (chain_id, address, kind, name))""",
        "CREATE INDEX by_state ON messages (state, chain_id, address, kind)",
        "CREATE TABLE listings (series BLOB PRIMARY KEY, listing BLOB NOT NULL)",
        "CREATE TABLE heads (name TEXT PRIMARY KEY, number INTEGER, hash BLOB)",
    ],
    [
        CREATE_JOURNAL,
        """CREATE TABLE blocks (
            chain_id TEXT, hash BLOB, number INTEGER NOT NULL, checked INTEGER NOT NULL,
            noted_at INTEGER NOT NULL, PRIMARY KEY (chain_id, hash))""",
        "CREATE INDEX by_height ON blocks (chain_id, checked, number)",
        "CREATE TABLE rests_on (message INTEGER PRIMARY KEY, block BLOB NOT NULL)",
        "CREATE INDEX by_block ON rests_on (block)",
        """INSERT INTO blocks SELECT substr(name, 1, instr(name, ':') - 1), hash, number, 0,
            strftime('%s', 'now') FROM heads""",
        # Version 1 did not say which block carried a message, so each rests on the newest.
        """INSERT INTO rests_on SELECT id, hash FROM messages
            JOIN (SELECT chain_id, hash, max(number) FROM blocks GROUP BY chain_id) USING (chain_id)
            WHERE state != 'waiting'""",
        "DROP TABLE heads",
        """CREATE TABLE releases (
            chain_id TEXT, address TEXT, block INTEGER NOT NULL,
            PRIMARY KEY (chain_id, address))""",
        "CREATE TABLE vault_gas (chain_id TEXT, at INTEGER, gas INTEGER)",
        "CREATE TABLE false_proofs (chain_id TEXT, address TEXT, kind TEXT, payout TEXT)",
        "CREATE INDEX by_payout ON false_proofs (chain_id, address, kind, payout)",
        "CREATE TABLE periods (series BLOB PRIMARY KEY, plan TEXT NOT NULL, judged INTEGER)",
        """CREATE TABLE defaults (
            account TEXT, name TEXT, reason TEXT, campaign TEXT, forgiven INTEGER NOT NULL,
            PRIMARY KEY (account, campaign))""",
        "CREATE TABLE folds (message INTEGER PRIMARY KEY, mark BLOB NOT NULL, tries INTEGER)",
    ],
]
# A finished message is kept for so long, in case of a reorganisation.
_KEEP_SECONDS = 7 * 86_400
# Rows that one transaction deletes. New messages wait for no more than that.
_CHUNK = 100
_STORED = "id, name, payload, result"
_TARGET = "chain_id = ? AND address = ? AND kind = ?"
_WAITING = f"state = 'waiting' AND {_TARGET}"
_FOLDS = "EXISTS (SELECT 1 FROM folds WHERE message = id)"


@dataclass(frozen=True)
class Stored:
    id: int
    name: bytes
    envelope: Envelope
    # A sealed claim's aggregate and its proof. One that was to be folded gets it when it is sent.
    result: bytes = field(repr=False)


class Inbox:
    """A message is `waiting`, `sent` or `dropped`. Its name is unique for its target and kind.

    A claim is in the folded lane while it has a row in `folds`: the `mark` of what its summary was
    verified against, and how many more `tries` it gets. It never comes back to that lane.
    """

    def __init__(self, path: str | Path | None) -> None:
        self._db = Database(path, "operator", _MIGRATIONS)
        self.transaction = self._db.transaction
        self.journal, self.anchors = Journal(self._db), Anchors(self._db)
        self.allowances, self.periods = Allowances(self._db), PeriodBook(self._db)

    def find(self, envelope: Envelope, name: bytes) -> Stored | None:
        rows = self._db.execute(
            f"SELECT {_STORED} FROM messages WHERE {_TARGET} AND name = ?",
            *_target(envelope),
            name,
        )
        return _stored(envelope, rows[0]) if rows else None

    def add(self, envelope: Envelope, name: bytes, result: bytes = b"") -> Stored:
        """Queue the message. If its name is taken, queue the first one again and return that."""
        (row,) = self._db.execute(
            "INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, 'waiting', ?, ?) "
            f"ON CONFLICT DO UPDATE SET state = 'waiting' RETURNING {_STORED}",
            *_target(envelope),
            name,
            result,
            envelope.payload,
        )
        return _stored(envelope, row)

    def add_to_fold(self, envelope: Envelope, name: bytes, mark: bytes, tries: int) -> Stored:
        """As `add`, for a claim with a summary. One that was there before keeps its lane."""
        with self._db.transaction():
            is_new = self.state_of(envelope, name) is None
            stored = self.add(envelope, name)
            if is_new:
                self._db.execute("INSERT INTO folds VALUES (?, ?, ?)", stored.id, mark, tries)
        return stored

    def use_up_folds(self, messages: list[Stored], tries: int = 2**31) -> None:
        """By default all. A claim that has none left goes direct."""
        with self._db.transaction():
            for message in messages:
                update = "UPDATE folds SET tries = tries - ? WHERE message = ?"
                self._db.execute(update, tries, message.id)
                self._db.execute("DELETE FROM folds WHERE message = ? AND tries <= 0", message.id)

    def stop_folding(self, campaign: Domain, unless_marked: bytes = b"") -> None:
        """The campaign's waiting claims go direct."""
        self._db.execute(
            f"DELETE FROM folds WHERE message IN (SELECT id FROM messages WHERE {_WAITING}) "
            "AND mark != ?",
            *_claims_of(campaign),
            unless_marked,
        )

    def count_claims(self, campaign: Domain, *, folded: bool) -> int:
        """Those that wait in one lane."""
        query = f"SELECT count(*) FROM messages WHERE {_WAITING} AND {_FOLDS} = ?"
        return int(self._db.execute(query, *_claims_of(campaign), folded)[0][0])

    def set_result(self, message: Stored, result: bytes) -> Stored:
        """Only the first that is set ever leaves."""
        with self._db.transaction():
            update = "UPDATE messages SET result = ? WHERE id = ? AND result = ?"
            self._db.execute(update, result, message.id, b"")
            return self.find(message.envelope, message.name) or message

    def state_of(self, envelope: Envelope, name: bytes) -> str | None:
        query = f"SELECT state FROM messages WHERE {_TARGET} AND name = ?"
        rows = self._db.execute(query, *_target(envelope), name)
        return str(rows[0][0]) if rows else None

    def waiting_count(self, chain_id: int | None = None, kind: Kind | None = None) -> int:
        ((count,),) = self._db.execute(
            "SELECT count(*) FROM messages WHERE state = 'waiting' "
            "AND chain_id LIKE ? AND kind LIKE ?",
            str(chain_id or "%"),
            str(kind or "%"),
        )
        return int(count)

    def queues(self, chain_id: int) -> list[tuple[Domain, Kind]]:
        """The targets and kinds that have messages waiting, claims first."""
        rows = self._db.execute(
            "SELECT DISTINCT address, kind FROM messages WHERE state = 'waiting' AND chain_id = ?",
            str(chain_id),
        )
        found = [(Domain(chain_id, address), Kind(kind)) for address, kind in rows]
        return sorted(found, key=lambda queue: list(Kind).index(queue[1]))

    def waiting(
        self, target: Domain, kind: Kind, limit: int, *, folded: bool = False
    ) -> list[Stored]:
        blank = Envelope.to(target, kind, b"")
        rows = self._db.execute(
            f"SELECT {_STORED} FROM messages WHERE {_WAITING} AND {_FOLDS} = ? ORDER BY id LIMIT ?",
            *_target(blank),
            folded,
            limit,
        )
        return [_stored(blank, row) for row in rows]

    def mark(self, messages: list[Stored], state: str, anchor: Anchor) -> None:
        """They wait again if a reorganisation replaces that block."""
        if messages:
            self._mark(messages[0].envelope, [message.name for message in messages], state, anchor)

    def mark_sent(self, target: Domain, kind: Kind, names: Iterable[bytes], anchor: Anchor) -> None:
        self._mark(Envelope.to(target, kind, b""), names, "sent", anchor)

    def _mark(self, like: Envelope, names: Iterable[bytes], state: str, anchor: Anchor) -> None:
        update = f"UPDATE messages SET state = ? WHERE {_TARGET} AND name = ? RETURNING id"
        with self._db.transaction():
            rows = [
                r for name in names for r in self._db.execute(update, state, *_target(like), name)
            ]
            self.anchors.rest(like.chain_id, [row[0] for row in rows], anchor)

    def forget_claims(self, campaign: Domain) -> None:
        """Only for a campaign that has ended, and so can have no claim evaluated again."""
        while self._delete(f"SELECT id FROM messages WHERE {_TARGET}", *_claims_of(campaign)):
            time.sleep(0.001)  # Lets a waiting writer in.

    def prune(self, chain_id: int) -> bool:
        """Delete some old, finished messages. True if there may be more. Claims stay."""
        old = "b.chain_id = ? AND b.checked = 1 AND b.noted_at < ?"
        values = str(chain_id), int(time.time()) - _KEEP_SECONDS
        if self._delete(
            "SELECT m.id FROM blocks b JOIN rests_on r ON r.block = b.hash JOIN messages m ON "
            f"m.id = r.message WHERE {old} AND m.state != 'waiting' AND m.kind != 'claim'",
            *values,
        ):
            return True
        unused = "NOT EXISTS (SELECT 1 FROM rests_on WHERE block = b.hash)"
        self._db.execute(f"DELETE FROM blocks AS b WHERE {old} AND {unused}", *values)
        return False

    def _delete(self, select: str, *values: object) -> bool:
        with self._db.transaction():
            rows = self._db.execute(f"{select} LIMIT {_CHUNK}", *values)
            for (message_id,) in rows:
                self._db.execute("DELETE FROM messages WHERE id = ?", message_id)
                self._db.execute("DELETE FROM rests_on WHERE message = ?", message_id)
                self._db.execute("DELETE FROM folds WHERE message = ?", message_id)
        return len(rows) == _CHUNK

    def released_to(self, campaign: Domain) -> int | None:
        """The block up to which a settled campaign's payments have been looked for."""
        query = "SELECT block FROM releases WHERE chain_id = ? AND address = ?"
        rows = self._db.execute(query, str(campaign.chain_id), campaign.address)
        return int(rows[0][0]) if rows else None

    def note_released(self, campaign: Domain, block: int) -> None:
        row = str(campaign.chain_id), campaign.address, block
        self._db.execute("INSERT OR REPLACE INTO releases VALUES (?, ?, ?)", *row)

    def add_listing(self, series: bytes, listing: Listing) -> None:
        self._db.execute("INSERT OR IGNORE INTO listings VALUES (?, ?)", series, listing.to_bytes())

    def has_listing(self, series: bytes) -> bool:
        return bool(self._db.execute("SELECT 1 FROM listings WHERE series = ?", series))

    def series(self) -> list[bytes]:
        return [row[0] for row in self._db.execute("SELECT series FROM listings ORDER BY rowid")]

    def listing(self, series: bytes) -> Listing:
        ((data,),) = self._db.execute("SELECT listing FROM listings WHERE series = ?", series)
        return Listing.from_bytes(data)

    def close(self) -> None:
        self._db.close()


def _target(envelope: Envelope) -> tuple[str, str, str]:
    return str(envelope.chain_id), envelope.address, str(envelope.kind)


def _claims_of(campaign: Domain) -> tuple[str, str, str]:
    return _target(Envelope.to(campaign, Kind.CLAIM, b""))


def _stored(like: Envelope, row: tuple[int, bytes, bytes, bytes]) -> Stored:
    return Stored(row[0], row[1], replace(like, payload=row[2]), row[3])
