"""A campaign whose roles each have a connection of their own, and talk over HTTP."""

from concurrent.futures import Future
from contextlib import ExitStack
from threading import Thread

from support.roles import ORDERS, USERS
from support.waiting import until
from themis_client import (
    Advertiser,
    CampaignSettings,
    Chain,
    ClaimState,
    Deployment,
    Facilitator,
    FacilitatorClient,
    Issuer,
    IssuerClient,
    Keeper,
    Phase,
    PoolMember,
    PoolStage,
    Registry,
    Validator,
    Wallet,
)
from themis_client.services.daemons.membership import Membership
from themis_client.services.http.issuer import serve_issuer
from themis_client.services.http.operator import ServiceSettings, serve_operator

POLL = 0.1


def connect(sandbox, urls, **settings):
    settings = {"backoff": 0.005, "poll_interval": 0.05, "resend_after": 1, **settings}
    settings.setdefault("refusal_timeout", 1)
    pairs = zip(sandbox.deployment.registries, urls, strict=True)
    return Deployment(
        [Registry(Chain.connect(u, **settings), r.address, r.token) for r, u in pairs]
    )


def in_background(work, *arguments):
    """In a daemon thread, so that a failed test does not hang on it."""
    future = Future()

    def run():
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


class Network(ExitStack):
    """Only the test itself, through `sandbox`, reaches the nodes directly and moves their time."""

    def __init__(self, sandbox, urls, **chain_settings):
        super().__init__()
        self.sandbox = sandbox
        self.connect = lambda: connect(sandbox, urls, **chain_settings)

    def open_campaigns(self, **settings):
        sandbox = self.sandbox
        self.operator = Facilitator(self.connect(), sandbox.accounts["facilitator"])
        issuer = Issuer(self.connect(), sandbox.accounts["issuer"], sandbox.codes)
        self.operator.witnesses = [Validator(self.connect(), sandbox.accounts["validator"])]
        service = ServiceSettings(workers=1, linger=0, poll_interval=POLL)
        self.url = self.enter_context(serve_operator(self.operator, service))
        self.client = FacilitatorClient(self.url)
        self.issuer = IssuerClient(self.enter_context(serve_issuer(issuer, poll_interval=POLL)))
        self.advertisers = {
            Advertiser(self.connect(), sandbox.new_account(100 * 10**18)): orders
            for orders in (ORDERS[:2], ORDERS[2:])
        }
        proposals = [a.propose(own, self.operator.address) for a, own in self.advertisers.items()]
        small = {"min_claims": 2, "pool_size": 3, "threshold": 2}
        self.operator.create(
            proposals, CampaignSettings(issuer=issuer.address, **small, **settings)
        )
        self.listing = self.client.listing()
        self.campaigns = [campaign for campaign, _ in self.listing.resolve(sandbox.deployment)]
        self.members = [self._join(sandbox.new_account()) for _ in range(3)]
        self.all(lambda c: c.pool.read("registered") == 3)
        for advertiser, orders in self.advertisers.items():
            advertiser.deposit(self.listing, orders)
        self.travel(lambda c: c.terms.schedule.register_by)
        self.all(lambda c: c.pool_stage() == PoolStage.DISPUTING or self._mine_seed(c))
        self.travel(lambda c: c.pool.read("stageEnd"))
        self.all(lambda c: c.phase(c.chain.block_number() - self.depth) == Phase.OPEN)

    @property
    def depth(self):
        return self.operator.deployment.registries[0].chain.confirmations

    def new_wallets(self):
        self.wallets = {}
        for name, counts in USERS.items():
            wallet = Wallet.create(None, "", self.connect(), trust=self.sandbox.trust)
            wallet.record(counts)
            wallet.get_tickets(self.listing, self.issuer, self.sandbox.new_code())
            self.wallets[name] = wallet
        return self.wallets.values()

    def collect_until(self, state):
        for wallet in self.wallets.values():
            until(lambda w=wallet: {s.state for s in w.collect(self.client)} == {state})

    def finish(self):
        """Returns each user's balance, and the fees that the members withdrew."""
        self.collect_until(ClaimState.REQUESTED)
        self.travel(lambda c: c.terms.schedule.claim_by)
        self.collect_until(ClaimState.PAID)
        fees = sum(outcome.fee for member in self.members for outcome in member.result(90))
        return {name: wallet.balance() for name, wallet in self.wallets.items()}, fees

    def all(self, condition):
        until(lambda: all(map(condition, self.campaigns)))

    def travel(self, deadline):
        for campaign in self.campaigns:
            campaign.chain.advance_to(deadline(campaign) + 1)

    def _join(self, account):
        campaigns = [campaign for campaign, _ in self.listing.resolve(self.connect())]
        code = self.sandbox.new_code()
        membership = Membership(PoolMember(account), Keeper(account), self.issuer, code)
        return in_background(membership.run, campaigns, POLL)

    def _mine_seed(self, campaign):
        if campaign.pool_stage() == PoolStage.SEEDING:
            campaign.chain.mine()
