"""The blocks that an operator's finished messages rest on, and what a reorganisation undoes."""

import time
from collections.abc import Iterable
from enum import Enum, auto

from themis_client.chain.connection import Chain
from themis_client.storage.database import Database

# A block's number and hash.
Anchor = tuple[int, bytes]


class Course(Enum):
    """What has happened to the chain since the operator last looked."""

    STEADY = auto()
    # The node lacks a block that it had. Until it has one at that height, nothing is known.
    BEHIND = auto()
    REORGANISED = auto()


class Anchors:
    """Blocks that are `checked` lie on one chain, so one that is kept vouches for those below."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def rest(self, chain_id: int, message_ids: Iterable[int], anchor: Anchor) -> None:
        self._note(chain_id, anchor)
        for message_id in message_ids:
            self._db.execute(
                "INSERT INTO rests_on VALUES (?, ?) "
                "ON CONFLICT (message) DO UPDATE SET block = excluded.block",
                message_id,
                anchor[1],
            )

    def follow(self, chain: Chain) -> Course:
        """Note the confirmed head, and queue again what rested on a block that was replaced."""
        chain_id, head = str(chain.chain_id), confirmed_anchor(chain)
        select = "SELECT number, hash FROM blocks WHERE chain_id = ? AND checked = ?"
        fresh = self._db.execute(select, chain_id, 0)
        verdicts = {a: "kept" if a == head else chain.check_block(*a) for a in fresh}
        below = 2**62
        while "unknown" not in verdicts.values():
            newest = f"{select} AND number < ? ORDER BY number DESC LIMIT 1"
            for anchor in (rows := self._db.execute(newest, chain_id, 1, below)):
                verdicts[anchor] = "kept" if anchor == head else chain.check_block(*anchor)
                below = anchor[0]
            if not rows or verdicts[rows[0]] == "kept":
                break
        if "unknown" in verdicts.values():
            return Course.BEHIND
        if fresh or list(verdicts) != [head]:
            with self._db.transaction():
                for (_, block_hash), verdict in verdicts.items():
                    self._settle(chain_id, block_hash, kept=verdict == "kept")
                self._note(chain.chain_id, head, checked=True)
        return Course.REORGANISED if "replaced" in verdicts.values() else Course.STEADY

    def _settle(self, chain_id: str, block_hash: bytes, *, kept: bool) -> None:
        resting, where = "SELECT message FROM rests_on WHERE block = ?", "chain_id = ? AND hash = ?"
        if not kept:
            again = f"UPDATE messages SET state = 'waiting' WHERE id IN ({resting})"
            self._db.execute(again, block_hash)
            self._db.execute("DELETE FROM rests_on WHERE block = ?", block_hash)
        if self._db.execute(f"{resting} LIMIT 1", block_hash):
            self._db.execute(f"UPDATE blocks SET checked = 1 WHERE {where}", chain_id, block_hash)
        else:
            self._db.execute(f"DELETE FROM blocks WHERE {where}", chain_id, block_hash)

    def _note(self, chain_id: int, anchor: Anchor, *, checked: bool = False) -> None:
        row = str(chain_id), anchor[1], anchor[0], int(checked), int(time.time())
        self._db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", *row)


def confirmed_anchor(chain: Chain) -> Anchor:
    number = chain.confirmed_block()
    return number, chain.block_hash(number)
