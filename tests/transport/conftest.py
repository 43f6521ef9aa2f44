import os
import time
from types import SimpleNamespace

import pytest

from support.servers import http_server
from themis_client import Chain, FacilitatorClient
from themis_client.common import retrying


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    for name in list(os.environ):
        if name.upper().endswith(("_PROXY", "_CA_BUNDLE")) or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between tries. They move the policy's clock, and take no time."""
    taken = []
    clock = SimpleNamespace(
        sleep=taken.append, monotonic=lambda: time.monotonic() + sum(taken), time=time.time
    )
    monkeypatch.setattr(retrying, "time", clock)
    return taken


@pytest.fixture
def peer():
    with http_server() as server:
        yield server


@pytest.fixture(params=["node", "service"])
def ask(request):
    """Makes one request of a URL, with a new client. Our servers answer 7."""
    if request.param == "node":
        return lambda url: Chain.connect(url).chain_id
    return lambda url: FacilitatorClient(url).listing_count()
