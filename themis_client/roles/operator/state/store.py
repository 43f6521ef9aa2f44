"""An operator's durable queue. What is in it has been acknowledged."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from themis_client.chain.send.journal import Journal
from themis_client.common.attempts import log
from themis_client.contracts.listing import Listing
from themis_client.crypto.transcript import Domain
from themis_client.errors import StorageError
from themis_client.protocol.messages import Envelope, Kind
from themis_client.roles.operator.state.allowances import Allowances
from themis_client.roles.operator.state.anchors import Anchor, Anchors
from themis_client.roles.operator.state.periods import PeriodBook
from themis_client.storage.database import Database
from themis_client.storage.lead import Lead
from themis_client.storage.location import is_url
from themis_client.storage.schemas import OPERATOR

# A finished message is kept for so long, in case of a reorganisation.
_KEEP_SECONDS = 7 * 86_400
# Rows that one transaction deletes. New messages wait for no more than that.
_CHUNK = 100
_STORED = "id, name, payload, result"
_TARGET = "chain_id = ? AND address = ? AND kind = ?"
_WAITING = f"state = 'waiting' AND {_TARGET}"
_FOLDS = "EXISTS (SELECT 1 FROM folds WHERE message = id)"


@dataclass(frozen=True)
class QueuedMessage:
    """A message in the operator's queue."""

    id: int
    name: bytes
    envelope: Envelope
    # A sealed claim's aggregate and its proof. One that was to be folded gets it when it is sent.
    result: bytes = field(repr=False)


class Backlog(NamedTuple):
    """How many claims wait in one lane, and the id of the oldest."""

    claims: int
    oldest_id: int


