"""An operator on a chain that stalls, lags, reorganises and grows old."""

import threading

import pytest

from support.ageing import YEAR, block_of
from support.campaigns import UNIT, USERS, orders, unsent_claims
from support.faulty_node import SEND, Crash
from support.roles import accepted, new_claims, transactions_of
from support.waiting import until
from themis_client import Deployment, Facilitator, Keeper, Phase, Registry, errors
from themis_client.protocol.messages import Kind
from themis_client.roles.operator import operator as operator_module
from themis_client.roles.operator.state import store
from themis_client.services.daemons.driver import ChainDriver
from themis_client.services.daemons.tasks import Tasks


@pytest.fixture
def start(themis, faulty, database):
    """Starts the facilitator anew, on its database and the faulty node."""

    def started():
        (known,) = themis.deployment.registries
        deployment = Deployment([Registry(faulty.chain(), known.address, known.token)])
        return Facilitator(deployment, themis.accounts["facilitator"], database("facilitator"))

    return started


@pytest.mark.parametrize("restart", [False, True])
def test_a_stalled_chain_gets_each_claim_once(themis, faulty, start, restart):
    run, facilitator = themis.launch(orders(), USERS).advance_to(Phase.OPEN), start()
    sent, faulty.stalled = transactions_of(run.campaign.chain, facilitator.address), True
    for claim in unsent_claims(run):  # Each try would pack another batch.
        facilitator = start() if restart else facilitator
        facilitator.submit(claim)
        with pytest.raises(errors.PendingError):
            facilitator.flush()
    assert len(faulty.pool) == 1
    faulty.stalled = False
    assert (facilitator.flush(), facilitator.carried["claim"]) == (3, 3)
    assert transactions_of(run.campaign.chain, facilitator.address) == sent + 2
    assert list(accepted(run.campaign).values()) == [1] * 3
    assert not list(run.campaign.events(run.campaign.policy, "ClaimSkipped"))


def test_a_stalled_chain_gets_each_step_once(themis, faulty, start):
    run = themis.launch(orders(), USERS).advance_to(Phase.BILLING)
    chain, address = run.campaign.chain, themis.facilitator.address
    sent = transactions_of(chain, address)

    def stall(_, answer):
        faulty.stalled |= len(faulty.broadcasts) not in seen
        seen.add(len(faulty.broadcasts))
        return answer()

    seen, faulty.hooks[SEND] = set(), stall
    while run.wallets["u1"].balance() == 0:
        for _ in range(2):
            facilitator = start()
            try:
                facilitator.step(facilitator.deployment.campaign(run.campaign.address))
            except errors.PendingError:
                continue
        faulty.mine()
    # Two bills, the settlement and one release.
    assert (transactions_of(chain, address), faulty.pool) == (sent + 4, {})


def test_a_creation_that_a_crash_cut_short_makes_one_campaign(themis, faulty, start):
    run = themis.launch(orders())
    proposals = [
        a.propose(run.orders[n], themis.facilitator.address) for n, a in run.advertisers.items()
    ]

    def die(_, answer):
        faulty.hooks.clear()
        answer()
        raise Crash

    faulty.hooks[SEND] = die
    with pytest.raises(Crash):
        start().create(proposals, run.settings)
    (part,) = start().create(proposals, run.settings).parts
    assert [c.address for c in themis.deployment.campaigns()] == [
        run.campaign.address,
        part.campaign,
    ]


def test_a_shorter_chain_means_wait(themis, faulty, start, monkeypatch):
    run, facilitator = themis.launch(orders(), USERS).advance_to(Phase.OPEN), start()
    *old, new = unsent_claims(run)
    for claim in old:
        facilitator.submit(claim)
        facilitator.flush()
    facilitator.submit(new)
    faulty.lag, faulty.stalled, faulty.broadcasts = 2, True, []
    assert (facilitator.flush(), facilitator.waiting_count(), faulty.broadcasts) == (0, 1, [])
    monkeypatch.setattr(operator_module, "_BEHIND_SECONDS", 0)
    with pytest.raises(errors.ChainError, match="lacks blocks"):
        facilitator.flush()
    faulty.lag, faulty.stalled = 0, False
    assert (facilitator.flush(), run.campaign.claim_count()) == (1, 3)


def test_only_what_came_after_the_fork_is_queued_again(themis, view, database):
    run, (chain,) = themis.launch(orders(), USERS).advance_to(Phase.OPEN), themis.chains
    account = themis.accounts["facilitator"]
    facilitator = Facilitator(view.deployment(themis), account, database("facilitator"))
    for number, claim in enumerate(new_claims(run, 5)):
        if number == 3:
            fork = chain.snapshot()
        facilitator.submit(claim)
        facilitator.flush()
    chain.revert(fork)
    chain.mine(3)
    assert (facilitator.flush(), run.campaign.claim_count()) == (2, 5)


