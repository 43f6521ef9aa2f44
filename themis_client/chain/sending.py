"""Getting a call mined exactly once, whatever happens to replies, nonces, pools and blocks.

The rule that prevents a double send: every version of a transaction shares one nonce, and the
call moves to another nonce only when no version can still be mined.
"""

import re
import secrets
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from themis_client.chain.abi import Json, checksum
from themis_client.chain.fees import Fees, current_fees, raised_fees
from themis_client.chain.records import (
    MAX_TRANSACTION_GAS,
    Call,
    Receipt,
    check_limits,
    check_size,
)
from themis_client.chain.reverts import explain_receipt, explain_refusal
from themis_client.chain.rpc import RefusedError, UnreachableError, to_bytes, to_int
from themis_client.chain.signer import Signer
from themis_client.crypto.curve import keccak
from themis_client.errors import ChainError, InputError, RevertError, ThemisError

if TYPE_CHECKING:
    from themis_client.chain.connection import Chain

_NONCE_TAKEN = re.compile(r"nonce.*(low|used)|oldnonce|replacement|transaction nonce")
_ALREADY_KNOWN = re.compile(r"already ?(known|imported|exists)|known transaction")
_NO_FUNDS = re.compile(r"insufficient ?funds|balance|afford")
_MAX_NONCE_ATTEMPTS = 50
_MAX_FEE_RAISES = 6
# Pools keep few transactions of one sender (geth guarantees 16).
_MAX_IN_FLIGHT = 16


@dataclass
class _Transaction:
    call: Call
    signer: Signer
    gas: int
    # The node runs it before mining and refuses it on a revert, in place of an estimate.
    on_trial: bool = False
    nonce: int | None = None
    fees: Fees = field(default_factory=dict)
    versions: dict[str, bytes] = field(default_factory=dict)  # Signed bytes by hash, oldest first.
    first_block: int = 0
    sent_at: float = 0.0
    sent_block: int = 0


