"""A wallet's notes: found in the vault's logs, and chosen for spending.

The record `notes` maps a vault to the last `block` read and its `hash`, the `unspent` notes, and
the value of the `rewards` that have been found, by payout address.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple

from themis_client.chain.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import point_at
from themis_client.roles.notes import Note, NoteKeys
from themis_client.roles.wallet.claims import name_of
from themis_client.roles.wallet.store import Record, Store

# Opens the note minted for one payout address, given its number and commitment.
Opener = Callable[[int, Point], Note | None]
_OWNERS_PER_QUERY = 100


class Purse:
    def __init__(self, store: Store, keys: NoteKeys) -> None:
        self._store, self._keys = store, keys

    def notes(self, vault: Vault) -> list[Note]:
        """As of the last `sync`."""
        return [Note(*fields) for fields in self._state(vault).get("unspent", [])]

    def rewards(self, vault: Vault) -> dict[str, int]:
        return dict(self._state(vault).get("rewards", {}))

    def forget(self) -> None:
        with self._store.edit("notes") as record:
            record.clear()

    def sync(self, vault: Vault, payouts: Mapping[str, Opener]) -> None:
        """Read the confirmed blocks since the last call; after a reorganisation, all of them."""
        chain, old = vault.chain, self._state(vault)
        last = chain.confirmed_block()
        block_hash = chain.block_hash(last)
        known = bool(old) and chain.has_block(old["block"], bytes.fromhex(old["hash"]))
        if known and old["block"] >= last:
            return
        blank: Record = {"block": vault.first_block - 1, "unspent": [], "rewards": {}}
        state = old if known else blank
        blocks = {"from_block": state["block"] + 1, "to_block": last}
        notes = {fields[0]: Note(*fields) for fields in state["unspent"]}
        rewards = dict(state["rewards"])

        awaited = [payout for payout in payouts if payout not in rewards]
        for start in range(0, len(awaited), _OWNERS_PER_QUERY):
            owners = awaited[start : start + _OWNERS_PER_QUERY]
            for event in vault.contract.events("NoteMinted", owner=owners, **blocks):
                a = event.args
                if note := payouts[a["owner"]](a["id"], point_at(a["commitment"])):
                    notes.setdefault(note.id, note)
                    rewards.setdefault(a["owner"], note.value)
        for event in vault.contract.events("NoteCreated", **blocks):
            a = event.args
            commitment = point_at(a["commitment"])
            if note := self._keys.open(vault.domain, a["id"], a["owner"], commitment, a["memo"]):
                notes[note.id] = note
        if notes:
            for event in vault.contract.events("NoteSpent", **blocks):
                notes.pop(event.args["id"], None)

        unspent = [astuple(note) for note in notes.values() if note.value]
        with self._store.edit("notes") as record:
            # If another thread or process has synced meanwhile, its result stands.
            if record.get(name_of(vault.domain), {}) == old:
                new = {
                    "block": last,
                    "hash": block_hash.hex(),
                    "unspent": unspent,
                    "rewards": rewards,
                }
                record[name_of(vault.domain)] = new

    def _state(self, vault: Vault) -> Record:
        state: Record = self._store.read("notes").get(name_of(vault.domain), {})
        return state


def select_notes(notes: list[Note], amount: int) -> list[Note]:
    """As few as cover the amount, since spending notes together links them.

    The choice is deterministic, so an operation that is tried again cannot be mined twice.
    """
    ordered = sorted(notes, key=lambda note: (note.value, note.id))
    single = next((note for note in ordered if note.value >= amount), None)
    if single is not None:
        return [single]
    chosen: list[Note] = []
    while ordered and sum(note.value for note in chosen) < amount:
        chosen.append(ordered.pop())
    return chosen
