"""Getting a call mined exactly once, whatever happens to replies, nonces, pools and blocks.

An intent is signed under one nonce, written down before it is sent, and followed until that nonce
is used. It moves to another nonce only once a confirmed block shows a stranger under the first. It
leaves the journal when a caller has learnt its outcome; until then the same call takes it up again.
"""

import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from themis_client.chain.read.node import Node
from themis_client.chain.records import Call, Receipt, check_limits
from themis_client.chain.send.fees import USUAL_FEE_CAP, GasMarket
from themis_client.chain.send.journal import Intent, Journal
from themis_client.chain.send.receipts import explain_receipt, to_hex
from themis_client.chain.send.tracker import SendSettings, Tracker, Watch, restart, sign
from themis_client.chain.signer import Signer
from themis_client.chain.transport.rpc import to_int
from themis_client.crypto.curve import keccak
from themis_client.errors import InputError, RevertError, ThemisError

# Pools keep few transactions of one sender (geth guarantees 16).
_MAX_IN_FLIGHT = 16
# For so long after its last try does the same call stand for an intent whose nonce is used.
REPEAT_SECONDS = 86_400


@dataclass(frozen=True)
class CallOutcome:
    """What came of a call: a `receipt`, an `error`, or neither if it has not been carried out."""

    call: Call
    receipt: Receipt | None = None
    error: ThemisError | None = None


