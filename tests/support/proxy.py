"""A loopback JSON-RPC proxy that misbehaves the way hosted nodes do."""

import collections
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from themis_client.common.http import Endpoint


class RpcProxy:
    """Use as a context manager, and point the client at `url`. Settings can change at any time.

    `max_log_range` and `max_logs` cap eth_getLogs. Of each method's requests, every
    `throttle_every`-th gets a 429, and every `drop_every`-th reaches the node but loses its reply.
    `fail_next` queues single faults. `hooks[method](params, forward)` replaces a method: it
    returns {"result": ...} or {"error": ...}, and `forward()` asks the node.
    """

    def __init__(self, upstream, *, max_log_range=0, max_logs=0, throttle_every=0, drop_every=0):
        self.upstream, self._session = upstream, Endpoint(upstream, {})
        self.max_log_range, self.max_logs = max_log_range, max_logs
        self.throttle_every, self.drop_every = throttle_every, drop_every
        self.hooks = {}
        self.requests = collections.Counter()
        self.faults = collections.Counter()
        self._queued = collections.defaultdict(collections.deque)
        self._lock = threading.Lock()

    def fail_next(self, method, *faults):
        """Each is an HTTP status, one with a body, "drop" (the reply is lost) or "garbage"."""
        self._queued[method].extend(faults)

    def __enter__(self):
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status, body = proxy._answer(request)
                if status is not None:
                    self.send_response(status)
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _fault(self, method):
        with self._lock:
            self.requests[method] += 1
            count, fault = self.requests[method], None
            if self._queued[method]:
                fault = self._queued[method].popleft()
            elif self.throttle_every and count % self.throttle_every == 0:
                fault = 429
            elif self.drop_every and count % self.drop_every == 0:
                fault = "drop"
            if fault:
                self.faults[fault] += 1
            return fault

    def _answer(self, request):
        method, params = request["method"], request.get("params", [])
        fault = self._fault(method)
        if isinstance(fault, int):
            return fault, b"try later"
        if isinstance(fault, tuple):
            return fault
        if fault == "garbage":
            return 200, b"<html>"

        def forward():
            return self._session.post(self.upstream, json=request, timeout=60).json()

        if method in self.hooks:
            reply = self.hooks[method](params, forward)
        else:
            reply = self._capped_logs(params[0], forward) if method == "eth_getLogs" else forward()
        if fault == "drop":
            return None, b""
        return 200, json.dumps({"jsonrpc": "2.0", "id": request["id"], **reply}).encode()

    def _capped_logs(self, query, forward):
        ends = [query.get(end, "latest") for end in ("fromBlock", "toBlock")]
        too_wide = self.max_log_range and (
            not all(end.startswith("0x") for end in ends)
            or int(ends[1], 16) - int(ends[0], 16) >= self.max_log_range
        )
        if not too_wide:
            reply = forward()
            if not self.max_logs or len(reply.get("result", [])) <= self.max_logs:
                return reply
        self.faults["log cap"] += 1
        return {"error": {"code": -32000, "message": "ask for less"}}
