"""Limits that refuse a request before it costs anything."""

import asyncio
from collections.abc import Callable, Mapping
from typing import TypeVar

import anyio.to_thread
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from themis_client.errors import InputError, ServiceError
from themis_client.services.refusals import refusal

_R = TypeVar("_R")
_BODY_SECONDS = 30


class BusyError(ServiceError):
    """Becomes a 429."""

    def __init__(self) -> None:
        super().__init__("The service's queue is full. Repeat the request later.")


class RequestLimit:
    """Refuses a request, unread, while `size` others are open. Use it from one event loop."""

    def __init__(self, app: ASGIApp, size: int) -> None:
        self._app, self._size, self._open = app, size, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._open >= self._size:
            body = refusal(ServiceError, "The service has too many open requests. Try again later.")
            reply = JSONResponse(body, 503, {"Retry-After": "1", "Connection": "close"})
            return await reply(scope, receive, send)
        self._open += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._open -= 1


class BodyLimit:
    """Reads the whole body before the application sees it, declared length or not."""

    def __init__(self, app: ASGIApp, max_bytes: int, by_route: Mapping[str, int]) -> None:
        self._app, self._max_bytes, self._by_route = app, max_bytes, by_route

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        limit = self._by_route.get(scope["path"], self._max_bytes)
        status, problem = 413, f"A request takes at most {limit:,} bytes. Send less."
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                body = await self._read(scope, receive, limit)
        except TimeoutError:
            body, status, problem = None, 408, "The request came too slowly. Send it again."
        if body is None:
            reply = JSONResponse(refusal(InputError, problem), status)
            return await reply(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)

    async def _read(self, scope: Scope, receive: Receive, limit: int) -> bytes | None:
        if int(dict(scope["headers"]).get(b"content-length", 0)) > limit:
            return None
        body = bytearray()
        while True:
            message = await receive()
            body += message.get("body", b"")
            if len(body) > limit:
                return None
            if not message.get("more_body"):
                return bytes(body)


class Gate:
    """Runs up to `size` calls in threads and refuses any more. Use it from one event loop."""

    def __init__(self, size: int) -> None:
        self._size, self._running = size, 0
        self._threads = anyio.CapacityLimiter(size)

    async def run(self, work: Callable[[], _R]) -> _R:
        if self._running >= self._size:
            raise BusyError
        self._running += 1
        try:
            return await anyio.to_thread.run_sync(work, limiter=self._threads)
        finally:
            self._running -= 1
