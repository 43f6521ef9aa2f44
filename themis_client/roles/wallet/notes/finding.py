"""Reading a vault's logs for the notes of one wallet, through reorgs and nodes that lag."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from themis_client.chain.transport.cache import cached_reads, refresh_reads
from themis_client.chain.transport.rpc import RefusedError
from themis_client.contracts.note_log import Position, Stretch, read_notes
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import point_at
from themis_client.errors import ChainError, MissingLogsError
from themis_client.protocol.notes import Note, NoteKeys
from themis_client.roles.wallet.claims.reward_finder import Opener, RewardFinder
from themis_client.roles.wallet.state.notes import Inclusion, ScanStage, VaultScan, vault_scans
from themis_client.roles.wallet.state.payments import payment_id, pending_payments
from themis_client.roles.wallet.state.store import Store
from themis_client.roles.wallet.state.table import key_of

_STRETCHES_BETWEEN_SAVES = 64
# So many blocks may a node's logs trail its state, and still count as lagging and not as pruned.
_LAG = 64


class NoteFinder:
    """Keeps the stored scan of each vault up to date."""

    def __init__(self, store: Store, keys: NoteKeys, rewards: RewardFinder) -> None:
        self._scans, self._payments = vault_scans(store), pending_payments(store)
        self._keys, self._rewards = keys, rewards

    def found(self, vault: Vault) -> VaultScan:
        """As of the last `sync`."""
        return self._scans.get(key_of(vault.domain)) or VaultScan.before(vault.first_block)

    def sync(self, vault: Vault) -> None:
        """Read the confirmed blocks since the last call. Even an error keeps what was read."""
        while not self._read(vault, cache(partial(self._rewards.openers, vault))):
            pass

    def begin(self, vault: Vault) -> None:
        """For a seed that has just been drawn, and so has no note in any block so far."""
        with cached_reads(object()):
            last = vault.chain.confirmed_block()
            block_hash = vault.chain.block_hash(last)
            position = Position(last, vault.note_count(last), last)
        scan = VaultScan(position, anchor=last, anchor_hash=block_hash).caught_up()
        self._save(vault, VaultScan.before(vault.first_block), scan)

    def reread(self, vault: Vault, first: int | None = None) -> None:
        """Have `sync` start at that block, by default the vault's first."""
        refresh_reads()
        start = VaultScan.before(vault.first_block).position
        start = start if first is None else Position(first - 1, None, first - 1)
        with self._scans.transaction():
            self._scans.put(key_of(vault.domain), self.found(vault).restarted(start))

    def drop_spent(self, vault: Vault, note_ids: Collection[int]) -> None:
        """Ask the vault itself about notes that a relay has found to be spent."""
        old = self.found(vault)
        block, count = old.position.block, old.position.count

        def is_unspent(note: Note) -> bool:
            """A node can answer for its head with the next block's state, for a moment.

            That state may have the wallet's own payment, which would then pass for void. But it
            has more notes too, and if the moment has ended, the second answer is right.
            """
            held = note.as_input()
            holds = partial(vault.holds, held.id, held.owner, held.commitment, block)
            return holds() or vault.note_count(block) != count or holds()

        spent = [note.id for note in old.unspent if note.id in note_ids and not is_unspent(note)]
        self._save(vault, old, old.without(spent))

    def only_lags(self, vault: Vault) -> bool:
        """Whether all that the last `sync` could not see is in the newest few blocks."""
        scan, recently = self.found(vault), vault.chain.confirmed_block() - _LAG
        seen = scan.position.count or 0
        return scan.stage == ScanStage.CAUGHT_UP and vault.note_count(recently) <= seen

    def _read(self, vault: Vault, openers: Callable[[], Mapping[str, Opener]]) -> bool:
        """False if it must start over: after a reorg, or another thread's work."""
        chain, stored = vault.chain, self.found(vault)
        last = chain.confirmed_block()
        block_hash = chain.block_hash(last)
        if (stored.position.block, stored.anchor_hash) == (last, block_hash):
            return True
        scan = _still_valid(vault, stored)
        if scan is None or scan.anchor > last:  # The node is behind what was read before.
            return True
        pending = set(self._payments.ids())

        def save(new: VaultScan) -> bool:
            nonlocal stored
            anchor_hash = block_hash if new.anchor == last else chain.block_hash(new.anchor)
            new = replace(new, anchor_hash=anchor_hash)
            is_current = chain.has_block(last, block_hash)
            with self._scans.transaction():
                # A payment that was reopened meanwhile may be in these blocks, unnoticed.
                saved = is_current and pending.issuperset(self._payments.ids())
                saved = saved and self._save(vault, stored, new)
            stored = self.found(vault)
            return saved

        try:
            for number, stretch in enumerate(read_notes(vault, scan.position, last), 1):
                scan = self._apply(vault, scan, stretch, last, openers, pending)
                if number % _STRETCHES_BETWEEN_SAVES == 0 and not save(scan):
                    return False
        except ChainError as error:
            # At `last` itself it would pass for up to date.
            unsure = isinstance(error, MissingLogsError) or scan.position.block == last
            with suppress(ChainError):
                save(replace(scan, position=scan.position.rewound()) if unsure else scan)
            raise
        return save(scan.caught_up())

    def _apply(
        self,
        vault: Vault,
        scan: VaultScan,
        stretch: Stretch,
        last: int,
        openers: Callable[[], Mapping[str, Opener]],
        pending: Collection[str],
    ) -> VaultScan:
        """`openers` is called only if a note was minted, since it asks the node."""
        notes, rewards, seen = list[Note](), dict[str, int](), dict(scan.payments)
        for payout in openers() if stretch.minted else ():
            for log in stretch.minted.get(bytes.fromhex(payout[2:]), ()):
                note_id, commitment = int.from_bytes(log.data[:32]), Point.from_bytes(log.data[32:])
                if note := openers()[payout](note_id, commitment, last):
                    notes.append(note)
                    rewards.setdefault(payout, note.value)
        for event in stretch.created:
            a = event.args
            commitment = point_at(a["commitment"])
            if note := self._keys.open(vault.domain, a["id"], a["owner"], commitment, a["memo"]):
                notes.append(note)
                id_ = payment_id(commitment)
                seen[id_] = seen.get(id_) or Inclusion.of(event)
        payments = {id_: seen[id_] for id_ in pending if id_ in seen}
        return scan.with_findings(stretch.position, notes, stretch.spent, rewards, payments)

    def _save(self, vault: Vault, old: VaultScan, new: VaultScan) -> bool:
        """False if another thread or process has changed the scan meanwhile."""
        with self._scans.transaction():
            if is_unchanged := self.found(vault) == old:
                self._scans.put(key_of(vault.domain), new)
            return is_unchanged


def _still_valid(vault: Vault, stored: VaultScan) -> VaultScan | None:
    """The scan, or after a reorg its newest valid checkpoint. None if the node cannot tell."""
    position = stored.position
    if position.count is None and stored.stage == ScanStage.CAUGHT_UP:
        with suppress(RefusedError):  # Without a count, a missing log goes unnoticed.
            position = replace(position, count=vault.note_count(position.block))
    scans = [*stored.checkpoints, replace(stored, position=position)]
    while scans:
        scan = scans.pop()
        if not scan.anchor_hash:
            return replace(scan, checkpoints=())
        verdict = vault.chain.check_block(scan.anchor, scan.anchor_hash)
        if verdict == "unknown":
            return None
        if verdict == "kept":
            return scan.checkpointed(scans)
    return VaultScan.before(vault.first_block)
