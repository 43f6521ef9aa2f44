"""How `themis devnet advance` reaches the running devnet."""

import hmac
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from themis_client.errors import ServiceError, StateError
from themis_client.localnet.folder import Control, Folder
from themis_client.services.refusals import decode_error, refusal
from themis_client.services.server import listening
from themis_client.services.tasks import describe

_ADVANCE_SECONDS = 900


@contextmanager
def taking_orders(folder: Folder, advance: Callable[..., dict[str, Any]]) -> Iterator[None]:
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


def is_running(folder: Folder) -> bool:
    try:
        return bool(_ask(folder, "GET", 5) == {"running": True})
    except ServiceError:
        return False


def order_advance(folder: Folder, **options: int) -> Any:
    """It is never repeated, since a repeat would end one more phase."""
    return _ask(folder, "POST", _ADVANCE_SECONDS, **options)


def _ask(folder: Folder, method: str, timeout: float, **options: int) -> Any:
    absent = ServiceError(
        f"No devnet is running in {folder.path}. Start `themis devnet`, or pass its --dir."
    )
    if (control := folder.control()) is None:
        raise absent
    try:
        url, headers = f"{control.url}/advance", {"token": control.token}
        reply = httpx.request(method, url, params=options, headers=headers, timeout=timeout, trust_env=False)
        if reply.status_code == httpx.codes.CONFLICT:
            raise decode_error(reply.status_code, reply.content)
        return reply.raise_for_status().json()
    except (httpx.HTTPError, httpx.InvalidURL, ValueError):
        raise absent from None
