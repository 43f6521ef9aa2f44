"""Reading logs in ranges that the node accepts, and believing only those that were asked for."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from themis_client.chain.abi import Json
from themis_client.chain.records import Log
from themis_client.chain.transport.cache import refresh_reads
from themis_client.chain.transport.rpc import Rpc, to_bytes, to_int
from themis_client.errors import ChainError, MissingLogsError

_T = TypeVar("_T")

ANY_EVENT: list[Any] = [None]
# A range that nearly every node accepts.
USUAL_SPAN = 2048
_FIRST_BULKY_SPAN = 64
_TARGET_REPLY_BYTES = 2_000_000
_BYTES_PER_LOG = 700  # Hashes, topics and field names.
# A cap on size depends on the stretch of chain, so a wider range is tried again after a while.
_SUCCESSES_BEFORE_WIDENING = 16


class Page(NamedTuple):
    """The logs of a range of blocks, in chain order."""

    first: int
    last: int
    logs: list[Log]


def missing_logs(what: str) -> MissingLogsError:
    return MissingLogsError(
        f"The node's logs lack {what}. Wait for it to catch up, or use one that keeps all logs."
    )


def counted(
    items: Iterable[_T], count: int, what: str, size: Callable[[_T], int] = lambda _: 1
) -> Iterator[_T]:
    """Items until their sizes make `count`, which the state says exist. No later block is read."""
    rest = iter(items)
    while count > 0:
        if (item := next(rest, None)) is None:
            raise missing_logs(what)
        count -= size(item)
        yield item


def matches(log: Json, address: str | Sequence[str] | None, topics: Sequence[Any]) -> bool:
    """The filter of eth_getLogs."""
    actual = [log["address"], *log["topics"]]
    for position, wanted in enumerate([address, *topics]):
        options = [wanted] if isinstance(wanted, str) else wanted
        if options and (
            position >= len(actual) or to_bytes(actual[position]) not in map(to_bytes, options)
        ):
            return False
    return True


def read_shared_pages(rpc: Rpc, address: str, first: int, last: int) -> Iterator[Page]:
    """All a contract's logs. Inside `cached_reads`, readers of the newest blocks share them."""
    cache = rpc.cache.current()
    if cache is None:
        yield from read_pages(rpc, address, ANY_EVENT, first, last)
        return
    # The lock makes those who come meanwhile wait for the page, and not ask for it too.
    lock, kept = cache.once((address, last), lambda: (Lock(), list[Page]()))
    with lock:
        if (not kept or first < kept[0].first) and last - first < USUAL_SPAN:
            # After one reader has begun too late for another, the page at least doubles.
            start = max(min(first, 2 * kept[0].first - last), 0) if kept else first
            start = max(start, last - USUAL_SPAN + 1)
            pages = read_pages(rpc, address, ANY_EVENT, start, last)
            kept[:] = [Page(start, last, [log for page in pages for log in page.logs])]
            if not cache.is_on_chain():
                refresh_reads()
    if kept and first >= kept[0].first:
        logs = kept[0].logs
        yield Page(first, last, logs[bisect_left(logs, first, key=attrgetter("block_number")) :])
    else:
        yield from read_pages(rpc, address, ANY_EVENT, first, last)
        if not cache.is_on_chain():
            refresh_reads()


def read_pages(
    rpc: Rpc, address: str, topics: list[Any], first: int, last: int, *, bulky: bool = False
) -> Iterator[Page]:
    """Nodes have no standard error for their caps, so any failure narrows the range.

    Ranges grow quickly over quiet blocks, except for `bulky` logs, which could fill the memory.
    """
    widest = USUAL_SPAN if bulky else max(last, USUAL_SPAN)
    span, ceiling, successes = _FIRST_BULKY_SPAN if bulky else USUAL_SPAN, widest, 0
    while first <= last:
        span = min(span, ceiling, last - first + 1)
        end = first + span - 1
        query = {"address": address, "topics": topics, "fromBlock": hex(first), "toBlock": hex(end)}
        try:
            attempts = None if span == 1 else 1 if span > USUAL_SPAN else 2
            replies = rpc.request("eth_getLogs", query, attempts=attempts)
        except ChainError as error:
            if span > 1:
                ceiling, successes = max(span // 8, min(span // 2, USUAL_SPAN)), 0
                continue
            replies = _block_logs(rpc, first, error)
        page = Page(first, end, _wanted(rpc, replies, address, topics, range(first, end + 1)))
        size = sum(2 * len(log.data) + _BYTES_PER_LOG for log in page.logs)
        del replies
        yield page
        first, successes = end + 1, successes + 1
        if successes % _SUCCESSES_BEFORE_WIDENING == 0:
            ceiling = min(2 * ceiling, widest)
        growth = 4 if bulky else 64
        span = max(1, min(growth * span, span * _TARGET_REPLY_BYTES // (size + 1)))


def _wanted(rpc: Rpc, replies: Any, address: str, topics: list[Any], blocks: range) -> list[Log]:
    """A node may filter loosely, repeat a log, or give them out of order."""
    try:
        by_place = {
            tuple(to_int(r.get(f, 0)) for f in ("blockNumber", "transactionIndex", "logIndex")): r
            for r in replies
            if not r.get("removed") and r["topics"] and matches(r, address, topics)
        }
        return [Log.from_reply(by_place[at]) for at in sorted(by_place) if at[0] in blocks]
    except (AttributeError, LookupError, TypeError, ValueError):
        raise ChainError(f"{rpc.label} sent logs that are not valid. Use another node.") from None


def _block_logs(rpc: Rpc, number: int, cause: ChainError) -> list[Json]:
    """The way to a single block that has more logs than the node's cap."""
    try:
        receipts = rpc.request("eth_getBlockReceipts", hex(number))
    except ChainError:
        receipts = None
    if receipts is None:
        raise cause
    return [log for receipt in receipts for log in receipt["logs"]]
