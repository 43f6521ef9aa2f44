"""A process that dies while it broadcasts a transaction, as its files and the chain see it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from web3 import HTTPProvider, Web3
from web3.types import RPCEndpoint, RPCResponse


class _Crash(BaseException):
    """No handler of ordinary errors catches it."""


class _CrashingProvider(HTTPProvider):
    def __init__(self, url: str, broadcast: int, mined: bool) -> None:
        super().__init__(url)
        self._left, self._mined = broadcast, mined

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        self._left -= method == "eth_sendRawTransaction"
        if self._left > 0:
            return super().make_request(method, params)
        if self._mined and method == "eth_sendRawTransaction":
            tx_hash = super().make_request(method, params)["result"]
            Web3(HTTPProvider(self.endpoint_uri)).eth.wait_for_transaction_receipt(tx_hash)
        raise _Crash


@contextmanager
def crashing(url: str, *, broadcast: int, mined: bool) -> Iterator[Web3]:
    """The block ends at its n-th broadcast, which reaches the node only if it is to be `mined`."""
    try:
        yield Web3(_CrashingProvider(url, broadcast, mined))
    except _Crash:
        return
    raise RuntimeError(f"The block made fewer than {broadcast} broadcasts.")
