"""JSON-RPC straight to a web3 provider, with retries and with errors that never quote the URL.

Going past web3's middleware saves its cost on large calls, and leaves headers unvalidated, so
the long extra data of proof-of-authority chains needs no special case.
"""

import ast
import contextlib
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from themis_client.chain.transport.cache import ReadCache
from themis_client.chain.transport.forks import unshare_after_forks
from themis_client.chain.transport.request_ids import STRAY, RequestIds, is_stray
from themis_client.common import forks
from themis_client.common.nesting import load_json
from themis_client.common.retrying import Tries, asked_pause, may_pass
from themis_client.common.urls import host_of, private_parts, silence
from themis_client.errors import ChainError

if TYPE_CHECKING:
    from web3 import Web3

# A node tells these failures of a call only in words.
OUT_OF_GAS = re.compile(r"out ?of ?gas|gas required exceeds|\boog\b")
HALTED = re.compile(r"invalid ?(fe)?(opcode|instruction|jump)|evm error|not ?activated")
# Any other error may pass, so these only decide how soon one is reported.
_LASTING = re.compile(r"insufficient ?funds|missing trie node|pruned|historical state")
_LASTING_CODES = {-32700, -32601, -32602}
_THROTTLED = re.compile(r"rate.?limit|too many requests|request rate")
# These answer null for what the node does not have. From any other method null is a fault.
_LOOK_UPS = re.compile(r"eth_get(Block(By|Receipts)|Transaction(By|Receipt))")
_READS = re.compile(r"eth_(?!send)")
_SHARED = {
    "eth_blockNumber",
    "eth_call",
    "eth_getBlockByNumber",
    "eth_getLogs",
    "eth_getTransactionCount",
}
_HEX = re.compile(r"0x(?:[0-9a-fA-F]{2})*")
# In seconds, for one reply.
TIMEOUT = 60
_MAX_ERROR_BYTES = 65_536
_ids = RequestIds()


def to_int(value: str | int) -> int:
    return value if isinstance(value, int) else int(value, 16)


def to_bytes(value: str | bytes) -> bytes:
    return bytes.fromhex(value.removeprefix("0x")) if isinstance(value, str) else bytes(value)


class UnreachableError(ChainError):
    """No usable reply came. The node may or may not have acted on the request."""

    def __init__(self, message: str, detail: str = "") -> None:
        super().__init__(message)
        self.detail = detail


class RefusedError(ChainError):
    """The node answered with an error, which does not show that it ignored the request."""

    def __init__(self, message: str, reason: str = "", revert_data: bytes | None = None) -> None:
        super().__init__(message)
        self.detail, self.reason = reason, reason.lower()
        self.revert_data = revert_data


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


@dataclass(frozen=True)
class _Failure:
    """Why one try of a request failed.

    `answered` tells the node's own error from a fault on the way to it.
    """

    detail: str
    answered: bool = False
    lasting: bool = False
    throttled: bool = False
    revert_data: bytes | None = None
    pause: float = 0.0
    remedy: str = ""


