"""Anvil behind a transaction pool like geth's, on a clock that only sleeping moves."""

import random
import time
from collections import Counter

from eth_account import Account
from eth_account.typed_transactions import TypedTransaction
from eth_utils import keccak
from hexbytes import HexBytes
from web3 import Web3
from web3.providers import BaseProvider

from themis_client import Chain
from themis_client.chain.send import tracker
from themis_client.common import retrying
from themis_client.roles.wallet.notes import spending

GWEI = 10**9
SEND = "eth_sendRawTransaction"


class Crash(BaseException):
    """The process dies here."""


class Clock:
    def __init__(self, monkeypatch):
        self.now, self.time = 1.0, time.time
        for module in (tracker, retrying, spending):
            monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def error(message, code=-32000):
    return {"error": {"code": code, "message": message}}


class Pooled:
    def __init__(self, raw):
        fields = TypedTransaction.from_bytes(HexBytes(raw)).as_dict()
        self.raw, self.hash = raw, "0x" + keccak(hexstr=raw).hex()
        self.key = Account.recover_transaction(raw), fields["nonce"]
        self.gas, self.value = fields["gas"], fields["value"]
        self.cap, self.tip = fields["maxFeePerGas"], fields["maxPriorityFeePerGas"]


class FaultyNode(BaseProvider):
    """It makes a block for each second of the clock. All its settings can change at any time.

    `hooks[method](params, answer)` replaces a method. `chances` gives each request's odds of a
    fault of `FAULTS`, and `lag` is the number of blocks that every answer is behind.
    """

    FAULTS = ("error", "error after", "lost reply", "twice", "lag", "crash", "crash after")

    def __init__(self, url, clock, seed=0):
        super().__init__()
        self.clock, self.rng = clock, random.Random(seed)
        self._upstream = Chain.connect(url).web3.provider
        self.pool, self.hooks, self.chances = {}, {}, {}
        self.base_fee, self.suggested_tip, self.least_price = 2 * GWEI, GWEI, 0
        self.slots, self.fee_cap, self.stalled, self.lag = 16, 10**18, False, 0
        self.requests, self.faults, self.broadcasts = Counter(), Counter(), []
        self.mined_at = clock.now

    def chain(self, **settings):
        settings = {"timeout": 40, "resend_after": 3, "poll_interval": 1, **settings}
        return Chain(Web3(self), **settings)

    def ask(self, method, *params):
        reply = self._upstream.make_request(method, list(params))
        assert "error" not in reply, reply
        return reply["result"]

    def nonce(self, address, block="latest"):
        return int(self.ask("eth_getTransactionCount", address, block), 16)

    def mine(self):
        mined = False
        for (sender, nonce), tx in sorted(self.pool.items()):
            if nonce < (due := self.nonce(sender)):
                del self.pool[sender, nonce]
            elif nonce == due and self._pays(tx):
                self.ask("eth_sendRawTransactionSync", self.pool.pop((sender, nonce)).raw)
                mined = True
        if not mined:
            self.ask("evm_mine")

    def _pays(self, tx):
        return tx.cap >= self.base_fee and min(tx.cap, self.base_fee + tx.tip) >= self.least_price

    def make_request(self, method, params):
        self.requests[method] += 1
        if self.clock.now - self.mined_at >= 1 and not self.stalled:
            self.mined_at = self.clock.now
            self.mine()
        fault = next((f for f, odds in self.chances.items() if self.rng.random() < odds), None)
        self.faults[fault] += 1
        lag = self.rng.randint(1, 4) if fault == "lag" else self.lag

        def answer():
            return self._answer(method, list(params), lag)

        if fault == "crash":
            raise Crash
        if fault == "error":
            return error("try again", self.rng.choice([-32000, -32005, -32603, -32007]))
        reply = self.hooks[method](params, answer) if method in self.hooks else answer()
        if fault == "twice" and method == SEND:
            self.mine()
            reply = answer()
        if fault == "crash after":
            raise Crash
        if fault == "lost reply":
            raise ConnectionResetError
        return error("upstream timed out", -32603) if fault == "error after" else reply

    def _answer(self, method, params, lag):
        head = max(int(self.ask("eth_blockNumber"), 16) - lag, 0) if lag else None
        if method == SEND:
            return self._take(Pooled(params[0]))
        if method == "eth_gasPrice":
            return {"result": hex(max(self.base_fee + self.suggested_tip, self.least_price))}
        if method == "eth_maxPriorityFeePerGas":
            return {"result": hex(self.suggested_tip)}
        if method == "eth_getTransactionCount" and params[1] == "pending" and not lag:
            nonce = self.nonce(params[0])
            while (params[0], nonce) in self.pool:
                nonce += 1
            return {"result": hex(nonce)}
        if method == "eth_getTransactionByHash" and not lag:
            for tx in (tx for tx in self.pool.values() if tx.hash == params[0]):
                return {"result": {"hash": tx.hash}}
        reply = self._upstream.make_request(method, params) if head is None else None
        reply = dict(reply or self._lagging(method, params, head))
        if method == "eth_getBlockByNumber" and reply.get("result"):
            reply["result"] = {**reply["result"], "baseFeePerGas": hex(self.base_fee)}
        return reply

    def _lagging(self, method, params, head):
        if method == "eth_blockNumber":
            return {"result": hex(head)}
        if method == "eth_estimateGas":
            params = [params[0], "latest"]
        params = [hex(head) if p in ("latest", "pending") else p for p in params]
        if method in ("eth_getBlockByNumber", "eth_getBlockReceipts"):
            if int(params[0], 16) > head:
                return {"result": None}
        elif method in ("eth_call", "eth_getTransactionCount") and int(params[1], 16) > head:
            return error("header not found")
        reply = self._upstream.make_request(method, params)
        found = reply.get("result")
        if method == "eth_getLogs":
            return {"result": [log for log in found if int(log["blockNumber"], 16) <= head]}
        if isinstance(found, dict) and int(found.get("blockNumber") or "0x0", 16) > head:
            return {"result": None}
        return reply

    def _take(self, tx):
        self.broadcasts.append(tx)
        (sender, nonce), old = tx.key, self.pool.get(tx.key)
        due = self.nonce(sender)
        if tx.gas * tx.cap > self.fee_cap:
            return error("tx fee exceeds the configured cap")
        if nonce < due:
            return error("nonce too low")
        if old and old.hash == tx.hash:
            return error("already known")
        if old and (tx.cap < 1.1 * old.cap or tx.tip < 1.1 * old.tip):
            return error("replacement transaction underpriced")
        if nonce >= due + self.slots:
            return error("nonce is too distant")
        if tx.gas * tx.cap + tx.value > int(self.ask("eth_getBalance", sender, "latest"), 16):
            return error("no")
        self.pool[tx.key] = tx
        return {"result": tx.hash}
