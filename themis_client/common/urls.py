"""What may be said of a peer's URL, and of why it gave no reply. A URL can hold a key."""

import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from themis_client.common.retrying import may_pass

_SHORTEST_SECRET = 6
_UNVERIFIED = re.compile(r"certificate verify failed: ([a-zA-Z -]+)|CertificateError")
_HANDSHAKE = re.compile(r"\[SSL: (\w*(?:ALERT|UNRECOGNIZED_NAME|UNSUPPORTED_PROTOCOL)\w*)\]")
_PROXY = re.compile(r"ProxyError|SOCKS|Proxy(Scheme|URL)")
_PROXY_STATUS = re.compile(r"(?:Tunnel connection failed:|The proxy answered) ([0-9]{3})")
_SOCKS_LOGIN = re.compile(r"SOCKS5 authentication")
_ABSENT = re.compile(r"[Cc]onnection refused|actively refused|NameResolution|WRONG_VERSION_NUMBER")


def is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def host_of(url: str) -> str:
    """With its port."""
    return urlsplit(url).netloc.rpartition("@")[2]


def private_parts(url: str) -> list[str]:
    """Those to take out of a reply, since a gateway may quote the URL."""
    split = urlsplit(url)
    parts = [split.username, split.password, *re.split(r"[/&=]", f"{split.path}/{split.query}")]
    forms = [form for part in filter(None, parts) for form in (part, unquote(part))]
    return [form for form in forms if len(form) >= _SHORTEST_SECRET]


class Silence(NamedTuple):
    """Why a request got no reply, and whether trying again is useless."""

    cause: str
    lasting: bool = False
    # Empty unless there is a better one than to check the URL.
    remedy: str = ""


def silence(error: Exception, *, has_answered: bool) -> Silence:
    """Why a request failed, without the error's own text. A peer that answered once may be back."""
    text = f"{type(error).__name__} {error}"
    is_absent = not has_answered and bool(_ABSENT.search(text))
    whose = "the proxy's" if "ProxyError" in text else "its"
    if found := _HANDSHAKE.search(text):
        remedy = "Check that it has a certificate for this name, and what it asks of clients."
        return Silence(f"{whose} TLS handshake failed: {found[1]}", not has_answered, remedy)
    if found := _UNVERIFIED.search(text):
        cause = f"{whose} TLS certificate is not trusted: {(found[1] or 'wrong name').strip()}"
        return Silence(cause, True, "Mend the certificate, or name its authority in SSL_CERT_FILE.")
    if _PROXY.search(text):
        remedy = "Check the proxy, and the variables HTTPS_PROXY, HTTP_PROXY, ALL_PROXY, NO_PROXY."
        if found := _PROXY_STATUS.search(text):
            return Silence(
                f"the proxy answered HTTP {found[1]}", not may_pass(int(found[1])), remedy
            )
        if _SOCKS_LOGIN.search(text):
            return Silence("the proxy wants another user name or password", True, remedy)
        return Silence("no connection through the proxy", is_absent, remedy)
    if "WRONG_VERSION_NUMBER" in text:
        return Silence("it does not speak TLS", is_absent, "Check whether its URL is http://.")
    return Silence("no connection", True) if is_absent else Silence(type(error).__name__)
