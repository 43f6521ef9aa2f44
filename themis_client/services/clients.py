"""Clients of the services. Every request is safe to repeat, so a lost reply is asked for again."""

import binascii
import json
import random
import re
import time
from collections.abc import Mapping
from typing import Any, Self

import httpx

from themis_client.chain.abi import checksum
from themis_client.common.documents import MAX_DOCUMENT_BYTES
from themis_client.common.nesting import load_json
from themis_client.contracts.listing import Listing
from themis_client.errors import InputError, LimitError, ServiceError
from themis_client.protocol.messages import Envelope
from themis_client.protocol.tickets import TicketRequest
from themis_client.protocol.witnessing import WitnessRequest
from themis_client.services.connections import Connections
from themis_client.services.refusals import decode_error

_MAX_REPLY_BYTES = 65_536
_MAX_LISTINGS = 100_000
_MAX_INDEX_BYTES = 2**20
_RETRIED = {408, 429, 502, 503, 504}
_LONGEST_PAUSE = 5.0


class _Client:
    def __init__(self, url: str, *, timeout: float = 120.0) -> None:
        """A call gives up after about `timeout` seconds, repeats included."""
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError("A service's URL looks like https://host or http://127.0.0.1:port.")
        self._label = f"The service at {base.netloc.decode()}"
        parts = [base.username, base.password, *re.split(r"[/&=?]", base.raw_path.decode())]
        self._private = [part.encode() for part in parts if len(part) >= 6]
        self._timeout, self._has_answered = timeout, False
        self._http = Connections(base)

    def address(self) -> str:
        """The account that the service says it acts as."""
        return str(self._field(self._call("health", limit=_MAX_INDEX_BYTES), "address", checksum))

    def close(self) -> None:
        """Close its connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(
        self, path: str, fields: Mapping[str, object] | None = None, limit: int = _MAX_REPLY_BYTES
    ) -> bytes:
        content = None if fields is None else _encode(fields)
        deadline, pause = time.monotonic() + self._timeout, 0.05
        while True:
            wait = pause * random.uniform(0.5, 1)
            try:
                reply, body = self._exchange(path, content, limit, deadline)
            except httpx.HTTPError as error:
                problem = type(error).__name__  # Its text can hold the whole URL.
                if isinstance(error, httpx.ConnectError) and not self._has_answered:
                    raise ServiceError(
                        f"{self._label} cannot be reached. Check the URL and that it is running."
                    ) from None
            else:
                self._has_answered = True
                if reply.is_success:
                    return body
                refusal = decode_error(reply.status_code, self._without_secrets(body))
                if reply.status_code not in _RETRIED or isinstance(refusal, LimitError):
                    raise refusal
                problem = str(refusal).removesuffix(" Check its URL.").rstrip(".")
                asked = reply.headers.get("Retry-After", "")
                if asked.isdecimal() and len(asked) < 9:
                    wait += min(int(asked), 30)
            if time.monotonic() + wait > deadline:
                raise ServiceError(
                    f"{self._label} is busy or down ({problem}). Repeat the call later."
                )
            time.sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _exchange(
        self, path: str, content: bytes | None, limit: int, deadline: float
    ) -> tuple[httpx.Response, bytes]:
        timeout = max(min(deadline - time.monotonic(), self._timeout / 2), 0.1)
        body = bytearray()
        with self._http.stream(path, content, timeout) as reply:
            for chunk in reply.iter_raw():
                body += chunk
                if len(body) > limit:
                    raise ServiceError(f"{self._label} sent too long a reply. Check the URL.")
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("")
        return reply, bytes(body)

    def _without_secrets(self, body: bytes) -> bytes:
        """A proxy may quote the URL, which can hold a key."""
        for part in self._private:
            body = body.replace(part, b"...")
        return body

    def _field(self, body: bytes, name: str, read: Any) -> Any:
        try:
            return read(load_json(body)[name])
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
            raise ServiceError(f"{self._label} does not speak THEMIS. Check the URL.") from None


class FacilitatorClient(_Client):
    """A `Relay` through a facilitator's or validator's service. Safe to share between threads."""

    # The newest listing's first campaign, and the listings that were fetched while it was.
    _cache: tuple[str | None, dict[int, Listing]] = None, {}

    def submit(self, envelope: Envelope) -> bytes:
        """On return it is on the service's disk. A sealed, direct claim returns its aggregate."""
        fields = {
            "kind": str(envelope.kind),
            "chain_id": envelope.chain_id,
            "address": envelope.address,
            "payload": envelope.payload,
        }
        return bytes(self._field(self._call("v1/messages", fields), "result", bytes.fromhex))

    def listing(self, number: int | None = None) -> Listing:
        """By default the newest, which may not be open yet. Raises NotYetError if there is none."""
        return self._listing("latest" if number is None else str(int(number)))

    def listing_count(self) -> int:
        """Listings are numbered from 0, oldest first."""
        return len(self._index()[0])

    def listings(self) -> list[Listing]:
        """Oldest first."""
        return self._fetch(live=False)

    def live_listings(self) -> list[Listing]:
        """Those whose claim deadline has not passed, oldest first. An older service gives all."""
        return self._fetch(live=True)

    def _index(self) -> tuple[range, list[int], str | None]:
        body = self._call("v1/listings", limit=_MAX_INDEX_BYTES)
        count = self._field(body, "count", int)
        if count > _MAX_LISTINGS:
            raise ServiceError(f"{self._label} claims to have too many listings. Check the URL.")
        if "live" not in load_json(body):
            return range(count), list(range(count)), None
        live = self._field(body, "live", lambda numbers: [int(number) for number in numbers])
        return range(count), live, self._field(body, "newest", str)

    def _fetch(self, *, live: bool) -> list[Listing]:
        """A listing never changes, so none is fetched again until there is a newer one."""
        every, some, newest = self._index()
        if newest is None or self._cache[0] != newest:
            self._cache = newest, {}
        cache, numbers = self._cache[1], some if live else every
        return [cache.get(n) or cache.setdefault(n, self.listing(n)) for n in numbers]

    def _listing(self, name: str) -> Listing:
        return Listing.from_bytes(self._call(f"v1/listings/{name}", limit=MAX_DOCUMENT_BYTES))


