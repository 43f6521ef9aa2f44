"""Reading logs in ranges that the node accepts and that stay small in memory."""

from collections.abc import Iterator, Sequence
from typing import Any

from themis_client.chain.abi import Json
from themis_client.chain.records import Log
from themis_client.chain.rpc import Rpc, to_bytes
from themis_client.errors import ChainError

_FIRST_SPAN = 64
_WIDEST_SPAN = 2048
_TARGET_REPLY_BYTES = 2_000_000
_BYTES_PER_LOG = 700  # Hashes, topics and field names.
# A cap on size depends on the stretch of chain, so a wider range is tried again after a while.
_SUCCESSES_BEFORE_WIDENING = 16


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


def read_logs(rpc: Rpc, address: str, topics: list[Any], first: int, last: int) -> Iterator[Log]:
    """Nodes have no standard error for their caps, so any failure halves the range."""
    span, ceiling, successes = _FIRST_SPAN, _WIDEST_SPAN, 0
    while first <= last:
        span = min(span, ceiling, last - first + 1)
        query = {
            "address": address,
            "topics": topics,
            "fromBlock": hex(first),
            "toBlock": hex(first + span - 1),
        }
        try:
            replies = rpc.request("eth_getLogs", query, attempts=2 if span > 1 else None)
        except ChainError as error:
            if span > 1:
                ceiling, successes = span // 2, 0
                continue
            replies = [
                log for log in _block_logs(rpc, first, error) if matches(log, address, topics)
            ]
        first += span
        successes += 1
        if successes % _SUCCESSES_BEFORE_WIDENING == 0:
            ceiling = min(2 * ceiling, _WIDEST_SPAN)
        size = sum(len(reply["data"]) + _BYTES_PER_LOG for reply in replies)
        span = max(1, min(4 * span, span * _TARGET_REPLY_BYTES // (size + 1)))
        replies.reverse()
        while replies:
            reply = replies.pop()
            if not reply.get("removed"):
                yield Log.from_reply(reply)


def _block_logs(rpc: Rpc, number: int, cause: ChainError) -> list[Json]:
    """The way to a single block that has more logs than the node's cap."""
    try:
        receipts = rpc.request("eth_getBlockReceipts", hex(number))
    except ChainError:
        receipts = None
    if receipts is None:
        raise cause
    return [log for receipt in receipts for log in receipt["logs"]]