class Sender:
    """The transactions of one address on one chain."""

    def __init__(self, chain: "Chain", address: str) -> None:
        self._chain, self._rpc, self._address = chain, chain.rpc, address
        self._lock = threading.RLock()
        self._nonces_in_flight: set[int] = set()

    def send_all(
        self, calls: Sequence[Call], signer: Signer, limits: Sequence[int | None]
    ) -> list[Receipt]:
        for call, gas in zip(calls, limits, strict=True):
            check_limits(call, gas)
        waiting: list[_Transaction] = []
        receipts: list[Receipt] = []
        failure: ThemisError | None = None
        try:
            try:
                for call, gas in zip(calls, limits, strict=True):
                    if len(waiting) == _MAX_IN_FLIGHT:
                        receipts.append(self._confirm(waiting.pop(0)))
                    try:
                        waiting.append(self._submit(call, signer, gas))
                    except RevertError:
                        if not waiting:
                            raise
                        while waiting:  # The call may depend on those before it.
                            receipts.append(self._confirm(waiting.pop(0)))
                        waiting.append(self._submit(call, signer, gas))
            except (RevertError, RefusedError, UnreachableError, InputError) as error:
                failure = error
            while waiting:
                try:
                    receipts.append(self._confirm(waiting.pop(0)))
                except RevertError as error:
                    failure = failure or error
        finally:
            for transaction in waiting:
                self._release(transaction)
        if failure:
            raise failure
        return receipts

    def _submit(self, call: Call, signer: Signer, gas: int | None) -> _Transaction:
        on_trial = gas is None and self._chain.sends_on_trial
        estimate = None
        if gas is None and not on_trial:
            estimate = self._chain.estimate(call, self._address)
        head = self._chain.header("latest")
        cap = min(MAX_TRANSACTION_GAS, to_int(head["gasLimit"]))
        if (gas or estimate or 0) > cap:
            raise InputError(f"The call needs more gas than this chain's blocks hold ({cap:,}).")
        if estimate is not None:
            # The random part keeps two processes' identical calls from becoming one transaction.
            gas = min(estimate + estimate // 5 + 30_000 + secrets.randbelow(16_384), cap)
        transaction = _Transaction(call, signer, gas or cap, on_trial)
        try:
            self._place(transaction, head)
        except BaseException:
            self._release(transaction)
            raise
        return transaction

    def _place(self, transaction: _Transaction, head: Json) -> None:
        """Broadcast under a nonce that nobody else is known to use."""
        transaction.fees = current_fees(self._rpc, head)
        transaction.sent_block = to_int(head["number"])
        transaction.first_block = max(transaction.sent_block - self._chain.confirmations, 0)
        with self._lock:
            nonce = 0
            for _ in range(_MAX_NONCE_ATTEMPTS):
                nonce = max(nonce, self._nonce_at("pending"))
                while nonce in self._nonces_in_flight:
                    nonce += 1
                self._release(transaction)
                transaction.nonce, transaction.versions = nonce, {}
                self._nonces_in_flight.add(nonce)
                self._sign(transaction)
                if self._broadcast_first(transaction):
                    return
                nonce += 1
        raise ChainError(f"Other senders keep taking the nonces of {self._address}. Try again.")

    def _sign(self, transaction: _Transaction) -> None:
        call = transaction.call
        fields: Json = {
            "chainId": self._chain.chain_id,
            "nonce": transaction.nonce,
            "gas": transaction.gas,
            "value": call.value,
            "data": call.data,
            **transaction.fees,
        }
        if call.to is not None:
            fields["to"] = checksum(call.to)
        raw = bytes(transaction.signer.sign_transaction(fields).raw_transaction)
        check_size(len(raw))
        transaction.versions["0x" + keccak(raw).hex()] = raw

    def _broadcast(self, transaction: _Transaction, raw: bytes) -> None:
        method = "embedded_sendUnlessReverted" if transaction.on_trial else "eth_sendRawTransaction"
        transaction.sent_at = time.monotonic()
        self._rpc.request(method, "0x" + raw.hex())

    def _broadcast_first(self, transaction: _Transaction) -> bool:
        """False when the nonce is taken and this transaction is certain never to be mined."""
        try:
            self._broadcast(transaction, *transaction.versions.values())
        except UnreachableError:
            pass  # It may have arrived: watching for it settles that.
        except RefusedError as error:
            if _ALREADY_KNOWN.search(error.reason):
                return True
            if _NONCE_TAKEN.search(error.reason):
                return error.repeated
            if error.repeated and self._may_be_known(transaction):
                return True
            if _NO_FUNDS.search(error.reason) and error.revert_data is None:
                message = f"{self._address} cannot pay for the transaction. Send it gas money."
                raise RefusedError(message, error.reason) from None
            raise explain_refusal(error, transaction.call) from None
        return True

    def _confirm(self, transaction: _Transaction) -> Receipt:
        try:
            reply = self._watch(transaction)
        finally:
            self._release(transaction)
        if not to_int(reply["status"]):
            raise explain_receipt(self._chain, reply, transaction.call, transaction.gas)
        raw = transaction.versions["0x" + to_bytes(reply["transactionHash"]).hex()]
        return Receipt.from_reply(reply, len(raw))

    def _watch(self, transaction: _Transaction) -> Json:
        """Poll until a version's receipt is deep enough in the canonical chain."""
        chain = self._chain
        deadline, pause = time.monotonic() + chain.timeout, 0.002
        seen_head, deepest = -1, -1
        while True:
            try:
                reply = self._find_receipt(transaction)
                if reply and not chain.confirmations:
                    return reply
                head = chain.block_number()
                is_due = time.monotonic() - transaction.sent_at >= chain.resend_after
                if reply and self._is_canonical(reply):
                    depth = head - to_int(reply["blockNumber"])
                    if depth >= chain.confirmations:
                        return reply
                    if depth > deepest:
                        deepest, deadline = depth, time.monotonic() + chain.timeout
                elif (is_due or head != seen_head) and self._is_displaced(transaction, head):
                    self._place(transaction, chain.header("latest"))
                elif is_due:
                    self._resend(transaction, head)
                seen_head = head
            except UnreachableError:
                pass  # An outage must not end the watch: the transaction may be mined meanwhile.
            if time.monotonic() > deadline:
                raise ChainError(
                    f"Transaction {next(reversed(transaction.versions))} was not confirmed within "
                    f"{chain.timeout:g} seconds. It may still be mined: check before repeating it."
                )
            time.sleep(pause)
            pause = min(pause * 1.5, chain.poll_interval)

    def _find_receipt(self, transaction: _Transaction) -> Json | None:
        for tx_hash in reversed(transaction.versions):
            try:
                reply: Json | None = self._rpc.request("eth_getTransactionReceipt", tx_hash)
            except RefusedError:  # geth refuses while it builds its index.
                continue
            if reply and reply.get("blockHash"):
                return reply
        return None

    def _block(self, number: int) -> Json | None:
        block: Json | None = self._rpc.request("eth_getBlockByNumber", hex(number), False)
        return block

    def _is_canonical(self, reply: Json) -> bool:
        block = self._block(to_int(reply["blockNumber"]))
        return block is not None and block["hash"] == reply["blockHash"]

    def _may_be_known(self, transaction: _Transaction) -> bool:
        try:
            return any(
                self._rpc.request("eth_getTransactionByHash", h) for h in transaction.versions
            )
        except ChainError:
            return True

    def _is_displaced(self, transaction: _Transaction, head: int) -> bool:
        """Whether another transaction has used the nonce for good.

        A missing receipt does not prove it, as a node's index can lag. Nor does the head's nonce:
        while Anvil mines, that already counts the next block. The rival in a block does, and so
        does a nonce that was gone in a block older than both the head and this transaction.
        """
        confirmed = max(head - self._chain.confirmations, 0)
        first, nonce = min(transaction.first_block, confirmed), transaction.nonce or 0
        try:
            if self._nonce_at(hex(confirmed)) <= nonce:
                return False
            for number in range(confirmed, first - 1, -1):
                block = self._rpc.request("eth_getBlockByNumber", hex(number), True)
                if block is None:
                    return False
                for other in block["transactions"]:
                    if (checksum(other["from"]), to_int(other["nonce"])) == (self._address, nonce):
                        return to_bytes(other["hash"]) not in map(to_bytes, transaction.versions)
            return first > 0 and self._nonce_at(hex(first - 1)) > nonce
        except RefusedError:  # A node behind the same address has not seen that block yet.
            return False

    def _resend(self, transaction: _Transaction, head: int) -> None:
        """Broadcast again, with higher fees if blocks have passed it over at its turn."""
        passed_over = (
            head > transaction.sent_block and self._nonce_at("latest") == transaction.nonce
        )
        if passed_over and len(transaction.versions) <= _MAX_FEE_RAISES:
            market = current_fees(self._rpc, self._chain.header("latest"))
            transaction.fees = raised_fees(transaction.fees, market)
            self._sign(transaction)
        transaction.sent_block = head
        for raw in reversed(transaction.versions.values()):
            try:
                self._broadcast(transaction, raw)
            except RefusedError as error:
                if _NO_FUNDS.search(error.reason):
                    continue  # A cheaper version may be affordable.
            return  # Accepted, known, or its nonce is used: the watch will tell.

    def _nonce_at(self, block: str) -> int:
        return to_int(self._rpc.request("eth_getTransactionCount", self._address, block))

    def _release(self, transaction: _Transaction) -> None:
        with self._lock:
            if transaction.nonce is not None:
                self._nonces_in_flight.discard(transaction.nonce)
            transaction.nonce = None
