"""What both services have: error replies, a health route and metrics."""

import binascii
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from importlib.metadata import version
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field, PlainValidator, WithJsonSchema
from starlette.exceptions import HTTPException

from themis_client.common.nesting import load_json
from themis_client.errors import DecodeError, ServiceError
from themis_client.services.daemons.tasks import Tasks, describe, log
from themis_client.services.http.guards import BodyLimit, BusyError
from themis_client.services.refusals import encode_error, refusal

Address = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{40}$")]
ChainId = Annotated[int, Field(strict=True, gt=0, lt=2**256)]


def _from_hex(value: object) -> bytes:
    if not isinstance(value, str):
        raise ValueError("not a string")
    return binascii.unhexlify(value)


HEX = r"^([0-9a-fA-F]{2})*$"
# For long fields, which it decodes in a fraction of the pattern's time.
Hex = Annotated[
    bytes, PlainValidator(_from_hex), WithJsonSchema({"type": "string", "pattern": HEX})
]


class Refusal(BaseModel):
    """Why the service did not take a request."""

    error: str = Field(description="The name of a class in `themis_client.errors`.")
    message: str
    revert: str = Field(description="The contract's error, if a contract refused.")


class NextStep(BaseModel):
    """Who must act next in a campaign, and by when."""

    chain_id: int
    campaign: str
    who: str
    action: str
    by: int | None = Field(description="The deadline, by the chain's clock.")
    warning: str = Field(description="What is at stake, once that is near. Otherwise empty.")


class Outlook(BaseModel):
    """What the service's campaigns wait for, and what its operator should know."""

    next: list[NextStep] = Field(default=[], description="What each campaign waits for.")
    warnings: list[str] = Field(default=[], description="Deadlines that are about to be missed.")


class Health(Outlook):
    """Whether the service's background work succeeds."""

    status: Literal["ok", "degraded"]
    address: str = Field(description="The account that the service acts as.")
    failing: list[str] = Field(description="Background tasks whose last attempt failed.")


class Readings(Collector):
    """Metrics that are read when they are asked for."""

    def __init__(self, read: Callable[[], Iterator[Metric]]) -> None:
        self._read = read

    def collect(self) -> Iterator[Metric]:
        return self._read()


def by_label(name: str, meaning: str, label: str, totals: Mapping[str, int]) -> Metric:
    metric = CounterMetricFamily(name, meaning, labels=[label])
    for value, total in dict(totals).items():
        metric.add_metric([value], total)
    return metric


def make_app(
    title: str,
    address: str,
    tasks: Tasks,
    metrics: CollectorRegistry,
    max_body: int,
    outlook: Callable[[], Outlook] = Outlook,
    larger_bodies: Mapping[str, int] | None = None,
) -> FastAPI:
    """`larger_bodies` has the routes that take more than `max_body` bytes, with their limits."""
    seconds = Histogram(
        "themis_request_seconds", "Time to answer.", ["route", "status"], registry=metrics
    )

    class Route(APIRoute):
        """A route that times its requests, and turns their errors into refusals."""

        def get_route_handler(self) -> Any:
            handle: Callable[[Request], Awaitable[Response]] = super().get_route_handler()

            async def answer(request: Request) -> Response:
                start = time.perf_counter()
                try:
                    reply = await handle(await _JsonRequest.read(request))
                except Exception as error:  # The server would log it whole, with what it quotes.
                    reply = _refuse(error)
                seconds.labels(self.path, reply.status_code).observe(time.perf_counter() - start)
                return reply

            return answer

    def task_metrics() -> Iterator[Metric]:
        yield CounterMetricFamily("themis_task_failures", "Failed attempts.", tasks.failures)
        yield GaugeMetricFamily("themis_tasks_failing", "Tasks that fail now.", len(tasks.failing))

    metrics.register(Readings(task_metrics))
    # The interactive pages would load scripts from elsewhere. /openapi.json is served.
    app = FastAPI(
        title=title,
        version=version("themis-client"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # Behind a proxy it cannot know its own address.
        responses={status: {"model": Refusal} for status in ("4XX", 503)},
    )
    app.router.route_class = Route
    app.add_middleware(BodyLimit, max_bytes=max_body, by_route=larger_bodies or {})

    @app.exception_handler(HTTPException)
    async def no_route(_: Request, error: HTTPException) -> Response:
        problem = f"The service answered HTTP {error.status_code} ({error.detail}). Check its URL."
        return JSONResponse(refusal(ServiceError, problem), error.status_code, error.headers)

    @app.head("/health", include_in_schema=False)
    @app.get("/health")
    async def health() -> Health:
        """Always 200: a service with one failing campaign or chain still serves the others."""
        failing, ahead = tasks.failing, outlook()
        status: Literal["ok", "degraded"] = "degraded" if failing or ahead.warnings else "ok"
        return Health(status=status, address=address, failing=failing, **dict(ahead))

    @app.get("/metrics", response_class=Response)
    def prometheus_metrics() -> Response:
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    return app


class _JsonRequest(Request):
    """Parsed before the framework gets it, whose own parser does not survive deep nesting."""

    _parsed: object = None

    @classmethod
    async def read(cls, request: Request) -> Request:
        own = cls(request.scope, request.receive)
        try:
            if body := await own.body():
                own._parsed = load_json(body)
        except (RecursionError, ValueError):
            raise DecodeError("The request is not valid JSON. See /openapi.json.") from None
        return own

    async def json(self) -> object:
        return self._parsed


def _refuse(error: Exception) -> Response:
    if isinstance(error, BusyError):
        return JSONResponse(refusal(BusyError, str(error)), 429, {"Retry-After": "1"})
    if isinstance(error, RequestValidationError):
        # Only the names of fields: the library's own reply would quote their values.
        names = sorted({str(problem["loc"][-1]) for problem in error.errors()})
        fields = ", ".join(name for name in names if name.isidentifier()) or "body"
        error = DecodeError(f"The request has no valid {fields}. See /openapi.json.")
    status, body = encode_error(error)
    if status >= 500:
        log.warning("A request failed: %s", describe(error))
    return JSONResponse(body, status, {"Retry-After": "30"} if status == 429 else None)
