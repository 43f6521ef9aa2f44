"""Which proxy the environment names for a URL."""

from ipaddress import ip_address, ip_network
from urllib.parse import urlsplit
from urllib.request import getproxies, getproxies_environment, proxy_bypass

from themis_client.errors import InputError

# With SOCKS the proxy looks the name up, so that no DNS query shows whom a wallet talks to.
_SCHEMES = {
    "http": "http",
    "https": "https",
    "socks": "socks5h",
    "socks4": "socks4",
    "socks4a": "socks4a",
    "socks5": "socks5h",
    "socks5h": "socks5h",
}
# The host and port of each server that this process runs itself. No proxy could reach them.
own_servers: set[str] = set()


def proxy_for(url: str) -> str | None:
    parts, proxies = urlsplit(url), getproxies()
    host, port = parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    entries = proxies.get("no", "").lower().replace(",", " ").split()
    if (
        not proxy
        or parts.netloc in own_servers
        or any(_exempts(entry, host, port) for entry in entries)
    ):
        return None
    if not getproxies_environment() and proxy_bypass(host):  # The system's own settings.
        return None
    scheme, _, rest = proxy.strip().rpartition("://")
    try:
        usable = urlsplit(f"{_SCHEMES[scheme.lower() or 'http']}://{rest}")
        if usable.hostname and usable.port != 0:
            return usable.geturl()
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"The proxy in {parts.scheme.upper()}_PROXY or ALL_PROXY is not usable. Write it as "
        "http://host:port or socks5://host:port."
    )


def loopback_exemption() -> dict[str, str]:
    """The variable that keeps servers on 127.0.0.1 off the proxy. Empty if none is set."""
    if not {"http", "all"} & (proxies := getproxies_environment()).keys():
        return {}
    entries = [*proxies.get("no", "").replace(",", " ").split(), "127.0.0.1"]
    return {"no_proxy": ",".join(dict.fromkeys(entries))}


def _exempts(entry: str, host: str, port: int) -> bool:
    """An entry is `*`, a domain, an address or a network, and may end in a port."""
    if entry.count(":") == 1 or "]:" in entry:
        entry = entry.removesuffix(f":{port}")
    entry = entry.replace("[", "").replace("]", "")
    try:
        return ip_address(host) in ip_network(entry, strict=False)
    except ValueError:
        return entry == "*" or f".{host.rstrip('.')}".endswith(f".{entry.lstrip('*').strip('.')}")
