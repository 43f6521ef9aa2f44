"""What a gateway or a CDN does in front of a node or a service."""

import base64
import gzip
import json
import time
from email.utils import formatdate

import pytest

from support.servers import answer, http_server
from themis_client import Chain, FacilitatorClient
from themis_client.errors import ThemisError

PAGE = b"<html><h1>Origin is\nunreachable</h1></html>"


@pytest.mark.parametrize(
    "statuses",
    [(408, 421, 425, 429, 460, 499), (500, 502, 503, 504, 507, 598), (520, 521, 522, 524, 530)],
)
@pytest.mark.parametrize("body", [PAGE, b'{"error": "no healthy upstream"}'], ids=["html", "json"])
def test_a_passing_outage_is_waited_for(ask, peer, pauses, statuses, body):
    peer.faults = [(status, {}, body) for status in statuses]
    assert ask(peer.url) == 7
    assert len(pauses) == len(statuses) and pauses[-1] > 4 * pauses[0]


def test_a_lasting_status_is_reported_at_once(ask, peer, pauses):
    for status in (400, 401, 403, 404, 405, 413, 501, 505):
        peer.faults = [(status, {}, PAGE)]
        with pytest.raises(ThemisError, match=f"HTTP {status}"):
            ask(peer.url)
    assert pauses == []


def test_an_outage_that_stays_is_reported_in_the_gateway_s_words_without_the_key(ask, peer, pauses):
    peer.answer = lambda _: (523, {}, PAGE + b" for /key-12345")
    with pytest.raises(ThemisError, match=r"HTTP 523.*Origin is unreachable for") as error:
        ask(f"{peer.url}/key-12345")
    assert len(pauses) >= 8 and max(pauses) <= 5 and "12345" not in str(error.value)


def test_retry_after_is_followed_within_reason(ask, peer, pauses):
    wishes = "12", formatdate(time.time() + 86_400, usegmt=True), "9" * 400, "soon", "-5"
    peer.faults = [(429, {"Retry-After": wish}, b"") for wish in wishes]
    assert ask(peer.url) == 7
    assert [pause // 2 * 2 for pause in pauses] == [12, 30, 30, 0, 0]


@pytest.mark.parametrize(
    "fault",
    [
        (200, {"Content-Length": 99, "Connection": "close"}, b'{"count": 1}'),
        b"HTTP/1.1 200 OK\r\nConte",
        b'HTTP/1.0 200 OK\r\n\r\n{"count": 1',
        (200, {"Retry-After": 1}, PAGE),
    ],
)
def test_a_reply_that_is_cut_off_or_put_off_is_asked_for_again(ask, peer, fault):
    peer.faults = [fault]
    assert (ask(peer.url), len(peer.seen)) == (7, 2)


def test_a_compressed_reply_is_read(ask, peer):
    def compress(request):
        reply = json.dumps(answer(request)) + " " * 200_000
        return 200, {"Content-Encoding": "gzip"}, gzip.compress(reply.encode())

    peer.answer = compress
    assert ask(peer.url) == 7


def test_no_redirect_is_followed(ask, peer):
    with http_server() as elsewhere:
        for status in (301, 302, 303, 307, 308):
            peer.faults = [(status, {"Location": elsewhere.url}, b"")]
            with pytest.raises(ThemisError, match=f"HTTP {status}.*se its final URL"):
                ask(peer.url)
    assert (len(peer.seen), elsewhere.seen) == (5, [])


@pytest.mark.parametrize("path", ["", "/", "/a%2Fb/themis", "/a%2Fb/themis/"])
def test_a_url_keeps_its_path_query_and_password(peer, path):
    url = f"http://ann:p%40ss@{peer.host}{path}?key=a%26b&c=/#part"
    Chain.connect(url)
    FacilitatorClient(url).listing_count()
    paths = path or "/", f"{path.rstrip('/')}/v1/listings"
    assert [seen.target for seen in peer.seen] == [f"{own}?key=a%26b&c=/" for own in paths]
    passwords = {base64.b64decode(seen.headers["Authorization"].split()[1]) for seen in peer.seen}
    assert passwords == {b"ann:p@ss"}


def test_a_node_gets_its_balancer_s_cookie_back(peer):
    peer.faults = [(503, {"Set-Cookie": "node=2"}, b"")]
    Chain.connect(peer.url)
    assert [seen.headers["Cookie"] for seen in peer.seen] == [None, "node=2"]


def test_a_password_beyond_latin_1_is_sent_as_utf_8(ask, peer):
    assert ask(f"http://ann:%E2%82%AC@{peer.host}") == 7
    assert base64.b64decode(peer.seen[0].headers["Authorization"].split()[1]) == "ann:€".encode()


def test_a_service_s_refusal_keeps_the_words_of_its_path_but_no_key(peer):
    refusal = {"error": "StateError", "message": "Ask the facilitator, key-12345.", "revert": ""}
    peer.faults = [(409, {}, json.dumps(refusal).encode())]
    with pytest.raises(ThemisError, match=r"Ask the facilitator, \.{4}"):
        FacilitatorClient(f"{peer.url}/facilitator/key-12345").listing_count()
