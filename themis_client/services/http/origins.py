"""Which web pages a browser lets call a service (CORS)."""

import re
from collections.abc import Iterable, Sequence
from ipaddress import IPv6Address

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from themis_client.errors import InputError

_ANY = "*"
_DEFAULT_PORTS = {"http": 80, "https": 443}
_ORIGIN = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]*)://"
    r"(?P<host>[a-z0-9_-]+(\.[a-z0-9_-]+)*\.?|\[[0-9a-f:]+\])"
    r"(:(?P<port>[0-9]{1,5}))?/?"
)
# The first that is found in a text says why it is no origin.
_FAULTS = {
    r"^(null$|file:)": "is that of any file or sandboxed frame. Serve the page over HTTP",
    r"@": "holds a user name or password. Leave that out",
    r"[,\s]": "holds a comma or a space. Give each origin by itself",
    r"\*": "holds a wildcard. Name each origin, or give * alone to allow every page",
    r"^(?!.*://)": "has no scheme. Begin it with https:// or http://",
    r"://.*(/.|[?#])": "has a path or a query. End it after the host or port",
    r"[^\x00-\x7f]": "is not ASCII. Write the host in its xn-- form",
}


def read_origins(texts: Iterable[str]) -> list[str]:
    """Each as a browser writes it, since they are compared letter by letter.

    An error counts the origin and does not quote it: a pasted URL may hold a key.
    """
    origins = []
    for number, text in enumerate([texts] if isinstance(texts, str) else texts, 1):
        try:
            origins.append(_read(text.strip()))
        except InputError as fault:
            raise InputError(
                f"CORS origin {number} {fault}. An origin looks like https://wallet.example "
                "or http://localhost:5173."
            ) from None
    return origins


def allow_origins(app: ASGIApp, origins: Sequence[str]) -> ASGIApp:
    """Wrap it last, so that a page can read every refusal too."""
    if not origins:
        return app
    # No credentials: a cookie would link a user's requests.
    return CORSMiddleware(
        app, allow_origins=origins, allow_methods=("GET", "POST"), expose_headers=("Retry-After",)
    )


def _read(text: str) -> str:
    if text == _ANY:
        return text
    for pattern, fault in _FAULTS.items():
        if re.search(pattern, text, re.IGNORECASE):
            raise InputError(fault)
    parts = _ORIGIN.fullmatch(text.lower())
    if not parts:
        raise InputError("has no valid scheme, host or port. Copy the page's `location.origin`")
    scheme, host = parts["scheme"], parts["host"]
    if host.startswith("["):
        try:
            host = f"[{IPv6Address(host[1:-1])}]"
        except ValueError:
            raise InputError("has no IPv6 address in its brackets. Correct it") from None
    port = int(parts["port"]) if parts["port"] else None
    if port is None or port == _DEFAULT_PORTS.get(scheme):
        return f"{scheme}://{host}"
    if not 0 < port < 2**16:
        raise InputError("has a port outside 1 to 65535. Give the port of the page")
    return f"{scheme}://{host}:{port}"
