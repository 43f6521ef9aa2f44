"""How `themis devnet advance` reaches the running devnet."""

import hmac
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from themis_client.common.http import NO_REPLY, Endpoint
from themis_client.common.nesting import load_json
from themis_client.dev.devnet.folder import Control, DevnetFiles
from themis_client.errors import ServiceError, StateError
from themis_client.services.daemons.tasks import describe
from themis_client.services.http.server import listening
from themis_client.services.refusals import decode_error, refusal

_ADVANCE_SECONDS = 900
_MAX_REPLY_BYTES = 2**20


@contextmanager
def taking_orders(folder: DevnetFiles, advance: Callable[..., dict[str, Any]]) -> Iterator[None]:
    """`advance` gets the options of `order_advance`."""
    token = secrets.token_hex(16)

    def handle(request: Request) -> JSONResponse:
        if not hmac.compare_digest(request.headers.get("token", "").encode(), token.encode()):
            return JSONResponse({}, 403)
        try:
            if request.method != "POST":
                return JSONResponse({"running": True})
            return JSONResponse(advance(**{k: int(v) for k, v in request.query_params.items()}))
        except Exception as error:
            return JSONResponse(refusal(StateError, describe(error)), 409)

    with listening(Starlette(routes=[Route("/advance", handle, methods=["GET", "POST"])])) as url:
        folder.announce(own := Control(url, token))
        try:
            yield
        finally:
            if folder.control() == own:
                folder.announce(None)


def is_running(folder: DevnetFiles) -> bool:
    try:
        return bool(_ask(folder, None, 5) == {"running": True})
    except ServiceError:
        return False


def order_advance(folder: DevnetFiles, **options: int) -> Any:
    """It is never repeated, since a repeat would end one more phase."""
    return _ask(folder, b"", _ADVANCE_SECONDS, **options)


def _ask(folder: DevnetFiles, content: bytes | None, timeout: float, **options: int) -> Any:
    if control := folder.control():
        url, headers = f"{control.url}?{urlencode(options)}", {"token": control.token}
        with suppress(*NO_REPLY, ValueError), Endpoint(url, headers, direct=True) as devnet:
            reply = devnet.exchange("advance", content, timeout, _MAX_REPLY_BYTES)
            if reply.status == HTTPStatus.CONFLICT:
                raise decode_error(reply.status, reply.body)
            if reply.status == HTTPStatus.OK:
                return load_json(reply.body)
    raise ServiceError(
        f"No devnet is running in {folder.path}. Start `themis devnet`, or pass its --dir."
    )
