"""Chains that are old, lag or prune, and a record of what is asked of them."""

from contextlib import contextmanager

from web3 import Web3
from web3.providers import BaseProvider

from themis_client import Chain, Deployment, Registry

YEAR = 15_768_000  # Blocks of two seconds.


class View(BaseProvider):
    """A node as one client sees it. `trace` lists the requests.

    `pause(blocks)` puts that many empty blocks after the present head. Logs are given only where
    `keeps(log)` holds, and for at most `max_range` blocks. Without `archive`, old state is gone.
    """

    def __init__(self, url):
        super().__init__()
        self._upstream, self._pauses = Chain.connect(url).web3.provider, []
        self.trace, self.hooks = [], {}
        self.keeps, self.max_range, self.archive = lambda log: True, None, True

    def deployment(self, sandbox, **settings):
        chain = Chain(Web3(self), **{"backoff": 0, **settings})
        (known,) = sandbox.deployment.registries
        return Deployment([Registry(chain, known.address, known.token)])

    def pause(self, blocks):
        self._upstream.make_request("evm_mine", [])
        self._pauses.append((self._head(), blocks))

    @contextmanager
    def counting(self, method=None):
        """The list holds the block's requests once it has ended."""
        start, made = len(self.trace), []
        yield made
        made += [request for request in self.trace[start:] if method in (None, request[0])]

    def ask_at(self, call, block):
        """The node's reply to an eth_call in another block."""
        return self._upstream.make_request("eth_call", [call, hex(block)])

    def _head(self):
        return int(self._upstream.make_request("eth_blockNumber", [])["result"], 16)

    def _shown(self, real):
        return real + sum(blocks for at, blocks in self._pauses if real >= at)

    def _real(self, shown):
        """A block of a pause stands for the empty one that ends it."""
        for at, blocks in self._pauses:
            shown = max(shown - blocks, at) if shown >= at else shown
        return shown

    def make_request(self, method, params):
        self.trace.append((method, params))
        if method in self.hooks and (reply := self.hooks[method](params)):
            return reply
        params = list(params)
        if method == "eth_getLogs":
            return self._logs(params[0])
        place = {"eth_getBlockByNumber": 0, "eth_call": 1, "eth_getTransactionCount": 1}.get(method)
        if place is not None and params[place].startswith("0x"):
            number = int(params[place], 16)
            if place and not self.archive and number < self._shown(self._head()) - 128:
                return {"error": {"code": -32000, "message": "missing trie node"}}
            params[place] = hex(self._real(number))
        reply = self._upstream.make_request(method, params)
        found = reply.get("result")
        if method == "eth_blockNumber":
            return {"result": hex(self._shown(int(found, 16)))}
        return {"result": self._renumbered(found)} if isinstance(found, dict) else reply

    def _renumbered(self, fields):
        numbers = {k: v for k, v in fields.items() if k in ("number", "blockNumber") and v}
        return fields | {k: hex(self._shown(int(v, 16))) for k, v in numbers.items()}

    def _logs(self, query):
        first, last = (int(query[end], 16) for end in ("fromBlock", "toBlock"))
        if self.max_range and last - first >= self.max_range:
            return {"error": {"code": -32000, "message": "ask for less"}}
        real = {"fromBlock": hex(self._real(first)), "toBlock": hex(self._real(last))}
        logs = self._upstream.make_request("eth_getLogs", [query | real])["result"]
        return {"result": [self._renumbered(log) for log in logs if self.keeps(log)]}


def block_of(log):
    return int(log["blockNumber"], 16)
