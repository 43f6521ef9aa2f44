"""The proxy variables, for nodes and services alike."""

import base64
import socket

import pytest

from support.servers import NAME, http_server, socks_proxy, write_certificate
from themis_client import Chain
from themis_client.common.http import Endpoint
from themis_client.common.proxies import proxy_for
from themis_client.dev.chains.anvil import anvil
from themis_client.errors import InputError, ThemisError


@pytest.fixture
def certificate(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(path := write_certificate(tmp_path / "peer.pem")))
    return path


@pytest.mark.parametrize(
    ("exemptions", "exempt", "proxied"),
    [
        ("example.com", "a.example.com", "badexample.com"),
        (".example.com", "example.com", "example.com.org"),
        ("*.Example.COM", "A.example.com.", "example.org"),
        ("a.org, b.org c.org,", "c.org", "d.org"),
        ("example.com:8545", "example.com:8545", "example.com:8546"),
        ("example.com:80", "example.com", "example.com:443"),
        ("10.0.0.1", "10.0.0.1:8545", "110.0.0.1"),
        ("10.0.0.1:8545", "10.0.0.1:8545", "10.0.0.1"),
        ("10.0.0.0/8", "10.1.2.3", "11.1.2.3"),
        ("::1", "[::1]:8545", "[::2]:8545"),
        ("[::1]", "[0:0:0:0:0:0:0:1]", "127.0.0.1"),
        ("[::1]:8545", "[::1]:8545", "[::1]:8546"),
        ("localhost,fd00:1::/64", "[fd00:1::5]", "[fd00:2::5]"),
        ("[fd00::]/8,<local>,/,:", "[fd12::1]", "example.com"),
    ],
)
def test_exemptions(monkeypatch, exemptions, exempt, proxied):
    monkeypatch.setenv("HTTP_PROXY", "proxy:3128")
    monkeypatch.setenv("NO_PROXY", exemptions)
    assert proxy_for(f"http://{exempt}") is None
    assert proxy_for(f"http://{proxied}") == "http://proxy:3128"


def test_the_narrower_and_the_lower_case_variable_wins(monkeypatch):
    for name, value in {"ALL_PROXY": "all", "HTTPS_PROXY": "upper", "https_proxy": "lower"}.items():
        monkeypatch.setenv(name, value)
    assert (proxy_for("http://a"), proxy_for("https://a")) == ("http://all", "http://lower")
    monkeypatch.setenv("no_proxy", "*")
    assert proxy_for("https://a") is None


def test_an_exempt_peer_is_reached_directly(ask, peer, monkeypatch):
    with http_server() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "[::1],fd00::/8,127.0.0.0/8")
        assert (ask(peer.url), len(peer.seen), proxy.seen) == (7, 1, [])


def test_a_direct_endpoint_ignores_the_variables(peer, monkeypatch):
    with http_server() as proxy:
        monkeypatch.setenv("ALL_PROXY", proxy.url)
        Endpoint(peer.url, {}, direct=True).exchange("", None, 60)
        assert (len(peer.seen), proxy.seen) == (1, [])


@pytest.mark.parametrize("proxy_has_tls", [False, True])
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_an_http_proxy_with_a_password(ask, certificate, monkeypatch, scheme, proxy_has_tls):
    with (
        http_server(certificate) as peer,
        http_server(certificate if proxy_has_tls else None, peer) as proxy,
    ):
        monkeypatch.setenv(f"{scheme}_proxy", proxy.url.replace("//", "//ann:p%40ss@"))
        assert ask(f"{scheme}://{NAME}/") == 7
    (seen,) = proxy.seen
    assert seen.target.startswith(f"http://{NAME}/" if scheme == "http" else f"{NAME}:443")
    assert base64.b64decode(seen.headers["Proxy-Authorization"].split()[1]) == b"ann:p@ss"
    assert [s.headers["Proxy-Authorization"] for s in peer.seen] == [None] * (scheme == "https")


@pytest.mark.parametrize(
    ("kind", "scheme"), [("socks5", "http"), ("socks5h", "https"), ("socks", "https")]
)
def test_a_socks_proxy_looks_the_name_up(ask, certificate, monkeypatch, kind, scheme):
    looked_up, look_up = [], socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a: looked_up.append(a[0]) or look_up(*a))
    with http_server(certificate if scheme == "https" else None) as peer, socks_proxy(peer) as tor:
        monkeypatch.setenv("ALL_PROXY", f"{kind}://{tor.host}")
        assert ask(f"{scheme}://{NAME}") == 7
    assert (tor.seen, set(looked_up)) == ([NAME.encode()], {"127.0.0.1"})


@pytest.mark.parametrize("kind", ["http", "socks5"])
def test_a_proxy_that_is_down_is_named_and_not_bypassed(ask, peer, monkeypatch, kind):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ALL_PROXY", f"{kind}://ann:hidden@127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(ThemisError, match=r"through the proxy.*ALL_PROXY") as error:
            ask(peer.url)
    assert peer.seen == [] and "hidden" not in str(error.value)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_s_outage_is_waited_for_and_its_refusal_is_named(
    ask, certificate, monkeypatch, scheme
):
    with http_server(certificate) as peer, http_server(upstream=peer) as proxy:
        monkeypatch.setenv("ALL_PROXY", proxy.url)
        proxy.faults = [(503, {}, b""), (407, {}, b"")]
        with pytest.raises(ThemisError, match=r"HTTP 407.*Check the proxy"):
            ask(f"{scheme}://{NAME}")
    assert len(proxy.seen) == 2


def test_a_socks_proxy_that_wants_a_password_is_named(ask, peer, monkeypatch):
    with socks_proxy(peer) as proxy:
        monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy.host}")
        proxy.faults = [b"\x05\xff"]
        with pytest.raises(ThemisError, match="proxy wants another user name or password"):
            ask(peer.url)


@pytest.mark.parametrize("value", ["ftp://ann:hidden@proxy", "http://", "http://ann:hidden@a:b"])
def test_an_unusable_variable_is_refused_without_being_quoted(ask, peer, monkeypatch, value):
    monkeypatch.setenv("HTTP_PROXY", value)
    with pytest.raises(InputError, match="HTTP_PROXY or ALL_PROXY is not usable") as error:
        ask(peer.url)
    assert peer.seen == [] and "hidden" not in str(error.value)


def test_our_own_anvil_is_reached_directly_while_it_runs(peer, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", peer.url)
    with anvil(chain_id=77) as node:
        assert (Chain.connect(node.url).chain_id, peer.seen) == (77, [])
    assert proxy_for(node.url) == peer.url
