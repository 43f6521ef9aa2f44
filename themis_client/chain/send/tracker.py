"""Following an account's intents until their nonces are used, and getting them mined meanwhile."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

from themis_client.chain.abi import Json, checksum
from themis_client.chain.read.node import Node
from themis_client.chain.records import Call, check_size
from themis_client.chain.reverts import explain_refusal
from themis_client.chain.send.fees import Fees, GasMarket, replacing, serves_for
from themis_client.chain.send.journal import Intent, Journal
from themis_client.chain.send.receipts import ReceiptReader, to_hex
from themis_client.chain.signer import Signer
from themis_client.chain.transport.rpc import RefusedError, UnreachableError, to_bytes, to_int
from themis_client.common.retrying import pause_after
from themis_client.crypto.curve import keccak
from themis_client.errors import ChainError, PendingError, RevertError

# Raises of an offer that blocks pass over although it is at the market's price.
_BLIND_RAISES = 6
_FILLERS_AT_ONCE = 16


@dataclass(eq=False)
class Watch:
    """An intent while it is followed. One that is not `wanted` only stands in the way of others."""

    intent: Intent
    wanted: bool = True
    # The version that a node has taken.
    taken: str | None = None
    receipt: Json | None = None
    # It has a confirmed receipt, or will never have one; `error` says why not, if a node did.
    over: bool = False
    error: ChainError | None = None
    refusal: RefusedError | None = None
    refused_since: float | None = None
    retries: int = 0
    blind_raises: int = 0
    due_at: float = 0.0
    offered_at_block: int | None = None
    signed: dict[str, bytes] = field(default_factory=dict)

    @property
    def tx_hash(self) -> str:
        return self.taken or next(reversed(self.intent.versions))


def sign(chain: Node, signer: Signer, call: Call, gas: int, nonce: int, fees: Fees) -> bytes:
    fields: Json = {"chainId": chain.chain_id, "nonce": nonce, "gas": gas, **fees}
    fields |= {"value": call.value, "data": call.data}
    if call.to is not None:
        fields["to"] = checksum(call.to)
    raw = bytes(signer.sign_transaction(fields).raw_transaction)
    check_size(len(raw))
    return raw


class SendSettings(Protocol):
    """What all sends on one chain share. `Chain` describes the times."""

    timeout: float
    resend_after: float
    poll_interval: float
    refusal_timeout: float
    recent_hashes: deque[bytes]


class Tracker:
    """One caller's watches.

    `held_nonces` gives those that this process looks after. `on_displaced` gets each watch whose
    nonce another transaction has used for good.
    """

    def __init__(
        self,
        chain: Node,
        settings: SendSettings,
        signer: Signer,
        journal: Journal,
        held_nonces: Callable[[], set[int]],
        on_displaced: Callable[[Watch], None],
    ) -> None:
        self.watches: list[Watch] = []
        self.receipts = ReceiptReader(chain, checksum(signer.address))
        self._chain, self._signer, self._journal = chain, signer, journal
        self._settings = settings
        self._held_nonces, self._on_displaced = held_nonces, on_displaced
        self._head = self._next_nonce = self._confirmed = -1
        self._progress_at = self._unblocked_at = time.monotonic()
        self._unblocked_at_block: int | None = None
        self._trouble = ""

    def open_watches(self) -> list[Watch]:
        return sorted((w for w in self.watches if not w.over), key=lambda w: w.intent.nonce)

    def follow(self, until: Callable[[], bool] = lambda: False) -> None:
        """Until the condition holds, or all is over. Only a lack of progress ends it otherwise."""
        pause, self._progress_at = 0.002, time.monotonic()
        while self.open_watches() and not until():
            try:
                self._look()
            except ChainError as error:
                self._trouble = getattr(error, "detail", "")
            if not self.open_watches() or until():
                return
            if time.monotonic() - self._progress_at > self._settings.timeout:
                raise self._pending(self.open_watches()[0])
            time.sleep(pause)
            pause = min(pause * 1.5, self._settings.poll_interval)

    def offer(self, watch: Watch, offers: list[Fees], block: int) -> None:
        """Broadcast under each of these fees in turn, until a node has the transaction."""
        chain, watch.offered_at_block = self._chain, block
        try:
            for fees in offers:
                tx_hash = self._version(watch, fees)
                if tx_hash is None:
                    return
                try:
                    self._broadcast(watch.signed[tx_hash])
                except RefusedError as error:
                    if tx_hash != watch.taken and not self.receipts.is_known(tx_hash):
                        watch.refusal = watch.refusal if fees is not offers[0] else error
                        continue
                watch.taken, watch.refused_since = tx_hash, None
                watch.refusal = None if fees is offers[0] else watch.refusal
                return
        except UnreachableError as error:  # It may have arrived: watching for it settles that.
            self._trouble, watch.refusal, watch.refused_since = error.detail, None, None
        finally:
            watch.retries += 1
            pause = pause_after(watch.retries - 1, chain.backoff)
            pause = (
                self._settings.resend_after
                if watch.taken
                else min(pause, self._settings.resend_after)
            )
            watch.due_at = time.monotonic() + (pause if watch.taken or watch.retries > 1 else 0)

    def _version(self, watch: Watch, fees: Fees) -> str | None:
        """Sign, and write the hash down. None if another process has moved the intent."""
        intent = watch.intent
        known = [h for h, signed in intent.versions.items() if serves_for(signed, fees)]
        known.sort(key=lambda h: intent.versions[h] != fees)
        if known and known[0] in watch.signed:
            return known[0]
        fees = intent.versions[known[0]] if known else fees
        raw = sign(self._chain, self._signer, intent.call, intent.gas, intent.nonce, fees)
        tx_hash = to_hex(keccak(raw))
        if tx_hash not in intent.versions:
            intent.versions[tx_hash] = fees
            if self._journal.write(intent) is not intent:
                return None
        watch.signed[tx_hash] = raw
        return tx_hash

    def _look(self) -> None:
        """Transactions are mined in order, so only the first that is not over needs a look."""
        for first in self.open_watches():
            first.receipt = self.receipts.receipt([first.tx_hash])
            if not self._conclude(first):
                break
        else:
            return
        head, now = self._chain.block_number(), time.monotonic()
        if head == self._head and all(now < watch.due_at for watch in self.open_watches()):
            return
        next_nonce = self.receipts.next_nonce()
        advanced, self._head = next_nonce > self._next_nonce, head
        if advanced:
            self._next_nonce, self._progress_at = next_nonce, now
            self._unblocked_at, self._unblocked_at_block = now, head
        unmined = [watch for watch in self.open_watches() if watch.intent.nonce >= next_nonce]
        if first not in unmined and not first.receipt:
            self._find_user_of_nonce(first)
        due = [w for w in unmined if now >= w.due_at or (advanced and not w.taken)]
        if not due:
            return
        market = GasMarket.read(self._chain.rpc, self._chain.header("latest"))
        for watch in due:
            self._push(watch, market, next_nonce, head)
            if not watch.taken:
                break
        if now - self._unblocked_at >= self._settings.resend_after:
            self._unblock(unmined[0], market, next_nonce, head)

    def _conclude(self, watch: Watch) -> bool:
        """Whether its receipt is deep enough in the canonical chain."""
        chain, receipt = self._chain, watch.receipt
        if receipt is None:
            return False
        watch.taken = to_hex(receipt["transactionHash"])
        if chain.confirmations and watch.wanted:
            number, confirmed = to_int(receipt["blockNumber"]), chain.confirmed_block()
            if confirmed > self._confirmed:
                self._confirmed, self._progress_at = confirmed, time.monotonic()
            if number > confirmed:
                return False
            if not chain.has_block(number, to_bytes(receipt["blockHash"])):
                watch.receipt = None
                return False
        watch.over, self._progress_at = True, time.monotonic()
        return True

    def _find_user_of_nonce(self, watch: Watch) -> None:
        if not watch.wanted:
            watch.over = True
            return
        stored = self._journal.find(watch.intent.id)  # Another process may have signed more.
        if stored and stored.nonce != watch.intent.nonce:
            restart(watch, stored)
            return
        intent = watch.intent
        intent.versions |= stored.versions if stored else {}
        watch.receipt = self.receipts.receipt(reversed(intent.versions))
        if not watch.receipt and (user := self.receipts.user_of_nonce(intent)):
            stored = self._journal.find(intent.id)
            ours = to_hex(user["hash"]) in intent.versions | (stored.versions if stored else {})
            # A process that shares the journal has seen it through, under fees of its own.
            ours |= stored is None and _carries(user, intent)
            if not ours:
                self._on_displaced(watch)
                return
            watch.taken = to_hex(user["hash"])
            watch.receipt = self.receipts.receipt_in_block(user)
        self._conclude(watch)

    def _push(self, watch: Watch, market: GasMarket, next_nonce: int, head: int) -> None:
        """Broadcast again: dearer if that is why it waits, cheaper if no node would take it."""
        intent, its_turn = watch.intent, watch.intent.nonce == next_nonce
        fees, fresh = intent.versions[watch.tx_hash], market.offers(intent.gas)
        passed_over = its_turn and watch.taken and head > (watch.offered_at_block or head)
        offers = [fees]
        if market.outbids(fees) or (passed_over and watch.blind_raises < _BLIND_RAISES):
            watch.blind_raises += not market.outbids(fees)
            offers = [*(replacing(fees, wanted) for wanted in fresh), fees]
        if its_turn and not watch.taken and watch.refusal:
            offers += fresh[1:]
        self.offer(watch, offers, head)
        if its_turn and not watch.taken and watch.refusal:
            self._weigh_refusal(watch, watch.refusal, market)

    def _weigh_refusal(self, watch: Watch, refusal: RefusedError, market: GasMarket) -> None:
        """The node has nothing under the nonce, so no limit of its pool and no rival explain it."""
        intent, now = watch.intent, time.monotonic()
        balance = self._chain.balance(intent.sender)
        if self.receipts.next_nonce("pending") > intent.nonce:
            watch.refused_since = None
            return
        watch.refused_since = watch.refused_since or now
        error = explain_refusal(refusal, intent.call)
        if balance < intent.gas * market.price + intent.call.value:
            message = f"{intent.sender} cannot pay for the transaction. Send it gas money."
            self._shelve(watch, RefusedError(message, refusal.detail))
        elif isinstance(error, RevertError):
            self._shelve(watch, error)
        elif now - watch.refused_since >= self._settings.refusal_timeout:
            self._shelve(watch, self._pending(watch))

    def _shelve(self, watch: Watch, error: ChainError) -> None:
        watch.intent.shelved, watch.over, watch.error = True, True, error
        self._journal.write(watch.intent)

    def _unblock(self, first: Watch, market: GasMarket, next_nonce: int, head: int) -> None:
        """Use up the nonces in the way that are missing from the pool, or priced out in it.

        A sender that loses its nonce to such an empty transfer moves to the next.
        """
        passed_over = head > (self._unblocked_at_block or 0)
        self._unblocked_at, self._unblocked_at_block = time.monotonic(), head
        pooled_to = self.receipts.next_nonce("pending")
        # Its own nonce too, if something that it cannot replace holds it.
        stuck = first.refusal is not None and pooled_to > first.intent.nonce
        stuck &= not first.taken or market.outbids(first.intent.versions[first.taken])
        nonces = range(next_nonce if passed_over else pooled_to, first.intent.nonce + stuck)
        nothing = Call(first.intent.sender, b"")
        others = self._held_nonces() - {first.intent.nonce}
        for nonce in sorted(set(nonces[:_FILLERS_AT_ONCE]) - others):
            gas = self._chain.estimate(nothing, first.intent.sender)
            raw = sign(self._chain, self._signer, nothing, gas, nonce, market.eviction())
            with suppress(RefusedError):
                self._broadcast(raw)

    def _broadcast(self, raw: bytes) -> None:
        self._journal.require_lead()
        self._chain.rpc.request("eth_sendRawTransaction", "0x" + raw.hex())

    def _pending(self, watch: Watch) -> PendingError:
        intent, reason = watch.intent, watch.refusal.detail if watch.refusal else self._trouble
        if watch.receipt:
            state = "is mined, and not confirmed yet"
        elif 0 <= self._next_nonce < intent.nonce:
            state = f"waits for the earlier nonce {self._next_nonce}, and may still be mined"
        else:
            state = "is not in a block yet, and may still be mined"
        said = f" The node said: {reason}." if reason else ""
        return PendingError(
            f"Transaction {watch.tx_hash} (nonce {intent.nonce} of {intent.sender}) {state}.{said} "
            "Repeat the call to follow it further: that does not send it twice.",
            to_bytes(watch.tx_hash),
        )


def restart(watch: Watch, intent: Intent) -> None:
    """Follow the intent under its new nonce."""
    vars(watch).update(vars(Watch(intent, watch.wanted)))


def _carries(transaction: Json, intent: Intent) -> bool:
    if "input" not in transaction:
        return False
    to, data = (transaction["to"] or "").lower(), to_bytes(transaction["input"])
    call, seen = intent.call, (to, data, to_int(transaction["value"]), to_int(transaction["gas"]))
    return seen == ((call.to or "").lower(), call.data, call.value, intent.gas)
