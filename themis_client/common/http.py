"""The one HTTP client, for nodes and services alike."""

import base64
import math
import os
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from http.cookiejar import DefaultCookiePolicy
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes, urlsplit

import requests
from requests.adapters import HTTPAdapter
from requests.exceptions import ProxyError
from urllib3.exceptions import HTTPError, IncompleteRead

from themis_client.common import forks
from themis_client.common.nesting import load_json
from themis_client.common.proxies import proxy_for
from themis_client.errors import InputError

# What an exchange raises when no whole reply came.
NO_REPLY = (OSError, HTTPError)
_CONNECTIONS, _CHUNK_BYTES = 256, 65_536
_AUTHORITIES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


class Reply(NamedTuple):
    """A peer's HTTP response."""

    status: int
    retry_after: str
    # Cut off soon after the caller's limit.
    body: bytes


class Endpoint(requests.Session):
    """Connections to one URL, for many threads. A forked process makes its own.

    It reads the environment's proxies and certificates once, and follows no redirect. It keeps
    cookies only if asked to, since they link requests.
    """

    def __init__(
        self, url: str, headers: Mapping[str, str], *, cookies: bool = False, direct: bool = False
    ) -> None:
        super().__init__()
        self._url, self.trust_env = urlsplit(url), False
        self.headers.update(headers)
        self.auth = _login(url)
        if not direct and (proxy := proxy_for(url)):
            self.proxies = {"all": proxy}
        if not cookies:
            self.cookies.set_policy(DefaultCookiePolicy(allowed_domains=[]))
        is_secure = any(each.lower().startswith("https:") for each in (url, *self.proxies.values()))
        self.mount(f"{self._url.scheme}://", _Adapter(_trust() if is_secure else None))
        self._blank: tuple[str, requests.PreparedRequest] | None = None
        forks.after_fork(self, drop_connections)

    def exchange(
        self, path: str, content: bytes | None, timeout: float, limit: float = math.inf
    ) -> Reply:
        """A GET, or a POST of `content`, to a path below the URL. The URL's query is kept."""
        deadline, request = time.monotonic() + timeout, self._request_for(path)
        if content is not None:
            request.method = "POST"
            request.prepare_body(content, None)
        if self.cookies:
            request.prepare_cookies(self.cookies)
        body = bytearray()
        with self.send(request, stream=True, timeout=timeout, proxies=self.proxies) as reply:
            while len(body) <= limit and (chunk := reply.raw.read1(_CHUNK_BYTES, True)):
                body += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
        if reply.status_code == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
            raise ProxyError(f"The proxy answered {reply.status_code}")
        # Without a length, only the JSON itself shows that the connection ended too early.
        is_open_ended = reply.raw.length_remaining is None and not reply.raw.chunked
        is_json = body.startswith(b"{") or (not body and reply.status_code == HTTPStatus.OK)
        if is_open_ended and is_json and len(body) <= limit:
            try:
                load_json(bytes(body))
            except (RecursionError, ValueError):
                raise IncompleteRead(len(body), 1) from None
        return Reply(reply.status_code, reply.headers.get("Retry-After", ""), bytes(body))

    def resolve_redirects(self, *_: Any, **__: Any) -> Iterator[Any]:
        return iter(())

    def _request_for(self, path: str) -> requests.PreparedRequest:
        """Preparing one takes as long as sending it, so the last is kept."""
        if (blank := self._blank) is None or blank[0] != path:
            below = f"{self._url.path.rstrip('/')}/{path}" if path else self._url.path
            request = requests.Request("GET", self._url._replace(path=below).geturl())
            blank = self._blank = path, self.prepare_request(request)
            blank[1].headers.pop("Cookie", None)
        return blank[1].copy()


def drop_connections(session: requests.Session) -> None:
    """Without a word to the server, or a wait for a lock. The session keeps its settings."""
    vars(session.cookies)["_cookies_lock"] = threading.RLock()
    for adapter in session.adapters.values():
        if isinstance(adapter, HTTPAdapter):
            for manager in (adapter.poolmanager, *adapter.proxy_manager.values()):
                manager.pools = type(manager.pools)(manager.pools._maxsize)


class _Adapter(HTTPAdapter):
    """A connection pool that verifies certificates with a given context."""

    def __init__(self, trust: ssl.SSLContext | None) -> None:
        super().__init__(pool_maxsize=_CONNECTIONS)
        self._trust = trust

    def send(self, *args: Any, **kwargs: Any) -> requests.Response:
        forks.process()  # In case a fork ran no hooks.
        return super().send(*args, **kwargs)

    def proxy_manager_for(self, proxy: str, **settings: Any) -> Any:
        trust = {"proxy_ssl_context": self._trust} if proxy.startswith("https:") else {}
        return super().proxy_manager_for(proxy, **settings, **trust)

    def proxy_headers(self, proxy: str) -> dict[str, str]:
        token = base64.b64encode(b":".join(_login(proxy) or ())).decode()
        return {"Proxy-Authorization": f"Basic {token}"} if token else {}

    def build_connection_pool_key_attributes(self, *args: Any, **kwargs: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*args, **kwargs)
        return host, {**pool, "ssl_context": self._trust} if self._trust else pool

    def cert_verify(self, *_: Any, **__: Any) -> None:
        """The context verifies. This would add the library's own authorities to it."""


def _login(url: str) -> Any:
    """A URL's user and password as bytes. The library would encode text as Latin-1, or fail."""
    parts = urlsplit(url)
    login = unquote_to_bytes(parts.username or ""), unquote_to_bytes(parts.password or "")
    return login if any(login) else None


def _trust() -> ssl.SSLContext:
    """The authorities that any of the usual variables names, or else the public ones."""
    named = {name: path for name in _AUTHORITIES if (path := os.environ.get(name))}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for name, path in (named or {"certifi": requests.utils.DEFAULT_CA_BUNDLE_PATH}).items():
        is_folder = name == "SSL_CERT_DIR" or Path(path).is_dir()
        try:
            context.load_verify_locations(*((None, path) if is_folder else (path,)))
        except OSError:
            raise InputError(f"{name} names no file of certificates. Mend or unset it.") from None
    return context
