"""JSON-RPC straight to a web3 provider, with retries and with errors that never quote the URL.

Going past web3's middleware saves its cost on large calls, and leaves headers unvalidated, so
the long extra data of proof-of-authority chains needs no special case.
"""

import ast
import contextlib
import random
import re
import threading
import time
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from themis_client.errors import ChainError

if TYPE_CHECKING:
    from web3 import Web3

_THROTTLED = re.compile(r"rate.?limit|too many requests|request rate", re.IGNORECASE)
_HEX = re.compile(r"0x(?:[0-9a-fA-F]{2})*")
_LONGEST_PAUSE = 5.0


def to_int(value: str | int) -> int:
    return value if isinstance(value, int) else int(value, 16)


def to_bytes(value: str | bytes) -> bytes:
    return bytes.fromhex(value.removeprefix("0x")) if isinstance(value, str) else bytes(value)


class UnreachableError(ChainError):
    """No usable reply came. The node may or may not have acted on the request."""


class RefusedError(ChainError):
    """The node answered with an error."""

    def __init__(
        self,
        message: str,
        reason: str = "",
        revert_data: bytes | None = None,
        *,
        repeated: bool = False,
    ) -> None:
        super().__init__(message)
        self.reason = reason.lower()
        self.revert_data = revert_data
        # An earlier copy of the request may have arrived, and be the cause of this refusal.
        self.repeated = repeated


def _revert_data(error: dict[str, Any]) -> bytes | None:
    """The bytes that a contract reverted with, or None when the error is of another kind."""
    data = error.get("data")
    if isinstance(data, dict):
        data = data.get("data")
    if error.get("code") != 3 and "revert" not in f"{error.get('message')} {data}".lower():
        return None
    found = _HEX.search(data) if isinstance(data, str) else None
    return to_bytes(found[0]) if found else b""


def _tester_error(error: Exception) -> dict[str, Any]:
    """web3's own eth-tester provider raises its errors, with revert data as Python source."""
    text = str(error)
    if type(error).__name__ not in ("TransactionFailed", "ContractPanicError"):
        return {"message": text}
    data = b""
    if found := re.search(r"""b(['"]).*\1""", text):
        with contextlib.suppress(SyntaxError, ValueError):
            data = ast.literal_eval(found[0])
    return {"code": 3, "message": text, "data": "0x" + data.hex()}


class Rpc:
    """A thread-safe line to one node."""

    def __init__(self, web3: "Web3", attempts: int, backoff: float) -> None:
        from web3 import EthereumTesterProvider, HTTPProvider
        from web3.datastructures import NamedElementOnion

        provider: Any = web3.provider
        self._is_tester = isinstance(provider, EthereumTesterProvider)
        self._send = provider.make_request
        if self._is_tester:  # It speaks JSON-RPC only through the middleware that it brings.
            self._send = provider.request_func(web3, NamedElementOnion([]))
        self._lock = (
            contextlib.nullcontext() if isinstance(provider, HTTPProvider) else threading.Lock()
        )
        self._provider_retries = bool(getattr(provider, "exception_retry_configuration", None))
        self._attempts, self._backoff = attempts, backoff
        self._has_answered = False
        url = urlsplit(str(getattr(provider, "endpoint_uri", "")))
        self.label = f"The node at {url.netloc.rpartition('@')[2]}" if url.netloc else "The node"
        parts = [url.username, url.password, *re.split(r"[/&=]", f"{url.path}/{url.query}")]
        self._private = [part for part in parts if part and len(part) >= 6]

    def request(self, method: str, *params: Any, attempts: int | None = None) -> Any:
        """Repeats the same request until it is answered, so it must be safe to repeat."""
        repeated = self._provider_retries
        attempts = attempts or self._attempts
        for attempt in range(attempts):
            pause = min(self._backoff * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.5, 1)
            try:
                reply = self._exchange(method, list(params))
            except (OSError, ValueError) as error:  # The errors of `requests` are OSErrors.
                # Only the kind of failure is kept: the text of these errors holds the URL.
                response = getattr(error, "response", None)
                status = getattr(response, "status_code", 0)
                problem = f"HTTP {status}" if status else type(error).__name__
                if status == 429 and response is not None:
                    asked = response.headers.get("Retry-After", "")
                    pause = max(pause, min(int(asked), 30) if asked.isdecimal() else 0)
                elif 400 <= status < 500 and status != 408:
                    break
                elif not self._has_answered and re.search("refused|resolve", str(error)):
                    problem = "no connection"
                    break
                else:
                    repeated = True
            else:
                self._has_answered = True
                failure = reply.get("error")
                if not failure:
                    return reply["result"]
                failure = failure if isinstance(failure, dict) else {"message": failure}
                reason, data = self._scrub(failure.get("message")), _revert_data(failure)
                if data is not None or not (
                    failure.get("code") == 429 or _THROTTLED.search(reason)
                ):
                    message = f"{self.label} refused {method}: {reason}"
                    raise RefusedError(message, reason, data, repeated=repeated)
                problem = "rate limited"
            if attempt + 1 < attempts:
                time.sleep(pause)
        raise UnreachableError(
            f"{self.label} did not answer {method} ({problem}). "
            "Check the RPC URL and that the node is running."
        )

    def _exchange(self, method: str, params: list[Any]) -> dict[str, Any]:
        try:
            with self._lock:
                reply = self._send(method, params)
        except Exception as error:
            if not self._is_tester:
                raise
            return {"error": _tester_error(error)}
        if not (isinstance(reply, dict) and ("result" in reply or reply.get("error"))):
            raise ValueError("not a JSON-RPC reply")
        return reply

    def _scrub(self, message: object) -> str:
        text = str(message)
        for part in self._private:
            text = text.replace(part, "...")
        return "".join(c if c.isprintable() else " " for c in text[:300])
