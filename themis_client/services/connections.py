"""HTTP connections to one service, for many threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.cookiejar import CookieJar, DefaultCookiePolicy

import httpx

_MOST = 100
# A compressed reply could outgrow its limit.
_HEADERS = {
    "Accept-Encoding": "identity",
    "Content-Type": "application/json",
    "User-Agent": "themis",
}


class Connections:
    """Each request has a client to itself: httpx's own pool scans all connections for each."""

    def __init__(self, base: httpx.URL) -> None:
        self._base, self._tls = base, httpx.create_ssl_context()
        self._room = threading.Semaphore(_MOST)
        self._all: list[httpx.Client] = []
        self._idle = [self._new_client()]

    @contextmanager
    def stream(self, path: str, content: bytes | None, timeout: float) -> Iterator[httpx.Response]:
        """A GET, or a POST of JSON."""
        method = "GET" if content is None else "POST"
        with (
            self._client(timeout) as client,
            client.stream(method, path, content=content, timeout=timeout) as reply,
        ):
            yield reply

    def close(self) -> None:
        for client in self._all:
            client.close()

    @contextmanager
    def _client(self, timeout: float) -> Iterator[httpx.Client]:
        if not self._room.acquire(timeout=timeout):
            raise httpx.PoolTimeout("")
        try:
            try:
                client = self._idle.pop()
            except IndexError:
                client = self._new_client()
            try:
                yield client
            finally:
                self._idle.append(client)
        finally:
            self._room.release()

    def _new_client(self) -> httpx.Client:
        cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))  # One would link requests.
        client = httpx.Client(
            base_url=self._base, headers=_HEADERS, cookies=cookies, verify=self._tls
        )
        self._all.append(client)
        return client
