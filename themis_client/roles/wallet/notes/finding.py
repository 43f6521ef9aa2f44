"""A wallet's notes: found in the vault's logs, and chosen for spending.

The record `notes` maps a vault to a state: the position of `chain.note_log`, the `hash` of the
furthest block that it rests on (`anchor`), the `unspent` notes, the value of the `rewards` by
payout address, and by mark the inclusions of the pending payments that were `seen`. It is `whole`
once it has been up to date. A few `earlier` states spare a reorg the reading of everything.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, astuple
from functools import cache, partial
from typing import NamedTuple, Protocol

from themis_client.chain.records import Event, Receipt
from themis_client.chain.rpc import RefusedError
from themis_client.chain.sharing import glance, look_again
from themis_client.contracts.note_log import Position, Stretch, read_notes
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import coordinates, point_at
from themis_client.errors import ChainError, MissingLogsError
from themis_client.protocol.notes import Note, NoteKeys
from themis_client.roles.wallet.claims.book import name_of
from themis_client.roles.wallet.state.store import Record, Store

_BLOCKS_BETWEEN_EARLIER_STATES = 256
_STRETCHES_BETWEEN_SAVES = 64
# So far may a node's logs trail its state, and still count as lagging and not as pruned.
_LAG = 64


class Opener(Protocol):
    def __call__(self, note_id: int, commitment: Point, block: int) -> Note | None:
        """The note minted for one payout address. `block` is one that the node must have."""


class Inclusion(NamedTuple):
    """The transaction that carried an operation, and its block. Hashes are in hexadecimal."""

    tx_hash: str
    block_number: int
    block_hash: str

    @classmethod
    def of(cls, mined: Event | Receipt) -> "Inclusion":
        return cls("0x" + mined.tx_hash.hex(), mined.block_number, mined.block_hash.hex())


def mark_of(commitment: Point) -> str:
    """Names a payment by its change. Only who can open a commitment can put it in a note."""
    return f"{coordinates(commitment)[0]:064x}"


class Purse:
    """`awaited` gives the marks of the payments that are under way."""

    def __init__(
        self, store: Store, keys: NoteKeys, awaited: Callable[[], Collection[str]]
    ) -> None:
        self._store, self._keys, self._awaited = store, keys, awaited

    def notes(self, vault: Vault) -> list[Note]:
        """As of the last `sync`."""
        return [Note(*fields) for fields in self._state(vault).get("unspent", [])]

    def rewards(self, vault: Vault) -> dict[str, int]:
        return dict(self._state(vault).get("rewards", {}))

    def block(self, vault: Vault) -> int:
        return int(self._state(vault).get("block", 0))

    def holdings(self, vault: Vault) -> tuple[set[int], dict[str, Inclusion | None]]:
        """The ids of the unspent notes and the marks that were seen, at one moment."""
        state = self._state(vault)
        return {fields[0] for fields in state.get("unspent", [])}, _seen(state)

    def begin(self, vault: Vault) -> None:
        """For a seed that has just been drawn, and so has no note in any block so far."""
        with glance(object()):
            last = vault.chain.confirmed_block()
            block_hash = vault.chain.block_hash(last).hex()
            position = Position(last, vault.note_count(last), last)
        state = {**asdict(position), "anchor": last, "hash": block_hash, "whole": True}
        self._save(vault, {}, _blank(vault) | state)

    def reread(self, vault: Vault, first: int | None = None) -> None:
        """Have `sync` start at that block, by default the vault's first. No note is forgotten."""
        look_again()
        start = _start(vault) if first is None else Position(first - 1, None, first - 1)
        with self._store.edit("notes") as record:
            state = record.setdefault(name_of(vault.domain), _blank(vault))
            state.setdefault("anchor", state["block"])
            state.update(asdict(start), whole=False, earlier=[], seen=state.get("seen", {}))

    def drop_spent(self, vault: Vault, note_ids: Collection[int]) -> None:
        """Ask the vault itself about notes that a relay has found to be spent."""
        old = self._state(vault)

        def is_unspent(note: Note) -> bool:
            """A node can answer for its head with the next block's state, for a moment.

            That state may have the wallet's own payment, which would then pass for void. But it
            has more notes too, and if the moment has ended, the second answer is right.
            """
            held = note.as_input()
            holds = partial(vault.holds, held.id, held.owner, held.commitment, old["block"])
            return holds() or vault.note_count(old["block"]) != old["count"] or holds()

        unspent = [astuple(n) for n in self.notes(vault) if n.id not in note_ids or is_unspent(n)]
        self._save(vault, old, {**old, "unspent": unspent})

    def only_lags(self, vault: Vault) -> bool:
        """Whether all that the last `sync` could not see is in the newest few blocks."""
        state = self._state(vault)
        recently = vault.chain.confirmed_block() - _LAG
        return bool(state.get("whole")) and vault.note_count(recently) <= (state["count"] or 0)

    def sync(self, vault: Vault, openers: Callable[[], Mapping[str, Opener]]) -> None:
        """Read the confirmed blocks since the last call. What was read is kept, also on an error.

        `openers`, by payout address, is called only if a note was minted.
        """
        while not self._read(vault, cache(openers)):
            pass

    def _read(self, vault: Vault, openers: Callable[[], Mapping[str, Opener]]) -> bool:
        """False if it must start over: after a reorganisation, or another thread's work."""
        chain, stored = vault.chain, self._state(vault)
        last = chain.confirmed_block()
        block_hash = chain.block_hash(last)
        if (stored.get("block"), stored.get("hash")) == (last, block_hash.hex()):
            return True
        valid = _valid_state(vault, stored)
        if valid is None or valid["anchor"] > last:  # The node is behind what was read before.
            return True
        state = valid
        awaited = self._awaited()  # A payment that is stored from now on is in a later block.
        position = Position(state["block"], state["count"], state["sure"])

        def save(position: Position, **fields: object) -> bool:
            nonlocal stored
            new = {**state, **asdict(position), **fields}
            new["hash"] = (
                block_hash if new["anchor"] == last else chain.block_hash(new["anchor"])
            ).hex()
            saved = chain.has_block(last, block_hash) and self._save(vault, stored, new)
            stored = self._state(vault)
            return saved

        try:
            for number, stretch in enumerate(read_notes(vault, position, last), 1):
                state = self._apply(vault, state, stretch, last, openers, awaited)
                position = stretch.position
                if number % _STRETCHES_BETWEEN_SAVES == 0 and not save(position):
                    return False
        except ChainError as error:
            # At `last` itself it would pass for up to date.
            unsure = isinstance(error, MissingLogsError) or position.block == last
            with suppress(ChainError):
                save(position.rewound() if unsure else position)
            raise
        return save(position, whole=True)

    def _apply(
        self,
        vault: Vault,
        state: Record,
        stretch: Stretch,
        last: int,
        openers: Callable[[], Mapping[str, Opener]],
        awaited: Collection[str],
    ) -> Record:
        """Reading a block twice changes nothing."""
        notes = {fields[0]: Note(*fields) for fields in state["unspent"]}
        rewards, seen = dict(state["rewards"]), _seen(state)
        for payout in openers() if stretch.minted else ():
            for log in stretch.minted.get(bytes.fromhex(payout[2:]), ()):
                note_id, commitment = int.from_bytes(log.data[:32]), Point.from_bytes(log.data[32:])
                if note := openers()[payout](note_id, commitment, last):
                    notes[note.id] = note
                    rewards.setdefault(payout, note.value)
        for event in stretch.created:
            a = event.args
            commitment = point_at(a["commitment"])
            if note := self._keys.open(vault.domain, a["id"], a["owner"], commitment, a["memo"]):
                notes[note.id] = note
                seen[mark_of(commitment)] = seen.get(mark_of(commitment)) or Inclusion.of(event)
        for note_id in stretch.spent:
            notes.pop(note_id, None)
        return {
            **state,
            "anchor": max(state["anchor"], stretch.position.block),
            "unspent": [astuple(note) for note in notes.values() if note.value],
            "rewards": rewards,
            "seen": {mark: seen[mark] for mark in awaited if mark in seen},
        }

    def _save(self, vault: Vault, old: Record, new: Record) -> bool:
        """False if another thread or process has changed the state meanwhile."""
        with self._store.edit("notes") as record:
            if record.get(name_of(vault.domain), {}) != old:
                return False
            record[name_of(vault.domain)] = new
            return True

    def _state(self, vault: Vault) -> Record:
        state: Record = self._store.read("notes").get(name_of(vault.domain), {})
        return state