def test_old_messages_are_pruned_a_few_at_a_time_and_claims_stay(themis, database, monkeypatch):
    account = themis.accounts["facilitator"]
    themis.facilitator = Facilitator(themis.deployment, account, database("facilitator"))
    run, facilitator = themis.launch(orders(), USERS).advance_to(Phase.OPEN), themis.facilitator
    run.claim()
    run.collect()
    (registry,), db = themis.deployment.registries, facilitator._store._db
    monkeypatch.setattr(store, "_KEEP_SECONDS", -9)
    monkeypatch.setattr(store, "_CHUNK", 2)
    facilitator._prune_at.clear()
    facilitator.submit(*new_claims(run, 1))
    assert facilitator.send_round(registry) == 1
    kinds = "SELECT kind, count(*) FROM messages GROUP BY kind ORDER BY kind"
    assert db.execute(kinds) == [(Kind.CLAIM, 4), (Kind.PAYMENT_REQUEST, 1)]
    facilitator.send_round(registry)
    assert db.execute(kinds) == [(Kind.CLAIM, 4)]
    run.advance_to(Phase.SETTLED)
    assert db.execute("SELECT count(*) FROM rests_on") == db.execute(
        "SELECT count(*) FROM messages"
    )
    assert Kind.CLAIM not in dict(db.execute(kinds))


@pytest.mark.parametrize("max_range", [None, 2_048])
def test_a_restart_after_a_year_makes_a_handful_of_queries(themis, view, database, max_range):
    run = themis.launch(orders(), USERS).advance_to(Phase.OPEN)
    run.claim()
    run.wallets["u1"].collect(themis.relayer)  # The others never ask, so it is never complete.
    run.tally()
    themis.facilitator.post_bills(run.campaign)
    themis.keeper.settle(run.campaign)
    view.pause(YEAR)
    view.max_range = max_range
    for done, most in ((["release"], 5), ([], 2)):
        path = database("facilitator")
        restarted = Facilitator(view.deployment(themis), themis.accounts["facilitator"], path)
        with view.counting("eth_getLogs") as queries:
            assert restarted.step(restarted.deployment.campaign(run.campaign.address)) == done
        assert len(queries) <= most
    assert run.wallets["u1"].balance() == 113 * UNIT


def test_missing_logs_release_nothing_twice_and_skip_nothing(themis, view):
    run = themis.launch(orders(), USERS).advance_to(Phase.BILLING)
    themis.facilitator.post_bills(run.campaign)
    settled = themis.keeper.settle(run.campaign).block_number
    keeper = Keeper(themis.new_account())
    campaign = view.deployment(themis).campaign(run.campaign.address)
    for keeps in (lambda log: block_of(log) < settled, lambda log: block_of(log) >= settled):
        view.keeps = keeps
        with pytest.raises(errors.MissingLogsError):
            keeper.release(campaign)
    view.keeps = lambda log: block_of(log) <= settled
    assert (len(keeper.release(campaign)), keeper.release(campaign)) == (1, [])


def test_a_member_does_not_take_missing_deals_for_good_ones(themis, view):
    run = themis.launch(orders())
    run.register_pool()
    run.draw_pool()
    for member in run.members:
        member.deal(run.campaign)
    last = themis.keeper.advance_pool(run.campaign).block_number - 1
    view.keeps = lambda log: block_of(log) < last
    with pytest.raises(errors.MissingLogsError):
        run.members[0].dispute(view.deployment(themis).campaign(run.campaign.address))


def test_ended_campaigns_leave_room_for_a_live_one(themis, monkeypatch):
    old = [themis.launch(orders()[:1], sealed=False, issuer=None) for _ in range(9)]
    old[-1].pass_deadline("open_by")
    for run in old:
        themis.keeper.cancel(run.campaign)
    live, leave, stepped = themis.launch(orders()).campaign, threading.Event(), []

    def step(campaign):
        stepped.append(campaign)
        if campaign is not live:
            leave.wait(90)
        return []

    monkeypatch.setattr(themis.facilitator, "step", step)
    tasks = Tasks()
    ChainDriver(themis.facilitator, live.registry, tasks, 0, 0.02)
    try:
        until(lambda: stepped.count(live) > 3)
    finally:
        tasks.stop()
        leave.set()
    assert len(set(stepped)) <= 5
