"""TLS, for nodes and services alike."""

import ssl

import pytest

from support.servers import http_server, write_certificate
from themis_client.errors import InputError, ThemisError


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
def test_an_unknown_authority_is_named_until_a_variable_trusts_it(
    ask, tmp_path, monkeypatch, pauses, variable
):
    with http_server(certificate := write_certificate(tmp_path / "peer.pem")) as peer:
        cause = r"certificate is not trusted: self.signed.*SSL_CERT_FILE"
        with pytest.raises(ThemisError, match=cause) as error:
            ask(f"{peer.url}/hidden")
        assert (peer.seen, pauses) == ([], []) and "hidden" not in str(error.value)
        monkeypatch.setenv(variable, str(certificate))
        assert ask(peer.url) == 7


@pytest.mark.parametrize(
    ("flaw", "cause"), [({"days_left": -1}, "expired"), ({"address": "127.0.0.2"}, "mismatch")]
)
def test_a_trusted_authority_does_not_excuse_a_flaw(ask, tmp_path, monkeypatch, flaw, cause):
    certificate = write_certificate(tmp_path / "peer.pem", **flaw)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with http_server(certificate) as peer, pytest.raises(ThemisError, match=f"trusted: .*{cause}"):
        ask(peer.url)


def test_a_variable_that_names_no_certificates_matters_only_for_tls(
    ask, peer, tmp_path, monkeypatch
):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
    assert ask(peer.url) == 7
    with pytest.raises(InputError, match="SSL_CERT_FILE names no file"):
        ask(f"https://{peer.host}")


def test_https_to_a_plain_port_is_named(ask, peer):
    with pytest.raises(ThemisError, match=r"does not speak TLS.*http://"):
        ask(f"https://{peer.host}")


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_s_certificate_is_blamed_on_the_proxy(ask, peer, tmp_path, monkeypatch, scheme):
    with http_server(write_certificate(tmp_path / "proxy.pem")) as proxy:
        monkeypatch.setenv("ALL_PROXY", proxy.url)
        with pytest.raises(ThemisError, match="the proxy's TLS certificate is not trusted"):
            ask(f"{scheme}://{peer.host}")


def test_a_refused_handshake_is_no_outage(ask, tmp_path, pauses):
    with http_server(write_certificate(tmp_path / "peer.pem")) as peer:
        peer.socket.context.sni_callback = lambda *_: ssl.ALERT_DESCRIPTION_UNRECOGNIZED_NAME
        with pytest.raises(ThemisError, match=r"TLS handshake failed: .*UNRECOGNIZED_NAME"):
            ask(peer.url)
    assert pauses == []
