"""A chain behind a URL: the caller's own, else Anvil, else the embedded one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from themis_client.common.nesting import load_json
from themis_client.dev.chains.anvil import anvil, find_anvil
from themis_client.errors import ChainError, ThemisError
from themis_client.services.http.guards import BodyLimit
from themis_client.services.http.server import listening

_MAX_REQUEST_BYTES = 8 * 2**20


@contextmanager
def development_node(url: str | None) -> Iterator[tuple[str, str]]:
    """Yields the URL, and what kind of node it is."""
    if url is not None:
        yield url, "external"
    elif _has_anvil():
        with anvil() as node:
            yield node.url, "anvil"
    else:
        with serve_embedded() as own:
            yield own, "embedded"


@contextmanager
def serve_embedded() -> Iterator[str]:
    from themis_client.dev.chains.embedded import EmbeddedProvider

    provider = EmbeddedProvider()

    def answer(call: Any) -> dict[str, Any]:
        if not isinstance(call, dict) or not isinstance(call.get("method"), str):
            return _error(None, -32600, "invalid request")
        try:
            reply = provider.make_request(call["method"], call.get("params") or [])
        except (AttributeError, LookupError, OverflowError, ThemisError, TypeError, ValueError):
            return _error(call.get("id"), -32602, "invalid params")
        return {**reply, "id": call.get("id")}

    def answer_all(body: bytes) -> Any:
        try:
            calls = load_json(body)
        except (RecursionError, ValueError):
            return _error(None, -32700, "parse error")
        return list(map(answer, calls)) if calls and isinstance(calls, list) else answer(calls)

    async def rpc(request: Request) -> JSONResponse:
        return JSONResponse(await run_in_threadpool(answer_all, await request.body()))

    app = Starlette(routes=[Route("/", rpc, methods=["POST"])])
    app.add_middleware(BodyLimit, max_bytes=_MAX_REQUEST_BYTES, by_route={})
    with listening(app) as url:
        yield url


def _has_anvil() -> bool:
    try:
        return bool(find_anvil())
    except ChainError:
        return False


def _error(request_id: object, code: int, message: str) -> dict[str, Any]:
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": message}}
