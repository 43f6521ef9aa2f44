"""Loopback servers for the HTTP layer: a scripted peer, and the proxies that lead to one."""

import datetime
import ipaddress
import json
import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

# No resolver knows it, so only a proxy of ours can reach it.
NAME = "peer.invalid"


class Seen(NamedTuple):
    target: str
    headers: Message
    body: bytes
    client_port: int


def answer(request):
    """A reply that suits a node's client and a facilitator's alike."""
    if isinstance(request, list):
        return [answer(each) for each in request]
    result = next(iter(request.get("params") or ()), "0x7")
    return {"jsonrpc": "2.0", "id": request.get("id"), "result": result, "count": 7}


class _Peer(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_POST(self):
        if isinstance(reply := self._reply(self._note()), bytes):
            self.close_connection = True
            self.wfile.write(reply)
            return
        status, headers, body = reply
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def do_CONNECT(self):
        self._note()
        status = self.server.faults.pop(0)[0] if self.server.faults else 200
        self.send_response(status)
        self.end_headers()
        self.close_connection = True
        if status == 200:
            _relay(self.connection, self.server.upstream)

    def _note(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(Seen(self.path, self.headers, body, self.client_address[1]))
        return body

    def _reply(self, body):
        if self.server.faults:
            return self.server.faults.pop(0)
        reply = self.server.answer(json.loads(body or b"{}"))
        return reply if isinstance(reply, tuple) else (200, {}, json.dumps(reply).encode())

    def log_message(self, *_):
        pass


class _Socks(StreamRequestHandler):
    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        if self.server.faults:
            self.wfile.write(self.server.faults.pop(0))
            return
        self.wfile.write(b"\x05\x00")
        is_name = self.rfile.read(4)[3] == 3
        self.server.seen.append(self.rfile.read(self.rfile.read(1)[0] if is_name else 4))
        self.rfile.read(2)
        self.wfile.write(b"\x05\x00\x00\x01" + bytes(6))
        _relay(self.connection, self.server.upstream)


def _relay(client, port):
    with socket.create_connection(("127.0.0.1", port)) as upstream, suppress(OSError):
        while ready := select.select([client, upstream], [], [], 30)[0]:
            if not (data := ready[0].recv(65_536)):
                return
            (upstream if ready[0] is client else client).sendall(data)


@contextmanager
def _serving(handler, upstream, certificate=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.seen, server.faults, server.answer = [], [], answer
        server.upstream = upstream and upstream.server_port
        server.host = f"127.0.0.1:{server.server_port}"
        server.url = f"{'https' if certificate else 'http'}://{server.host}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def http_server(certificate=None, upstream=None):
    """It gives each of its `faults`, raw bytes or a status, headers and body; then its `answer`.

    As a proxy it answers plain requests itself, and leads every tunnel to `upstream`.
    """
    return _serving(_Peer, upstream, certificate)


def socks_proxy(upstream):
    """It leads every connection to `upstream`, and notes in `seen` which host was asked for."""
    return _serving(_Socks, upstream)


def write_certificate(path, *, name=NAME, address="127.0.0.1", days_left=1):
    """A self-signed certificate and its key, in one file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = x509.DNSName(name), x509.IPAddress(ipaddress.ip_address(address))
    start, end = (now + datetime.timedelta(days) for days in (-2, days_left))
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, start, end)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    private = key.private_bytes(pem, form, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + private)
    return path