class SharedAccount:
    """What the threads that send from one address on one chain share."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.lock = threading.RLock()
        # Held across several calls that no other thread's may come between.
        self.turn = threading.RLock()
        # The intents that a caller in this process is waiting for, by id.
        self.live: dict[str, Watch] = {}

    def held_nonces(self) -> set[int]:
        with self.lock:
            return {w.intent.nonce for w in self.live.values() if not w.intent.shelved}


class Sender:
    """One caller's use of an account."""

    def __init__(
        self,
        chain: Node,
        settings: SendSettings,
        journal: Journal,
        account: SharedAccount,
        signer: Signer,
    ) -> None:
        self._chain, self._settings, self._journal = chain, settings, journal
        self._account, self._signer = account, signer
        self._tracker = Tracker(
            chain, settings, signer, journal, account.held_nonces, self._displaced
        )
        self._watches = self._tracker.watches
        self._moves_displaced = True

    def unfinished(self) -> list[Intent]:
        """The account's intents that no caller in this process is waiting for."""
        chain = self._chain
        return [
            intent
            for intent in self._journal.intents(without=self._account.live.copy())
            if (intent.chain_id, intent.sender) == (chain.chain_id, self._account.address)
            and not (intent.genesis and chain.genesis and intent.genesis != chain.genesis)
        ]

    def try_all(self, calls: Sequence[Call], limits: Sequence[int | None]) -> list[CallOutcome]:
        for call, gas in zip(calls, limits, strict=True):
            check_limits(call, gas)
        outcomes = [CallOutcome(call) for call in calls]
        with self._session():
            with self._account.lock:
                earlier = self._forget_old(self.unfinished())
                own = {i: self._take_up(call, earlier) for i, call in enumerate(calls)}
            self._await(earlier)
            for i, (call, gas) in enumerate(zip(calls, limits, strict=True)):
                if own[i] is None:
                    self._tracker.follow(self._has_room)
                    if any(map(_has_failed, self._watches)):
                        break
                    try:
                        own[i] = self._start(call, gas)
                    except (RevertError, InputError) as error:
                        outcomes[i] = CallOutcome(call, error=error)
                        break
            self._tracker.follow()
            sent = {i: watch for i, watch in own.items() if watch}
            for i, watch in sent.items():
                if watch.error and not isinstance(watch.error, RevertError):
                    raise watch.error
                outcomes[i] = self._outcome(watch)
            self._journal.conclude(
                [(w.intent, outcomes[i].receipt) for i, w in sent.items() if not w.intent.shelved]
            )
        return outcomes

    def await_earlier(self) -> None:
        self._await(self.unfinished())

    def resume(self) -> list[CallOutcome]:
        self._moves_displaced = False
        with self._session():
            with self._account.lock:
                intents = self.unfinished()
                next_nonce = self._tracker.receipts.next_nonce() if intents else 0
                own = [self._own(i) for i in intents if not i.shelved or i.nonce < next_nonce]
            self._tracker.follow()
            own = [watch for watch in own if watch.receipt or not watch.error]
            outcomes = list(map(self._outcome, own))
            self._journal.forget(watch.intent for watch in own)
        return outcomes

    @contextmanager
    def _session(self) -> Iterator[None]:
        try:
            yield
        finally:
            with self._account.lock:
                for watch in self._watches:
                    if watch.wanted:
                        self._account.live.pop(watch.intent.id, None)

    def _forget_old(self, intents: list[Intent]) -> list[Intent]:
        expired = time.time() - REPEAT_SECONDS if self._journal.expires else 0
        old = [intent for intent in intents if intent.written_at < expired]
        next_nonce = self._tracker.receipts.next_nonce() if old else 0
        old = [intent for intent in old if intent.nonce < next_nonce]
        self._journal.forget(old)
        return [intent for intent in intents if intent not in old]

    def _take_up(self, call: Call, earlier: list[Intent]) -> Watch | None:
        for intent in earlier:
            if intent.call.same_as(call):
                earlier.remove(intent)
                return self._own(self._journal.write(replace(intent, call=call, shelved=False)))
        return None

    def _own(self, intent: Intent) -> Watch:
        watch = self._account.live[intent.id] = Watch(intent)
        self._watches.append(watch)
        return watch

    def _await(self, earlier: list[Intent]) -> None:
        """Nothing can be mined before them, and what is estimated after them is not sent twice."""
        watches = [Watch(intent, wanted=False) for intent in earlier if not intent.shelved]
        self._watches += watches
        self._tracker.follow(lambda: all(watch.over for watch in watches))

    def _has_room(self) -> bool:
        """A node that has not taken a transaction, as when its pool is full, gets no later one."""
        in_flight = self._tracker.open_watches()
        return len(in_flight) < _MAX_IN_FLIGHT and all(watch.taken for watch in in_flight)

    def _start(self, call: Call, gas: int | None) -> Watch | None:
        try:
            return self._place(call, gas)
        except RevertError:
            if not self._tracker.open_watches():
                raise
        self._tracker.follow()  # The call may depend on those before it.
        return None if any(map(_has_failed, self._watches)) else self._place(call, gas)

    def _place(self, call: Call, gas: int | None, watch: Watch | None = None) -> Watch:
        """Sign under a free nonce, write that down, and only then broadcast."""
        chain, account = self._chain, self._account
        needed = chain.estimate(call, account.address) if gas is None else gas
        head = chain.header("latest")
        number, market = to_int(head["number"]), GasMarket.read(chain.rpc, head)
        limit = _gas_limit(needed, gas is None, to_int(head["gasLimit"]), market)
        limit = min(limit, call.gas_cap)
        fees = market.offers(limit)[0]
        depth = chain.confirmations
        confirmed = max(number - depth, 0) if isinstance(depth, int) else chain.confirmed_block()
        with account.lock:
            nonce = self._free_nonce()
            raw = sign(chain, self._signer, call, limit, nonce, fees)
            while (
                keccak(raw) in self._settings.recent_hashes
            ):  # A lagging node has given an old nonce.
                limit += 1 if limit < call.gas_cap else -1
                raw = sign(chain, self._signer, call, limit, nonce, fees)
            self._settings.recent_hashes.append(keccak(raw))
            versions = {to_hex(keccak(raw)): fees}
            place = chain.chain_id, chain.genesis, account.address
            intent = Intent(*place, call, limit, nonce, confirmed, versions)
            if watch is None:
                watch = self._own(self._journal.write(intent))
            else:
                intent.id = watch.intent.id
                restart(watch, self._journal.write(intent, replacing=watch.intent))
            if watch.intent is intent:
                watch.signed[watch.tx_hash] = raw
                self._tracker.offer(watch, [fees], number)
        return watch

    def _free_nonce(self) -> int:
        used = [w.intent.nonce + 1 for w in self._watches if w.receipt]
        nonce = max([self._tracker.receipts.next_nonce("pending"), *used])
        held = self._account.held_nonces()
        while nonce in held:
            nonce += 1
        return nonce

    def _displaced(self, watch: Watch) -> None:
        """The stranger may have changed what the call does, so it is tried out first."""
        if not self._moves_displaced:
            watch.over = True
            return
        intent = watch.intent
        try:
            self._chain.simulate(intent.call, intent.sender, gas=intent.gas)
        except RevertError as error:
            if self._tracker.open_watches() == [watch]:  # Otherwise it may depend on another.
                watch.over, watch.error = True, error
                return
        self._place(intent.call, intent.gas, watch)

    def _outcome(self, watch: Watch) -> CallOutcome:
        intent, reply = watch.intent, watch.receipt
        if reply is None:
            return CallOutcome(intent.call, error=watch.error)
        if not to_int(reply["status"]):
            error = explain_receipt(self._chain, reply, intent.call, intent.gas)
            return CallOutcome(intent.call, error=error)
        fees = intent.versions.get(watch.tx_hash) or next(iter(intent.versions.values()))
        raw = watch.signed.get(watch.tx_hash) or sign(
            self._chain, self._signer, intent.call, intent.gas, intent.nonce, fees
        )
        return CallOutcome(intent.call, Receipt.from_reply(reply, len(raw)))


def _has_failed(watch: Watch) -> bool:
    reverted = watch.over and watch.receipt is not None and not to_int(watch.receipt["status"])
    return watch.wanted and (reverted or watch.error is not None)


def _gas_limit(needed: int, is_estimate: bool, cap: int, market: GasMarket) -> int:
    if needed > cap:
        raise InputError(f"The call needs more gas than this chain's blocks hold ({cap:,}).")
    if not is_estimate:
        return needed
    if 0 < needed * market.price <= USUAL_FEE_CAP:
        cap = min(cap, USUAL_FEE_CAP // market.price)
    # The random part keeps two processes' identical calls from becoming one transaction.
    return min(needed + needed // 5 + 30_000 + secrets.randbelow(16_384), cap)