class OperatorStore:
    """A message is `waiting`, `sent` or `dropped`. Its name is unique for its target and kind.

    A claim is in the folded lane while it has a row in `folds`: in the column `mark` the id of the
    statement that its summary was verified against, and how many more `tries` it gets. It never
    comes back to that lane.
    """

    def __init__(self, path: str | Path | None) -> None:
        self._db = Database(path, OPERATOR)
        self._is_on_a_server = is_url(path)
        self.transaction = self._db.transaction
        self.journal, self.anchors = Journal(self._db), Anchors(self._db)
        self.allowances, self.periods = Allowances(self._db), PeriodBook(self._db)
        # Where this process has seen payment requests through, whichever replica took them.
        self.requested: set[Domain] = set()

    def lead_of(self, account: str, chain_ids: Iterable[int]) -> Lead:
        """One URL can serve several roles, but two operators would each send the other's queue."""
        if self._is_on_a_server:
            first = "INSERT INTO account SELECT ? WHERE NOT EXISTS (SELECT 1 FROM account)"
            self._db.execute(first, account)
            ((owner,),) = self._db.execute("SELECT address FROM account")
            if owner != account:
                raise StorageError(
                    f"Cannot use {self._db.name}: it is that of {owner}. Give each facilitator "
                    "and each validator a database of its own."
                )
        return Lead(self._db, account, chain_ids)

    def find(self, envelope: Envelope, name: bytes) -> QueuedMessage | None:
        rows = self._db.execute(
            f"SELECT {_STORED} FROM messages WHERE {_TARGET} AND name = ?",
            *_target(envelope),
            name,
        )
        return _stored(envelope, rows[0]) if rows else None

    def add(self, envelope: Envelope, name: bytes, result: bytes = b"") -> QueuedMessage:
        """Queue the message. If its name is taken, queue the first one again and return that."""
        (row,) = self._db.execute(
            "INSERT INTO messages VALUES "
            "((SELECT coalesce(max(id), 0) + 1 FROM messages), ?, ?, ?, ?, 'waiting', ?, ?) "
            "ON CONFLICT (chain_id, address, kind, name) "
            f"DO UPDATE SET state = 'waiting' RETURNING {_STORED}",
            *_target(envelope),
            name,
            result,
            envelope.payload,
        )
        return _stored(envelope, row)

    def add_to_fold(
        self, envelope: Envelope, name: bytes, statement_id: bytes, tries: int
    ) -> QueuedMessage:
        """As `add`, for a claim with a summary. One that was there before keeps its lane."""
        with self._db.transaction():
            is_new = self.state_of(envelope, name) is None
            stored = self.add(envelope, name)
            if is_new:
                self._db.execute(
                    "INSERT INTO folds VALUES (?, ?, ?)", stored.id, statement_id, tries
                )
        return stored

    def use_up_folds(self, messages: list[QueuedMessage], tries: int = 2**31) -> None:
        """By default all. A claim that has none left goes direct."""
        with self._db.transaction():
            for message in messages:
                update = "UPDATE folds SET tries = tries - ? WHERE message = ?"
                self._db.execute(update, tries, message.id)
                self._db.execute("DELETE FROM folds WHERE message = ? AND tries <= 0", message.id)

    def stop_folding(self, campaign: Domain, unless_under: bytes = b"") -> None:
        """The campaign's waiting claims go direct."""
        self._db.execute(
            f"DELETE FROM folds WHERE message IN (SELECT id FROM messages WHERE {_WAITING}) "
            "AND mark != ?",
            *_claims_of(campaign),
            unless_under,
        )

    def backlog(self, campaign: Domain, *, folded: bool) -> Backlog:
        """The claims that wait in one lane."""
        query = f"SELECT count(*), min(id) FROM messages WHERE {_WAITING} AND {_FOLDS} = ?"
        ((claims, oldest),) = self._db.execute(query, *_claims_of(campaign), folded)
        return Backlog(claims, oldest or 0)

    def set_result(self, message: QueuedMessage, result: bytes) -> QueuedMessage:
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
        given = {name: str(v) for name, v in (("chain_id", chain_id), ("kind", kind)) if v}
        where = "".join(f" AND {name} = ?" for name in given)
        query = f"SELECT count(*) FROM messages WHERE state = 'waiting'{where}"
        return int(self._db.execute(query, *given.values())[0][0])

    def queues(self, chain_id: int) -> list[tuple[Domain, Kind]]:
        """The targets and kinds that have messages waiting, claims first."""
        rows = self._db.execute(
            "SELECT DISTINCT address, kind FROM messages WHERE state = 'waiting' AND chain_id = ?",
            str(chain_id),
        )
        return [(Domain(chain_id, at), kind) for kind in Kind for at, its in rows if its == kind]

    def waiting(self, target: Domain, kind: Kind, limit: int) -> list[QueuedMessage]:
        """Oldest first, without those that are to be folded."""
        return self._oldest(Envelope.to(target, kind, b""), f"NOT {_FOLDS}", limit)

    def to_fold(
        self, campaign: Domain, statement_id: bytes, after: int, limit: int
    ) -> list[QueuedMessage]:
        """The waiting claims after that id whose summaries were verified for that statement."""
        marked = "id > ? AND EXISTS (SELECT 1 FROM folds WHERE message = id AND mark = ?)"
        return self._oldest(
            Envelope.to(campaign, Kind.CLAIM, b""), marked, limit, after, statement_id
        )

    def _oldest(
        self, like: Envelope, condition: str, limit: int, *values: object
    ) -> list[QueuedMessage]:
        query = f"SELECT {_STORED} FROM messages WHERE {_WAITING} AND {condition} ORDER BY id"
        rows = self._db.execute(f"{query} LIMIT ?", *_target(like), *values, limit)
        return [_stored(like, row) for row in rows]

    def mark(self, messages: list[QueuedMessage], state: str, anchor: Anchor) -> None:
        """They wait again if a reorganisation replaces that block."""
        if messages:
            self._mark(messages[0].envelope, [message.name for message in messages], state, anchor)

    def drop(self, messages: list[QueuedMessage], anchor: Anchor, cause: str) -> None:
        if messages:
            self.mark(messages, "dropped", anchor)
            like = messages[0].envelope
            log.warning(
                "dropped %s of kind %s for %s: %s", len(messages), like.kind, like.address, cause
            )

    def mark_sent(self, target: Domain, kind: Kind, names: Iterable[bytes], anchor: Anchor) -> None:
        self._mark(Envelope.to(target, kind, b""), names, "sent", anchor)

    def _mark(self, like: Envelope, names: Iterable[bytes], state: str, anchor: Anchor) -> None:
        update = f"UPDATE messages SET state = ? WHERE {_TARGET} AND name = ? RETURNING id"
        with self._db.transaction():
            rows = [
                r for name in names for r in self._db.execute(update, state, *_target(like), name)
            ]
            self.anchors.rest(like.chain_id, [row[0] for row in rows], anchor)
        if like.kind == Kind.PAYMENT_REQUEST:
            self.requested.add(Domain(like.chain_id, like.address))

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
        self._db.execute(
            "INSERT INTO releases VALUES (?, ?, ?) "
            "ON CONFLICT (chain_id, address) DO UPDATE SET block = excluded.block",
            *row,
        )

    def add_listing(self, series: bytes, listing: Listing) -> None:
        insert = "INSERT INTO listings VALUES (?, ?) ON CONFLICT DO NOTHING"
        self._db.execute(insert, series, listing.to_bytes())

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


def _stored(like: Envelope, row: tuple[int, bytes, bytes, bytes]) -> QueuedMessage:
    return QueuedMessage(row[0], row[1], replace(like, payload=row[2]), row[3])