def _seen(state: Record) -> dict[str, Inclusion | None]:
    """Version 2 kept only the marks."""
    seen = state.get("seen", {})
    found = seen if isinstance(seen, dict) else dict.fromkeys(seen)
    return {mark: fields and Inclusion(*fields) for mark, fields in found.items()}


def _start(vault: Vault) -> Position:
    return Position(vault.first_block - 1, 0, vault.first_block - 1)


def _blank(vault: Vault) -> Record:
    contents: Record = {"unspent": [], "rewards": {}, "seen": {}, "earlier": []}
    return {**asdict(_start(vault)), "anchor": 0, "hash": "", **contents}


def _valid_state(vault: Vault, stored: Record) -> Record | None:
    """The newest state whose block is still on the chain. None while the node cannot tell."""
    if stored and "count" not in stored:  # Version 1 did not count the notes.
        stored = {**_blank(vault), **stored, "count": None, "whole": True}
        stored["sure"] = stored["anchor"] = stored["block"]
        with suppress(RefusedError):
            stored["count"] = vault.note_count(stored["block"])
    states = [*stored.get("earlier", []), stored] if stored else []
    while states:
        state = {**states.pop(), "earlier": []}
        if not state["hash"]:
            return state
        verdict = vault.chain.check_block(state["anchor"], bytes.fromhex(state["hash"]))
        if verdict == "unknown":
            return None
        if verdict == "kept":
            if not states or state["block"] - states[-1]["block"] >= _BLOCKS_BETWEEN_EARLIER_STATES:
                states.append(state)
            return {**state, "earlier": states[-2:]}
    return _blank(vault)