class Rpc:
    """A thread-safe line to one node."""

    _turn = forks.lock()

    def __init__(self, web3: "Web3", attempts: int, backoff: float) -> None:
        from web3 import EthereumTesterProvider, HTTPProvider
        from web3.datastructures import NamedElementOnion
        from web3.providers import JSONBaseProvider

        provider: Any = web3.provider
        self._is_tester = isinstance(provider, EthereumTesterProvider)
        self._send, self._exchange = provider.make_request, getattr(provider, "exchange", None)
        self._has_ids = isinstance(provider, JSONBaseProvider)
        if self._has_ids:
            provider.request_counter = _ids
        if self._is_tester:  # It speaks JSON-RPC only through the middleware that it brings.
            self._send = provider.request_func(web3, NamedElementOnion([]))
        self._takes_turns = not isinstance(provider, HTTPProvider)
        if not self._exchange:
            unshare_after_forks(provider)
        # A chain in this process has no passing faults.
        self.is_local: bool = self._is_tester or getattr(provider, "is_local", False)
        self.attempts, self.backoff = attempts, backoff
        self._has_answered = False
        url = str(getattr(provider, "endpoint_uri", ""))
        self.label = f"The node at {host_of(url)}" if host_of(url) else "The node"
        self._private = private_parts(url)

    @forks.per_process
    def cache(self) -> ReadCache:
        return ReadCache(lambda tag: self._request("eth_getBlockByNumber", (tag, False)))

    def request(
        self, method: str, *params: Any, attempts: int | None = None, optional: bool = False
    ) -> Any:
        """Repeats the same request until it is answered, so it must be safe to repeat.

        The node's own errors are repeated too, unless they last or the method changes something.
        With `optional`, `attempts` limits only those: the caller can do without an answer.
        """
        ask = partial(self._request, method, params, attempts, optional)
        cache = self.cache.current() if method in _SHARED else None
        if cache is None:
            try:
                return ask()
            finally:
                self.cache.note_request(changes=not _READS.match(method))
        if method == "eth_blockNumber":
            return cache.head["number"]
        if method == "eth_getLogs":  # They are bulky, and `logs` shares them decoded.
            return ask()
        if method == "eth_getBlockByNumber" and params in cache.names:
            return cache.head
        return cache.once((method, repr(params)), ask)

    def _request(
        self,
        method: str,
        params: tuple[Any, ...],
        attempts: int | None = None,
        optional: bool = False,
    ) -> Any:
        refusals = attempts or self.attempts
        if self.is_local or not method.startswith("eth_") or method == "eth_sendRawTransaction":
            refusals = 1
        most = self.attempts if optional else attempts or self.attempts
        tries, failure = Tries(self, self.backoff, most), _Failure("it hangs")
        for _ in tries:
            failure = result = self._try(method, list(params), tries.timeout(TIMEOUT))
            if not isinstance(failure, _Failure):
                return result
            refusals -= failure.answered and not failure.throttled
            if failure.lasting or not refusals:
                break
            tries.asked = failure.pause
        if failure.answered and not failure.throttled:
            message = f"{self.label} refused {method}: {failure.detail}"
            raise RefusedError(message, failure.detail, failure.revert_data)
        raise UnreachableError(
            f"{self.label} did not answer {method} ({failure.detail}). "
            + (failure.remedy or "Check the RPC URL and that the node is running."),
            failure.detail,
        )

    def _try(self, method: str, params: list[Any], timeout: float) -> Any:
        """The result, or a _Failure."""
        _ids.drawn = ()
        forks.process()  # A fork that ran no hooks is noticed before the provider is used.
        try:
            if self._exchange:
                status, retry_after, body = self._exchange(method, params, timeout)
                if status >= 300:
                    return self._http_failure(status, retry_after, body)
                reply = load_json(body)
            else:
                with self._turn if self._takes_turns else contextlib.nullcontext():
                    reply = self._send(method, params)
        except Exception as error:
            if self._is_tester:
                return self._refusal(_tester_error(error))
            if self.is_local:
                raise
            return self._fault(error)
        if not (isinstance(reply, dict) and ("result" in reply or reply.get("error"))):
            return _Failure("not a JSON-RPC reply")
        self._has_answered = True
        if self._has_ids and _ids.drawn and all(is_stray(reply, [own]) for own in _ids.drawn):
            return _Failure(STRAY)
        if reply.get("error"):
            return self._refusal(reply["error"])
        if reply["result"] is None and method.startswith("eth_") and not _LOOK_UPS.match(method):
            return _Failure("an empty result", answered=True)
        return reply["result"]

    def _refusal(self, error: object, prefix: str = "") -> _Failure:
        fields: dict[str, Any] = error if isinstance(error, dict) else {"message": error}
        detail, data = prefix + self._scrub(fields.get("message")), _revert_data(fields)
        reason, code = detail.lower(), fields.get("code")
        code = code if isinstance(code, int) else None
        throttled = data is None and (code == 429 or bool(_THROTTLED.search(reason)))
        lasting = code in _LASTING_CODES or any(
            words.search(reason) for words in (OUT_OF_GAS, HALTED, _LASTING)
        )
        return _Failure(
            detail, True, (lasting or data is not None) and not throttled, throttled, data
        )

    def _fault(self, error: Exception) -> _Failure:
        """Only the kind of error and the reply's body are kept: its own text holds the URL."""
        response = getattr(error, "response", None)
        status = getattr(response, "status_code", 0)
        if response is None or not status:
            cause, lasting, remedy = silence(error, has_answered=self._has_answered)
            return _Failure(cause, lasting=lasting, remedy=remedy)
        return self._http_failure(status, response.headers.get("Retry-After", ""), response.content)

    def _http_failure(self, status: int, retry_after: str, body: bytes) -> _Failure:
        body, prefix = body[:_MAX_ERROR_BYTES], f"HTTP {status}"
        if status < 400:
            return _Failure(f"{prefix}, a redirect", lasting=True, remedy="Use its final URL.")
        try:
            failure = self._refusal(load_json(body)["error"], f"{prefix}: ")
        except (LookupError, RecursionError, TypeError, ValueError):
            text = self._scrub(re.sub(r"<[^<>]*>", " ", body.decode(errors="replace")))
            failure = _Failure(f"{prefix}: {text}" if text else prefix)
        return replace(
            failure,
            lasting=not may_pass(status) or (status >= 500 and failure.lasting),
            throttled=failure.throttled or status == 429,
            pause=asked_pause(retry_after),
        )

    def _scrub(self, message: object) -> str:
        text = str(message)
        for part in self._private:
            text = text.replace(part, "...")
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:300]
