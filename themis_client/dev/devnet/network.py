"""Deploying, starting every role, and writing down what a newcomer needs to reach them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial

from themis_client.common.proxies import loopback_exemption
from themis_client.common.saving import save
from themis_client.contracts.deployment import ChainEntry, write_entries
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.devnet.director import Director
from themis_client.dev.devnet.folder import DevnetFiles
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.planning.plan import Order
from themis_client.protocol.settings import CampaignSettings
from themis_client.report.collect import write_period
from themis_client.roles.advertiser.advertiser import Advertiser
from themis_client.roles.operator.facilitator import Facilitator
from themis_client.roles.operator.programme.programme import Programme
from themis_client.roles.pool_member import PoolMember
from themis_client.services.clients import WitnessClient
from themis_client.services.daemons.standing_order import SpendingLimits, StandingOrder
from themis_client.services.http.issuer import serve_issuer
from themis_client.services.http.operator import ServiceSettings, serve_operator

_DAY = 86_400
_PERIOD = 14 * _DAY
_CODES = 100
_SPARE_TOKENS = 1_000_000 * 10**18
_POLL = 0.5


@dataclass(frozen=True)
class Network:
    """A running devnet: its clock, and the URLs of its services."""

    director: Director
    facilitator: str
    issuer: str
    validator: str


@contextmanager
def run_network(rpc_url: str, orders: Sequence[Order], folder: DevnetFiles) -> Iterator[Network]:
    """The services run in threads. The caller calls the director's `tick` on a timer."""
    chain = DevelopmentChain.connect(rpc_url)
    cast = Sandbox.deploy(chain)
    # On a file, so that `themis facilitator readmit` can reach it.
    cast.facilitator.close()
    cast.facilitator = Facilitator(cast.deployment, cast.accounts["facilitator"], folder.database)
    (registry,) = cast.deployment.registries
    entry = ChainEntry(chain.chain_id, rpc_url, registry.address, registry.token, 0)
    write_entries(folder.deployment, [entry])
    # The next period's setup takes a day of the chain's time, and must leave time for the shares.
    settings = CampaignSettings(
        issuer=cast.issuer.address, lane="folded", pool_window=600, share_window=4 * _DAY
    )
    members = [(PoolMember(cast.new_account()), cast.new_code()) for _ in range(settings.pool_size)]
    names = dict.fromkeys(order.slot.advertiser for order in orders)
    advertisers = [
        _advertiser(cast, folder, number, [o for o in orders if o.slot.advertiser == name])
        for number, name in enumerate(names, 1)
    ]
    programme = Programme(period=_PERIOD, proposals=folder.proposals, settings=settings)
    service = ServiceSettings(workers=1, linger=0.5, poll_interval=_POLL)
    with ExitStack() as stack:
        stack.enter_context(closing(cast.facilitator))
        issuer = stack.enter_context(serve_issuer(cast.issuer, poll_interval=_POLL))
        validator = stack.enter_context(serve_operator(cast.validator, service))
        cast.facilitator.witnesses = [stack.enter_context(WitnessClient(validator))]
        facilitator = stack.enter_context(
            serve_operator(cast.facilitator, service, programme=programme)
        )
        network = Network(
            Director(cast, chain, members, advertisers, programme), facilitator, issuer, validator
        )
        _write_access(cast, folder, network)
        yield network


def _advertiser(
    cast: Sandbox, folder: DevnetFiles, number: int, orders: list[Order]
) -> StandingOrder:
    name = "-".join([str(number), *re.findall("[a-z0-9]+", orders[0].slot.advertiser.lower())])[:40]
    budget = sum(order.reward * order.impressions for order in orders)
    account = cast.new_account(_SPARE_TOKENS + 1_000 * budget)
    advertiser = Advertiser(cast.deployment, account)
    folder.write_key(f"advertiser-{number}", account.key)
    advertiser.propose(orders, cast.facilitator.address).save(folder.proposals / f"{name}.json")
    (reports := folder.reports / name).mkdir()
    write_report = partial(write_period, advertiser)
    spending = SpendingLimits(max_top_up=_SPARE_TOKENS + budget)
    return StandingOrder(
        advertiser, cast.facilitator, lambda: orders, reports, write_report, spending=spending
    )


def _write_access(cast: Sandbox, folder: DevnetFiles, network: Network) -> None:
    for role in ("validator", "facilitator", "issuer"):
        folder.write_key(role, cast.accounts[role].key)
    spare, codes = cast.new_account(_SPARE_TOKENS), cast.codes.create(_CODES)
    save(folder.codes, "".join(f"{code}\n" for code in codes).encode())
    folder.write_environment(
        {
            "THEMIS_DEVNET": folder.path,
            "THEMIS_DEPLOYMENT": folder.deployment,
            "THEMIS_FACILITATOR_URL": network.facilitator,
            "THEMIS_ISSUER_URL": network.issuer,
            "THEMIS_TRUSTED_ISSUERS": cast.issuer.address,
            "THEMIS_MIN_THRESHOLD": 2,
            "THEMIS_ENROLMENT_CODE": codes[0],
            "THEMIS_PRIVATE_KEY_FILE": folder.write_key("spare", spare.key),
            "FACILITATOR": cast.facilitator.address,
            "SPARE": spare.address,
            **loopback_exemption(),
        }
    )
