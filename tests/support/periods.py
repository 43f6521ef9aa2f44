"""A programme on a chain whose clock the test moves, with the other roles played by hand."""

from themis_client import (
    Advertiser,
    AdvertiserLimits,
    CampaignSettings,
    Facilitator,
    Phase,
    PoolMember,
    Programme,
    Scenario,
)

DAY = 86_400
WEEK = 7 * DAY


class Period(Scenario):
    """The steps of a scenario, on a listing that the programme made."""

    def __init__(self, periods, listing):
        self.sandbox, self.listing, self.wallets = periods.sandbox, listing, {}
        self.campaigns = [c for c, _ in listing.resolve(self.sandbox.deployment)]
        names = [name for part in listing.parts for name in part.catalog.advertisers]
        self.advertisers = {name: periods.advertisers[name] for name in names}
        self.orders, self.schedule = periods.orders, self.campaign.terms.schedule
        self.members = [PoolMember(self.sandbox.new_account()) for _ in range(3)]

    def start(self, absent=()):
        """Everything up to the opening, which fails without all the deposits."""
        self.sandbox.issuer.publish_keys(self.campaign)
        for name in set(self.advertisers) - set(absent):
            limits = AdvertiserLimits(allow_pacing=True)
            self.advertisers[name].deposit(self.listing, self.orders[name], limits)
        self.register_pool()
        self.draw_pool()
        self.generate_pool_key()
        self.sandbox.keeper.step(self.campaign)
        return self

    def claim_for(self, *all_counts):
        for number, counts in enumerate(all_counts):
            self.wallets[number] = self.sandbox.new_wallet()
            self.wallets[number].record(counts)
        self.claim()
        self.collect()
        return self


class Periods:
    def __init__(self, sandbox, folder, orders, database):
        self.sandbox, self.orders, (self.chain,) = sandbox, orders, sandbox.chains
        self.database, self.folder = database, folder / "proposals"
        self.folder.mkdir()
        self.accounts = {name: sandbox.new_account(10**22) for name in orders}
        self.advertisers = {n: Advertiser(sandbox.deployment, a) for n, a in self.accounts.items()}
        small = {"min_claims": 2, "pool_size": 3, "threshold": 2}
        settings = CampaignSettings(issuer=sandbox.issuer.address, **small)
        self.programme = Programme(period=WEEK, proposals=self.folder, settings=settings)
        for name in orders:
            self.propose(name)
        self.restart()

    def propose(self, name, **options):
        advertiser, facilitator = self.advertisers[name], self.sandbox.facilitator.address
        advertiser.propose(self.orders[name], facilitator, **options).save(
            self.folder / f"{name}.json"
        )

    def restart(self, deployment=None):
        account = self.sandbox.accounts["facilitator"]
        facilitator = Facilitator(deployment or self.sandbox.deployment, account, self.database)
        self.facilitator = self.sandbox.facilitator = facilitator
        self.scheduler = facilitator.schedule(self.programme)

    def step(self):
        listing = self.scheduler.step()
        return listing and Period(self, listing)

    def next(self, last):
        """Travel to when the period after `last` is due, and have it created."""
        self.chain.advance_to(self.programme.creation_time(last.schedule.claim_by))
        return self.step()

    def open_campaigns(self):
        return [c for c in self.sandbox.deployment.campaigns() if c.phase() == Phase.OPEN]
