"""The clients against a service that misbehaves."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from themis_client import Envelope, FacilitatorClient, errors
from themis_client.common.nesting import load_json
from themis_client.protocol.messages import Kind
from themis_client.services.daemons.tasks import describe
from themis_client.services.refusals import decode_error, encode_error

ENVELOPE = Envelope(Kind.CLAIM, 1, "0x" + "11" * 20, b"claim")


@pytest.fixture
def service():
    """Answers with each of `replies` in turn, and then with the last. None loses the reply."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.seen.append((body, self.headers["Cookie"]))
            if reply := server.replies[min(len(server.seen), len(server.replies)) - 1]:
                self.send_response(reply[0])
                self.send_header("Set-Cookie", "user=1")
                self.end_headers()
                self.wfile.write(reply[1])

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_same_request_is_repeated_and_carries_no_cookie(service):
    service.replies = [None, (429, b""), (503, b""), (202, b'{"result": "beef"}')]
    assert FacilitatorClient(service.url).submit(ENVELOPE) == b"\xbe\xef"
    assert service.seen == [(service.seen[0][0], None)] * 4


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((429, b""), "busy"),
        ((200, b"<html>"), "does not speak"),
        ((200, b'{"result": 5}'), "does not speak"),
        ((200, b"[" * 60_000), "does not speak"),
        ((200, bytes(70_000)), "too long"),
        ((302, b""), "HTTP 302"),
        ((403, b"<h1>Blocked in\n your region</h1>"), "HTTP 403 .Blocked in your region"),
        ((503, b"down for repairs"), "busy.*down for repairs"),
        ((400, b'{"error": "SystemExit", "message": "a\\u001b[2J", "revert": ""}'), r"^a \[2J$"),
    ],
)
def test_a_useless_reply_is_a_service_error(service, reply, message):
    service.replies = [reply]
    timeout = 1 if message.startswith("busy") else 60
    with pytest.raises(errors.ServiceError, match=message):
        FacilitatorClient(service.url, timeout=timeout).submit(ENVELOPE)


@pytest.mark.parametrize("inside", [False, True])
def test_a_deeply_nested_listing_does_not_end_the_process(service, inside):
    nested = "[" * 500_000
    part = {"chain_id": 1, "campaign": ENVELOPE.address, "catalog": nested}
    listing = json.dumps({"format": "themis-listing", "version": 1, "parts": [part]})
    service.replies = [(200, (listing if inside else nested).encode())]
    with pytest.raises(errors.DecodeError):
        FacilitatorClient(service.url).listing()


def test_threads_that_share_a_client_each_send_their_own_message(service):
    service.replies, client = [(202, b'{"result": ""}')], FacilitatorClient(service.url)
    payloads = [bytes([i]) * i for i in range(12)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(client.submit, (replace(ENVELOPE, payload=p) for p in payloads)))
    sent = sorted((json.loads(body) for body, _ in service.seen), key=lambda m: m["payload"])
    fields = {"kind": "claim", "chain_id": 1, "address": ENVELOPE.address}
    assert sent == [fields | {"payload": payload.hex()} for payload in payloads]


def test_brackets_in_text_are_not_nesting():
    document = ['\\"' + "[" * 100, {"{" * 100: "\\"}, [[]] * 100]
    assert load_json(json.dumps(document).encode()) == document


def test_a_wrong_url_is_refused_without_being_quoted():
    for url in ("", "127.0.0.1:1", "ftp://127.0.0.1", "http://"):
        with pytest.raises(errors.InputError):
            FacilitatorClient(url)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        client = FacilitatorClient(f"http://name:hidden@127.0.0.1:{closed.getsockname()[1]}/hidden")
        with pytest.raises(errors.ServiceError, match="cannot be reached") as error:
            client.listing()
    assert "hidden" not in str(error.value)
    assert "127.0.0.1" not in describe(error.value)


@pytest.mark.parametrize("kind", [k for k in vars(errors).values() if isinstance(k, type)])
def test_errors_keep_their_class_unless_they_are_about_the_service(kind):
    status, body = encode_error(kind("detail"))
    decoded = decode_error(status, json.dumps(body).encode())
    general = errors.ThemisError, errors.ChainError, errors.ServiceError
    if kind in general or issubclass(kind, errors.StorageError):
        assert (status, type(decoded)) == (503, errors.ServiceError)
        assert "detail" not in str(decoded)
    else:
        assert (type(decoded), str(decoded)) == (kind, "detail")
