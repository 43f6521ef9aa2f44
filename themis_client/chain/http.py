"""web3's HTTP provider on the package's own connections."""

import json
from typing import Any

from requests.utils import get_netrc_auth
from web3 import HTTPProvider

from themis_client.chain.rpc import TIMEOUT
from themis_client.common.http import Endpoint, Reply


class QuickProvider(HTTPProvider):
    """`Rpc` uses `exchange`. Users of `Chain.web3` get the provider as it ships."""

    def __init__(self, url: str) -> None:
        self._own = Endpoint(url, {}, cookies=True)  # A balancer may tie a client to one node.
        super().__init__(url, {"timeout": TIMEOUT}, self._own, exception_retry_configuration=None)
        self._own.headers.update(self.get_request_headers())
        self._own.auth = get_netrc_auth(url)

    def exchange(self, method: str, params: list[Any], timeout: float) -> Reply:
        """For parameters that are JSON already."""
        fields = {"jsonrpc": "2.0", "id": next(self.request_counter), "method": method}
        return self._own.exchange("", json.dumps({**fields, "params": params}).encode(), timeout)
