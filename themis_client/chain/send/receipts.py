"""What the chain shows of one account's transactions. No error's wording counts as evidence."""

from collections.abc import Iterable
from contextlib import suppress

from themis_client.chain.abi import Json
from themis_client.chain.read.node import Node
from themis_client.chain.records import Call
from themis_client.chain.reverts import explain_revert
from themis_client.chain.send.journal import Intent
from themis_client.chain.transport.rpc import RefusedError, to_bytes, to_int
from themis_client.errors import ChainError, RevertError

_BLOCKS_PER_LOOK = 256
# Stands for a transaction that used the nonce before the intent was signed.
EARLIER: Json = {"hash": "0x"}


def to_hex(value: str | bytes) -> str:
    return "0x" + to_bytes(value).hex()


class ReceiptReader:
    """Finds out from the chain what became of one account's transactions.

    Its caller looks again and again, so a request that may well fail is tried only once.
    """

    def __init__(self, chain: Node, address: str) -> None:
        self._chain, self._rpc, self._address = chain, chain.rpc, address
        self._searched: dict[tuple[str, int], int] = {}

    def next_nonce(self, block: str = "latest", attempts: int | None = None) -> int:
        request = "eth_getTransactionCount", self._address, block
        return to_int(self._rpc.request(*request, attempts=attempts))

    def receipt(self, hashes: Iterable[str]) -> Json | None:
        for tx_hash in hashes:
            with suppress(RefusedError):  # geth refuses while it builds its index.
                reply: Json | None = self._rpc.request(
                    "eth_getTransactionReceipt", tx_hash, attempts=1
                )
                if reply and reply.get("blockHash"):
                    return reply
        return None

    def receipt_in_block(self, transaction: Json) -> Json | None:
        """For a node whose index of transactions lags, or does not reach back that far."""
        with suppress(RefusedError):
            number = transaction["blockNumber"]
            for reply in self._rpc.request("eth_getBlockReceipts", number, attempts=1) or ():
                if to_hex(reply["transactionHash"]) == to_hex(transaction["hash"]):
                    return dict(reply)
        return None

    def is_known(self, tx_hash: str) -> bool:
        with suppress(RefusedError):
            return bool(self._rpc.request("eth_getTransactionByHash", tx_hash, attempts=1))
        return False

    def user_of_nonce(self, intent: Intent) -> Json | None:
        """The transaction that a confirmed block holds under the intent's nonce, once it is found.

        A missing receipt does not prove that it is another, as a node's index can lag. Nor does
        the head's nonce: while Anvil mines, that already counts the next block.
        """
        last, key = self._chain.confirmed_block(), (intent.id, intent.nonce)
        start = min(intent.signed_after, last)
        if not self._is_used(intent, last):
            return None
        if start and self._is_used(intent, start - 1):
            return EARLIER
        first = self._searched.pop(key, None) or self._last_block_unused(intent, start, last)
        for number in range(first, min(last + 1, first + _BLOCKS_PER_LOOK)):
            block = self._rpc.request("eth_getBlockByNumber", hex(number), True)
            for other in block["transactions"] if block else ():
                mine = other["from"].lower() == self._address.lower()
                if mine and to_int(other["nonce"]) == intent.nonce:
                    return dict(other)
        if first + _BLOCKS_PER_LOOK <= last:
            self._searched[key] = first + _BLOCKS_PER_LOOK
        return None

    def _last_block_unused(self, intent: Intent, low: int, high: int) -> int:
        """Bisects, as far as the node has kept old state."""
        while high - low > 2:
            middle = (low + high) // 2
            used = self._is_used(intent, middle)
            if used is None:
                break
            low, high = (low, middle) if used else (middle, high)
        return low

    def _is_used(self, intent: Intent, block: int) -> bool | None:
        try:
            return self.next_nonce(hex(block), attempts=1) > intent.nonce
        except RefusedError:
            return None


def explain_receipt(chain: Node, receipt: Json, call: Call, gas: int) -> RevertError:
    """Few receipts carry revert data, so the call is replayed after, then before, its block."""
    if str(receipt.get("revertReason")).startswith("0x"):
        return explain_revert(to_bytes(receipt["revertReason"]), call.artifact)
    number = to_int(receipt["blockNumber"])
    for block in (number, number - 1):
        try:
            chain.simulate(call, receipt["from"], block=block, gas=gas)
        except RevertError as error:
            if error.name:
                return error
        except ChainError:
            continue
    exhausted = to_int(receipt["gasUsed"]) >= gas * 0.95
    cause = f"ran out of its {gas:,} gas" if exhausted else "reverted"
    return RevertError(f"Transaction 0x{to_bytes(receipt['transactionHash']).hex()} {cause}.")
