"""An application on a port, served from a thread."""

import logging
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from themis_client.errors import ServiceError
from themis_client.services.http.guards import RequestLimit
from themis_client.services.http.origins import allow_origins

LOOPBACK = "127.0.0.1"
# Bounds the memory that bodies on their way in can take.
_MAX_REQUESTS = 1_000
_GRACE_SECONDS = 5


@contextmanager
def listening(
    app: ASGIApp, host: str = LOOPBACK, port: int = 0, origins: Sequence[str] = ()
) -> Iterator[str]:
    """Yields the URL. Port 0 takes a free one. `origins` come from `read_origins`."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=_MAX_REQUESTS)
    except OSError as error:
        raise ServiceError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another."
        ) from None
    # Connections inherit it. Without it each reply waits for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        # Not uvicorn's own limit, whose refusal no page could read.
        allow_origins(RequestLimit(app, _MAX_REQUESTS), origins),
        # An access log would tie network addresses to claims.
        access_log=False,
        log_config=None,
        log_level=logging.ERROR,
        proxy_headers=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    with listener:
        name = f"[{host}]" if ":" in host else host
        url = f"http://{name}:{listener.getsockname()[1]}"
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise ServiceError("The HTTP server did not start. See the log above.")
            yield url
        finally:
            server.should_exit = True
            thread.join(2 * _GRACE_SECONDS)
