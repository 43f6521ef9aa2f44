"""The service of a facilitator, or of a validator, which witnesses and stands in for one."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

from fastapi import FastAPI, Path, Response
from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from pydantic import BaseModel, Field

from themis_client.chain.abi import checksum
from themis_client.errors import InputError, NotYetError, StateError, UntrustedError
from themis_client.protocol.messages import Envelope, Kind
from themis_client.roles.operator.facilitator import Facilitator
from themis_client.roles.operator.listings import ServedListings
from themis_client.roles.operator.operator import Operator
from themis_client.roles.operator.programme.programme import Programme
from themis_client.roles.operator.state.allowances import RelayLimits
from themis_client.roles.operator.validator import Validator
from themis_client.services.daemons.driver import ChainDriver
from themis_client.services.daemons.failover import Failover
from themis_client.services.daemons.tasks import Tasks
from themis_client.services.http import witness
from themis_client.services.http.app import Address, ChainId, Hex, Readings, by_label, make_app
from themis_client.services.http.guards import BusyError, Gate
from themis_client.services.http.health import outlook, outlook_metrics, sender_metric
from themis_client.services.http.origins import read_origins
from themis_client.services.http.server import LOOPBACK, listening
from themis_client.services.refusals import MAX_MESSAGE_BYTES
from themis_client.services.workers import WorkerPool


@dataclass(frozen=True, kw_only=True)
class ServiceSettings:
    """The settings of a facilitator's or a validator's service.

    Times are in seconds. The limits hold for each chain and kind of message by itself.
    """

    workers: int = field(default_factory=lambda: min(os.cpu_count() or 1, 8))
    # How long a claim waits for others to fill its batch.
    linger: float = 2.0
    poll_interval: float = 1.0
    # Messages that are being verified, and messages that are stored and not yet on chain.
    max_pending: int = 64
    max_queue: int = 10_000
    # The gas that vault operations may cost on one chain, since they earn no fee.
    vault_gas_per_hour: int = 1_000_000_000
    # After so many, a ticket's claims, or its payment requests, are refused unchecked.
    max_false_proofs: int = 3
    # How long claims wait for silent witnesses before they go direct, if the deadline allows.
    witness_patience: float = 60.0

    def __post_init__(self) -> None:
        if min(self.workers, self.max_pending, self.max_queue) < 1:
            raise InputError("The service needs at least one worker, and limits of 1 or more.")
        if not (0 <= self.linger <= 3_600 and 0 < self.poll_interval <= 3_600):
            raise InputError("Linger and poll times are up to an hour; a poll time is not zero.")
        if not 0 <= self.witness_patience <= 86_400:
            raise InputError("The patience with witnesses is from zero to a day.")


class Message(BaseModel):
    """A wallet's message, for the service to relay to the chain."""

    kind: Kind
    chain_id: ChainId
    address: Address = Field(description="The vault for a join-split, otherwise the campaign.")
    payload: Hex


class Acknowledgement(BaseModel):
    """The message is verified and stored."""

    result: str = Field(description="A sealed, direct claim's aggregate and proof; else empty.")


class ListingCount(BaseModel):
    """Which listings the service has."""

    count: int = Field(description="Listings are numbered from 0, oldest first.")
    live: list[int] = Field(description="Those whose claim deadline has not passed.")
    newest: str = Field(description="The first campaign of the newest; empty if there is none.")


@contextmanager
def serve_operator(
    operator: Operator,
    settings: ServiceSettings | None = None,
    *,
    host: str = LOOPBACK,
    port: int = 0,
    programme: Programme | None = None,
    cors_origins: Iterable[str] = (),
) -> Iterator[str]:
    """Run the service in threads and worker processes for the length of the block.

    Yields its URL. A script must call this under `if __name__ == "__main__":`. With a `programme`,
    a facilitator also creates each of its periods. Browsers let the pages of `cors_origins`, such
    as `https://wallet.example`, call it.
    """
    origins = read_origins(cors_origins)
    if programme and not isinstance(operator, Facilitator):
        raise InputError("Only a facilitator runs a programme.")
    scheduler = (
        operator.schedule(programme) if programme and isinstance(operator, Facilitator) else None
    )
    settings = settings or ServiceSettings()
    with ExitStack() as stack:
        workers = stack.enter_context(WorkerPool(settings.workers))
        limits = RelayLimits(
            vault_gas_per_hour=settings.vault_gas_per_hour,
            max_false_proofs=settings.max_false_proofs,
        )
        meanwhile: dict[str, object] = {"limits": limits}
        if isinstance(operator, Facilitator):
            meanwhile |= {"witness_patience": settings.witness_patience, "fold_workers": workers}
        for name, value in meanwhile.items():
            stack.callback(setattr, operator, name, getattr(operator, name))
            setattr(operator, name, value)
        tasks, metrics = Tasks(), CollectorRegistry()
        stack.enter_context(operator.lead.kept())
        stack.callback(tasks.stop)
        metrics.register(Readings(partial(_read_metrics, operator, workers)))
        drivers = {
            registry.chain.chain_id: ChainDriver(
                operator, registry, tasks, settings.linger, settings.poll_interval
            )
            for registry in operator.deployment.registries
        }
        chains = [registry.chain for registry in operator.deployment.registries]
        Failover(
            operator.lead, chains, tasks, settings.poll_interval, operator.served_listings.note_time
        )
        for chain_id in drivers:
            read = partial(operator.served_listings.read_deadlines, chain_id)
            tasks.repeat(f"deadlines on chain {chain_id}", read, settings.poll_interval)
        metrics.register(
            Readings(partial(outlook_metrics, drivers, scheduler, operator.served_listings))
        )
        ahead = partial(outlook, drivers, scheduler, operator.served_listings)
        larger = (
            {witness.ROUTE: witness.MAX_REQUEST_BYTES} if isinstance(operator, Validator) else {}
        )
        app = make_app(
            "THEMIS facilitator", operator.address, tasks, metrics, MAX_MESSAGE_BYTES, ahead, larger
        )
        if isinstance(operator, Validator):
            witness.add_witness_route(app, operator, workers)
        _add_listing_routes(app, operator.served_listings)
        _add_message_route(app, operator, settings, workers, drivers)
        url = stack.enter_context(listening(app, host, port, origins))
        if scheduler:  # A period is of no use until its listing is served.
            step = partial(operator.lead.run, scheduler.step)
            tasks.repeat("the programme", step, settings.poll_interval)
        yield url


