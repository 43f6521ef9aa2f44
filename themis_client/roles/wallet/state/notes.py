"""What a wallet stores of its notes in each vault, and how that changes as it reads the logs.

CATCHING_UP ──caught_up──▶ CAUGHT_UP ──restarted──▶ CATCHING_UP
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, astuple, dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple, Self

from themis_client.chain.records import Event, Receipt
from themis_client.contracts.note_log import Position
from themis_client.crypto.generators import commit
from themis_client.proofs.join_split import Input
from themis_client.protocol.notes import Note
from themis_client.roles.wallet.state.store import Json, Store
from themis_client.roles.wallet.state.table import Table

_CHECKPOINTS, _BLOCKS_BETWEEN_CHECKPOINTS = 2, 256


class Inclusion(NamedTuple):
    """The transaction that carried an operation, and its block. Hashes are in hexadecimal."""

    tx_hash: str
    block_number: int
    block_hash: str

    @classmethod
    def of(cls, mined: Event | Receipt) -> "Inclusion":
        return cls("0x" + mined.tx_hash.hex(), mined.block_number, mined.block_hash.hex())


class ScanStage(Enum):
    """Whether a scan has reached the chain's head at least once since it was started."""

    CATCHING_UP = auto()
    CAUGHT_UP = auto()


@dataclass(frozen=True, repr=False)
class VaultScan:
    """What the wallet has found in one vault's logs, up to `position`."""

    position: Position
    stage: ScanStage = ScanStage.CATCHING_UP
    # The highest block that the findings come from. If a reorg replaces it, they are void.
    anchor: int = 0
    anchor_hash: bytes = b""
    unspent: tuple[Note, ...] = ()
    # The value of each reward that was minted, by payout address.
    rewards: Mapping[str, int] = field(default_factory=dict)
    # The pending payments that went through, by id. None if the transaction is not known.
    payments: Mapping[str, Inclusion | None] = field(default_factory=dict)
    # Earlier states of the scan, oldest first, to go back to after a reorg.
    checkpoints: tuple["VaultScan", ...] = ()

    @classmethod
    def before(cls, block: int) -> Self:
        """For a vault that was created in that block, and has not been read."""
        return cls(Position(block - 1, 0, block - 1))

    def shows_gone(self, note: Input) -> bool:
        """Whether it has read past that note, with no log missing, and does not hold it.

        A scan that a reorg has set back lacks notes that are not spent. One that has a gap, or is
        reading blocks again, may have seen a note spent but not by which operation.
        """
        is_read = self.position.sure >= self.anchor and note.id < (self.position.count or 0)
        return is_read and not self.held([note])

    def held(self, inputs: Iterable[Input]) -> list[Note]:
        """Those that are unspent. After a reorg, another note can have the id of one."""
        wanted = {each.id: each.commitment for each in inputs}
        same_id = (note for note in self.unspent if note.id in wanted)
        return [note for note in same_id if commit(note.value, note.blinding) == wanted[note.id]]

    def with_findings(
        self,
        position: Position,
        created: Iterable[Note],
        spent: Collection[int],
        rewards: Mapping[str, int],
        payments: Mapping[str, Inclusion | None],
    ) -> Self:
        """After more blocks. Reading a block twice changes nothing."""
        notes = {note.id: note for note in (*self.unspent, *created) if note.value}
        return replace(
            self,
            position=position,
            anchor=max(self.anchor, position.block),
            unspent=tuple(notes.values()),
            rewards={**rewards, **self.rewards},
            payments=payments,
        ).without(spent)

    def without(self, spent: Collection[int]) -> Self:
        ids = set(spent)
        return replace(self, unspent=tuple(note for note in self.unspent if note.id not in ids))

    def caught_up(self) -> Self:
        return replace(self, stage=ScanStage.CAUGHT_UP)

    def restarted(self, position: Position) -> Self:
        """To read blocks again. No note is forgotten."""
        return replace(self, position=position, stage=ScanStage.CATCHING_UP, checkpoints=())

    def checkpointed(self, earlier: list["VaultScan"]) -> Self:
        """With those checkpoints, and itself as one more if it is far enough from the last."""
        gap = self.position.block - earlier[-1].position.block if earlier else None
        if gap is None or gap >= _BLOCKS_BETWEEN_CHECKPOINTS:
            earlier = [*earlier, replace(self, checkpoints=())]
        return replace(self, checkpoints=tuple(earlier[-_CHECKPOINTS:]))

    @classmethod
    def from_json(cls, fields: Json) -> Self:
        return cls(
            position=Position(fields["block"], fields["count"], fields["sure"]),
            stage=ScanStage.CAUGHT_UP if fields.get("whole") else ScanStage.CATCHING_UP,
            anchor=fields["anchor"],
            anchor_hash=bytes.fromhex(fields["hash"]),
            unspent=tuple(Note(*note) for note in fields["unspent"]),
            rewards=fields["rewards"],
            payments={id_: where and Inclusion(*where) for id_, where in fields["seen"].items()},
            checkpoints=tuple(map(cls.from_json, fields["earlier"])),
        )

    def to_json(self) -> Json:
        return {
            **asdict(self.position),
            "whole": self.stage == ScanStage.CAUGHT_UP,
            "anchor": self.anchor,
            "hash": self.anchor_hash.hex(),
            "unspent": list(map(astuple, self.unspent)),
            "rewards": self.rewards,
            "seen": self.payments,
            "earlier": [checkpoint.to_json() for checkpoint in self.checkpoints],
        }


def vault_scans(store: Store) -> Table[VaultScan]:
    """By vault."""
    return Table(store, "notes", VaultScan)
