"""web3's HTTP provider on the package's own connections."""

import json
from typing import Any
from urllib.parse import unquote

from requests import Response
from requests.utils import get_netrc_auth
from web3 import HTTPProvider

from themis_client.chain.transport.request_ids import STRAY, is_stray
from themis_client.chain.transport.rpc import TIMEOUT, UnreachableError
from themis_client.common.http import Endpoint, Reply
from themis_client.common.nesting import load_json
from themis_client.common.urls import host_of


class _NodeEndpoint(Endpoint):
    """An endpoint that checks the ids of the replies to web3's own requests."""

    def post(self, url: Any, data: Any = None, *args: Any, **kwargs: Any) -> Response:
        """web3's own requests and batches come this way, and web3 does not compare their ids."""
        response, sent = super().post(url, data, *args, **kwargs), json.loads(data)
        ids = [request["id"] for request in (sent if isinstance(sent, list) else [sent])]
        if response.status_code == 200 and is_stray(load_json(response.content), ids):
            raise UnreachableError(f"The node at {host_of(url)} sent {STRAY}. Ask again.", STRAY)
        return response


class QuickProvider(HTTPProvider):
    """web3's HTTP provider, on this package's connections.

    `Rpc` uses `exchange`. Users of `Chain.web3` get web3's own methods.
    """

    def __init__(self, url: str) -> None:
        # A balancer may tie a client to one node with a cookie.
        self._own = _NodeEndpoint(url, {}, cookies=True)
        super().__init__(url, {"timeout": TIMEOUT}, self._own, exception_retry_configuration=None)
        self._own.headers.update(self.get_request_headers())
        # Nodes get a URL's password in Latin-1 if it fits, as web3 sends it.
        self._own.auth = get_netrc_auth(url) or (
            self._own.auth if max(unquote(url)) > "ÿ" else None
        )

    def exchange(self, method: str, params: list[Any], timeout: float) -> Reply:
        """For parameters that are JSON already."""
        fields = {"jsonrpc": "2.0", "id": next(self.request_counter), "method": method}
        return self._own.exchange("", json.dumps({**fields, "params": params}).encode(), timeout)
