"""web3's HTTP provider, without the work that is the same for every request."""

import json
from typing import Any

from requests import Request
from web3 import HTTPProvider

from themis_client.chain.rpc import http_session
from themis_client.common.nesting import load_json

_TIMEOUT = 60


class QuickProvider(HTTPProvider):
    """`Rpc` uses `make_plain_request`. Users of `Chain.web3` get the provider as it ships."""

    def __init__(self, url: str) -> None:
        self._own = http_session(url)
        super().__init__(url, {"timeout": _TIMEOUT}, self._own, exception_retry_configuration=None)
        self._blank = self._own.prepare_request(Request("POST", url, self.get_request_headers()))

    def make_plain_request(self, method: str, params: list[Any]) -> Any:
        """For parameters that are JSON already."""
        fields = {"jsonrpc": "2.0", "id": next(self.request_counter), "method": method}
        request = self._blank.copy()
        request.prepare_body(json.dumps({**fields, "params": params}).encode(), None)
        if self._own.cookies:  # A balancer may keep a client on one node with them.
            request.prepare_cookies(self._own.cookies)
        reply = self._own.send(request, timeout=_TIMEOUT, proxies=self._own.proxies)
        reply.raise_for_status()
        return load_json(reply.content)
