"""The issuer's service."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Literal

from prometheus_client import CollectorRegistry
from pydantic import BaseModel, Field

from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase
from themis_client.errors import InputError, UntrustedError
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.tickets import TicketRequest
from themis_client.roles.issuer.issuer import Issuer
from themis_client.services.daemons.failover import Failover
from themis_client.services.daemons.tasks import Tasks, log
from themis_client.services.http.app import HEX, Address, ChainId, Readings, make_app
from themis_client.services.http.guards import Gate
from themis_client.services.http.health import sender_metric
from themis_client.services.http.origins import read_origins
from themis_client.services.http.server import LOOPBACK, listening
from themis_client.services.refusals import MAX_CREDENTIAL_CHARACTERS, MAX_TICKET_REQUEST_BYTES


class BlindedTicket(BaseModel):
    """A request for a ticket."""

    chain_id: ChainId
    campaign: Address
    kind: Literal["claim", "pool"]
    blinded: str = Field(pattern=HEX, min_length=128, max_length=128)
    credential: str = Field(max_length=MAX_CREDENTIAL_CHARACTERS, repr=False)
    holder_token: str = Field(pattern=HEX, min_length=64, max_length=64, repr=False)


class BlindSignature(BaseModel):
    """The issuer's signature of the blinded point."""

    signature: str


class _KeyPublisher:
    """Finds each of a chain's campaigns once, and looks after those that name the issuer."""

    def __init__(self, issuer: Issuer, registry: Registry, tasks: Tasks) -> None:
        self._issuer, self._registry, self._tasks = issuer, registry, tasks
        self._last: tuple[int, bytes] | None = None
        self._cursor = 0
        self._addresses: dict[str, None] = {}

    def __call__(self) -> None:
        registry, chain = self._registry, self._registry.chain
        number = chain.confirmed_block()
        head = number, chain.block_hash(number)
        if self._last and head != self._last and chain.check_block(*self._last) == "replaced":
            self._last, self._cursor = None, 0
        if not self._last or number > self._last[0]:
            created, self._cursor = registry.campaigns_since(self._cursor, number)
            self._addresses |= dict.fromkeys(campaign.address for campaign in created)
            self._last = head
        for address in list(reversed(self._addresses)):  # After a restart, live ones go first.
            name = f"keys of campaign {address} on chain {chain.chain_id}"
            self._tasks.attempt(name, partial(self._publish, address, name))

    def _publish(self, address: str, name: str) -> None:
        campaign = self._registry.campaign(address)
        is_own = campaign.terms.issuer == self._issuer.address
        if is_own and campaign.phase() == Phase.SETUP and not campaign.cannot_open():
            try:
                if self._issuer.publish_keys(campaign):
                    log.info("%s: published", name)
                if not campaign.policy.has_ticket_keys(self._confirmed()):
                    return
            except UntrustedError as error:
                log.warning("%s", error)
        del self._addresses[address]

    def _confirmed(self) -> int:
        """The block whose loss makes `__call__` start over."""
        return self._last[0] if self._last else 0


@contextmanager
def serve_issuer(
    issuer: Issuer,
    *,
    host: str = LOOPBACK,
    port: int = 0,
    poll_interval: float = 1.0,
    max_pending: int = 64,
    cors_origins: Iterable[str] = (),
) -> Iterator[str]:
    """Run the service in threads for the length of the block. Yields its URL.

    Browsers let the pages of `cors_origins`, such as `https://wallet.example`, call it.
    """
    origins = read_origins(cors_origins)
    if not (0 < poll_interval <= 3_600 and max_pending >= 1):
        raise InputError("The poll time is above zero and up to an hour, and the limit 1 or more.")
    tasks, registries = Tasks(), issuer.deployment.registries
    gates = {registry.chain.chain_id: Gate(max_pending) for registry in registries}
    metrics = CollectorRegistry()
    metrics.register(Readings(lambda: iter([sender_metric(issuer.lead)])))
    app = make_app("THEMIS issuer", issuer.address, tasks, metrics, MAX_TICKET_REQUEST_BYTES)

    @app.post("/v1/tickets")
    async def sign(ticket: BlindedTicket) -> BlindSignature:
        """One ticket for each person, campaign and kind. A repeat gets the same answer."""
        if ticket.chain_id not in gates:
            raise UntrustedError("This service is not on that chain. Check the deployment file.")
        request = TicketRequest(
            chain_id=ticket.chain_id,
            campaign=ticket.campaign,
            kind=TicketKind[ticket.kind.upper()],
            blinded=bytes.fromhex(ticket.blinded),
            credential=ticket.credential,
            holder_token=bytes.fromhex(ticket.holder_token),
        )
        signature = await gates[ticket.chain_id].run(partial(issuer.sign, request))
        return BlindSignature(signature=signature.hex())

    with ExitStack() as stack:
        url = stack.enter_context(listening(app, host, port, origins))
        stack.enter_context(issuer.lead.kept())
        stack.callback(tasks.stop)
        Failover(issuer.lead, [registry.chain for registry in registries], tasks, poll_interval)
        for registry in registries:
            name = f"publishing on chain {registry.chain.chain_id}"
            publish = partial(issuer.lead.run, _KeyPublisher(issuer, registry, tasks))
            tasks.repeat(name, publish, poll_interval)
        yield url
