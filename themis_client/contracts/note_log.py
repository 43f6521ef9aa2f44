"""A vault's notes as its logs tell them, held against its counter.

It asks for all the vault's logs, so the node learns nothing of who is reading.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from themis_client.chain.contract import decode_event
from themis_client.chain.read.logs import USUAL_SPAN, Page, missing_logs, read_shared_pages
from themis_client.chain.records import Event, Log
from themis_client.chain.transport.rpc import RefusedError
from themis_client.contracts.vault import Vault
from themis_client.errors import MissingLogsError

# From this many blocks on, the counter is asked where the next note is.
_FAR = 16 * USUAL_SPAN


class NewestNotesMissingError(MissingLogsError):
    """There is no gap, but the logs end early: as they do on a node that lags."""


@dataclass(frozen=True)
class Position:
    """Up to `block` it has seen `count` notes, or None if that was never counted.

    A gap shows only at the next note, so only the blocks up to `sure` are known to be complete.
    """

    block: int
    count: int | None
    sure: int

    def rewound(self) -> "Position":
        return Position(self.sure, self.count, self.sure)


class Stretch(NamedTuple):
    """The notes that were made and spent in a range of blocks.

    `minted` stays undecoded, by owner: there are many, and a reader wants few.
    """

    minted: dict[bytes, list[Log]]
    created: list[Event]
    spent: list[int]
    position: Position


def read_notes(vault: Vault, position: Position, last: int) -> Iterator[Stretch]:
    """Raises MissingLogsError at a gap. Reading then resumes from the last position, `rewound`."""
    total, can_bisect = vault.note_count(last), True
    while position.block < last:
        if position.count == total and last - position.block > _FAR:
            position = Position(last - USUAL_SPAN, total, last - USUAL_SPAN)
        span = 0
        for page in read_shared_pages(vault.chain.rpc, vault.address, position.block + 1, last):
            stretch = _read_once(vault, page, position)
            yield stretch
            position = stretch.position
            capped, span = page.last - page.first < span, page.last - page.first + 1
            if last - position.block <= _FAR:
                continue
            if position.count == total:
                break
            if capped and can_bisect and not page.logs:
                if (quiet_to := _last_quiet_block(vault, position, last)) is not None:
                    position = Position(quiet_to, position.count, quiet_to)
                    break
                can_bisect = False
    if position.count not in (None, total):
        raise NewestNotesMissingError(*missing_logs(f"the newest notes of {vault.address}").args)
    yield Stretch({}, [], [], Position(last, total, last))


def _read_once(vault: Vault, page: Page, position: Position) -> Stretch:
    """Wallets that were last synced together go on together."""
    cache, read = vault.chain.rpc.cache.current(), partial(_read, vault, page, position)
    if cache is None or page.last - position.block > USUAL_SPAN:
        return read()
    # Only the newest is kept, so that memory does not grow with the wallets.
    kept = cache.once((vault.address, "stretch"), dict[tuple[Position, int], Stretch])
    if (stretch := kept.get((position, page.last))) is None:
        kept.clear()
        stretch = kept[position, page.last] = read()
    return stretch


def _read(vault: Vault, page: Page, position: Position) -> Stretch:
    minted, created, spent, deposited = (
        vault.contract.artifact.entry("event", name)
        for name in ("NoteMinted", "NoteCreated", "NoteSpent", "Deposited")
    )
    found = Stretch({}, [], [], position)
    count, sure = position.count, position.sure
    paid_for = {log.tx_hash for log in page.logs if log.topics[0] in (spent.topic, deposited.topic)}
    for log in page.logs:
        if log.topics[0] == spent.topic:
            found.spent.append(int.from_bytes(log.topics[1]))
        elif log.topics[0] in (minted.topic, created.topic):
            note_id = int.from_bytes(log.data[:32])
            unpaid = log.topics[0] == created.topic and log.tx_hash not in paid_for
            if unpaid or (count is not None and note_id > count):
                raise missing_logs(f"notes of the vault {vault.address}")
            count, sure = max(note_id + 1, count or 0), max(log.block_number - 1, sure)
            if log.topics[0] == minted.topic:
                found.minted.setdefault(log.topics[1][12:], []).append(log)
            else:
                found.created.append(decode_event(created, log))
    return found._replace(position=Position(page.last, count, sure))


def _last_quiet_block(vault: Vault, position: Position, last: int) -> int | None:
    """A block shortly before the next note. None if the node has kept no state that old."""
    low, high = position.block, last
    try:
        if vault.note_count(low) != position.count:
            return None
        while high - low > USUAL_SPAN // 2:
            middle = (low + high) // 2
            quiet = vault.note_count(middle) == position.count
            low, high = (middle, high) if quiet else (low, middle)
    except RefusedError:
        return None
    return low