def _add_listing_routes(app: FastAPI, served: ServedListings) -> None:
    encoded: dict[int, bytes] = {}

    def reply(number: int) -> Response:
        if number not in encoded:
            if not 0 <= number < served.count():
                raise NotYetError("The service has no such listing yet. Ask again later.")
            if (found := served.readable().get(number)) is None:
                raise StateError(f"The service's listing {number} is damaged. Tell its operator.")
            encoded[number] = found.to_bytes()
        return Response(encoded[number], media_type="application/json")

    @app.get("/v1/listings")
    def count_listings() -> ListingCount:
        """It asks no node, so a listing leaves `live` a moment after its deadline."""
        listings = list(served.readable().values())
        return ListingCount(
            live=list(served.readable(live=True)),
            count=served.count(),
            newest=listings[-1].parts[0].campaign if listings else "",
        )

    @app.get("/v1/listings/latest")
    def latest_listing() -> Response:
        """The newest catalog, with the campaigns that it was split into."""
        return reply(served.count() - 1)

    @app.get("/v1/listings/{number}")
    def listing(number: Annotated[int, Path(ge=0)]) -> Response:
        return reply(number)


def _add_message_route(
    app: FastAPI,
    operator: Operator,
    settings: ServiceSettings,
    workers: Executor,
    drivers: dict[int, ChainDriver],
) -> None:
    # A flood of one kind, or a stalled node, leaves room for everything else.
    gates = {(chain, kind): Gate(settings.max_pending) for chain in drivers for kind in Kind}
    served: set[tuple[int, str]] = set()

    def take(envelope: Envelope) -> bytes:
        target = envelope.chain_id, envelope.address
        if envelope.kind != Kind.JOIN_SPLIT and target not in served:
            listings = operator.listings()
            served.update((p.chain_id, p.campaign) for each in listings for p in each.parts)
            if target not in served:  # It would pay the gas of other facilitators' campaigns.
                raise UntrustedError("This service does not serve that campaign. Use its own.")
        if operator.waiting_count(envelope.chain_id, envelope.kind) >= settings.max_queue:
            raise BusyError
        result = operator.submit(envelope, workers)
        drivers[envelope.chain_id].notify()
        return result

    @app.post("/v1/messages", status_code=202)
    async def submit(message: Message) -> Acknowledgement:
        """Verify a message, store it and relay it. Repeating a request is harmless."""
        if message.chain_id not in drivers:
            raise UntrustedError("This service is not on that chain. Check the deployment file.")
        address = checksum(message.address)
        envelope = Envelope(message.kind, message.chain_id, address, message.payload)
        result = await gates[message.chain_id, message.kind].run(partial(take, envelope))
        return Acknowledgement(result=result.hex())


def _read_metrics(operator: Operator, workers: WorkerPool) -> Iterator[Metric]:
    waiting = GaugeMetricFamily("themis_messages_waiting", "Stored, not sent.", labels=["kind"])
    for kind in Kind:
        waiting.add_metric([str(kind)], operator.waiting_count(kind=kind))
    yield waiting
    yield by_label("themis_messages_carried", "Put on chain.", "kind", operator.carried)
    yield by_label("themis_gas_used", "Gas of relayed messages.", "kind", operator.gas_used)
    yield sender_metric(operator.lead)
    yield CounterMetricFamily("themis_worker_restarts", "Pools replaced.", workers.restarts)