class IssuerClient(_Client):
    """A `TicketSource` through an issuer's service. Safe to share between threads."""

    def sign(self, request: TicketRequest) -> bytes:
        """The issuer's blind signature. A repeat gets the same one."""
        fields = {
            "chain_id": request.chain_id,
            "campaign": request.campaign,
            "kind": request.kind.name.lower(),
            "blinded": request.blinded,
            "credential": request.credential,
            "holder_token": request.holder_token,
        }
        return bytes(self._field(self._call("v1/tickets", fields), "signature", bytes.fromhex))


class WitnessClient(_Client):
    """A `Witness` through a validator's service. Safe to share between threads."""

    def __init__(self, url: str, *, timeout: float = 60.0) -> None:
        """A call gives up after about `timeout` seconds, repeats included."""
        super().__init__(url, timeout=timeout)

    def witness(self, request: WitnessRequest) -> bytes:
        """The validator's signature of the batch."""
        reply = self._call("v1/witness", vars(request))
        return bytes(self._field(reply, "signature", bytes.fromhex))


def _encode(fields: Mapping[str, object]) -> bytes:
    """JSON, with bytes in hexadecimal. `json` would search all their digits for one to escape."""
    pieces: list[bytes] = []
    for name, value in fields.items():
        pieces += b"," if pieces else b"{", f'"{name}":'.encode()
        if isinstance(value, bytes | bytearray):
            pieces += b'"', binascii.hexlify(value), b'"'
        else:
            pieces.append(json.dumps(value).encode())
    return b"".join([*pieces, b"}"])
