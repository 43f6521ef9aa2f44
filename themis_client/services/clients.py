"""Clients of the services. Every request is safe to repeat, so a lost reply is asked for again."""

import binascii
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

from themis_client.chain.abi import checksum
from themis_client.common.documents import MAX_DOCUMENT_BYTES
from themis_client.common.http import NO_REPLY, Endpoint
from themis_client.common.nesting import load_json
from themis_client.common.retrying import Tries, asked_pause, may_pass
from themis_client.common.urls import host_of, is_http, private_parts, silence
from themis_client.contracts.listing import Listing
from themis_client.errors import InputError, LimitError, NotYetError, ServiceError
from themis_client.protocol.messages import Envelope
from themis_client.protocol.tickets import TicketRequest
from themis_client.protocol.witnessing import WitnessRequest
from themis_client.services.refusals import decode_error

_MAX_REPLY_BYTES = 65_536
_MAX_LISTINGS = 100_000
_MAX_INDEX_BYTES = 2**20
_FIRST_PAUSE = 0.05
_HEADERS = {
    "Accept-Encoding": "identity",
    "Content-Type": "application/json",
    "User-Agent": "themis",
}


class _Client:
    """What the clients of all services share: requests, retries and errors."""

    def __init__(self, url: str, *, timeout: float = 120.0) -> None:
        """A call gives up after about `timeout` seconds, repeats included."""
        if not is_http(url):
            raise InputError("A service's URL looks like https://host or http://127.0.0.1:port.")
        self._label = f"The service at {host_of(url)}"
        self._private = [part.encode() for part in private_parts(url)]
        self._timeout, self._has_answered = timeout, False
        self._http = Endpoint(url, _HEADERS)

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
        tries = Tries(self, _FIRST_PAUSE, seconds=self._timeout)
        problem, remedy = "it hangs", ""
        for _ in tries:
            try:
                reply = self._http.exchange(path, content, tries.timeout(self._timeout / 2), limit)
            except NO_REPLY as error:
                problem, lasting, remedy = silence(error, has_answered=self._has_answered)
                if lasting:
                    remedy = remedy or "Check the URL and that it is running."
                    message = f"{self._label} cannot be reached ({problem}). {remedy}"
                    raise ServiceError(message) from None
                continue
            self._has_answered = True
            tries.asked = asked_pause(reply.retry_after)
            if reply.status < 300:
                if reply.retry_after and not reply.body.startswith(b"{"):
                    problem, remedy = "it sent a page that asks to come back later", ""
                    continue
                if len(reply.body) > limit:
                    raise ServiceError(f"{self._label} sent too long a reply. Check the URL.")
                return reply.body
            refusal = decode_error(reply.status, self._without_secrets(reply.body))
            if not may_pass(reply.status) or isinstance(refusal, LimitError | NotYetError):
                raise refusal
            problem, remedy = str(refusal).removesuffix(" Check its URL.").rstrip("."), ""
        remedy = remedy or "Repeat the call later."
        raise ServiceError(f"{self._label} is busy or down ({problem}). {remedy}")

    def _without_secrets(self, body: bytes) -> bytes:
        """A proxy may quote the URL, which can hold a key. A service's own words are kept."""
        is_own = b'"revert"' in body
        for part in self._private:
            if not (is_own and part.isalpha()):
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
        return [load() for load in self.listing_loaders().values()]

    def live_listings(self) -> list[Listing]:
        """Those whose claim deadline has not passed, oldest first. An older service gives all."""
        return [load() for load in self.listing_loaders(live=True).values()]

    def listing_loaders(self, *, live: bool = False) -> dict[int, Callable[[], Listing]]:
        """The same by their numbers, unfetched, so that a damaged one does not hide the others."""
        every, some, newest = self._index()
        # A listing never changes, so none is fetched again until there is a newer one.
        if newest is None or self._cache[0] != newest:
            self._cache = newest, {}
        cache = self._cache[1]

        def load(number: int) -> Listing:
            return cache.get(number) or cache.setdefault(number, self.listing(number))

        return {number: partial(load, number) for number in (some if live else every)}

    def _index(self) -> tuple[range, list[int], str | None]:
        body = self._call("v1/listings", limit=_MAX_INDEX_BYTES)
        count = self._field(body, "count", int)
        if count > _MAX_LISTINGS:
            raise ServiceError(f"{self._label} claims to have too many listings. Check the URL.")
        if "live" not in load_json(body):
            return range(count), list(range(count)), None
        live = self._field(body, "live", lambda numbers: [int(number) for number in numbers])
        return range(count), live, self._field(body, "newest", str)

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
