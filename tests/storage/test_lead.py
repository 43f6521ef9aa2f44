"""One replica sends at a time, and one that has lost its place stops wherever it is."""

import math
from contextlib import ExitStack

import httpx
import pytest

from support.ageing import YEAR
from support.campaigns import USERS, orders, unsent_claims
from support.faulty_node import SEND
from support.network import POLL, connect, in_background
from support.periods import Periods
from support.roles import accepted, transactions_of
from support.waiting import until
from themis_client import (
    Deployment,
    Facilitator,
    Issuer,
    Lead,
    Phase,
    Registry,
    ServiceSettings,
    errors,
    serve_issuer,
    serve_operator,
)
from themis_client.services.daemons.driver import ChainDriver
from themis_client.services.daemons.tasks import Tasks
from themis_client.storage.database import Database
from themis_client.storage.schemas import ISSUER


def sends(lead):
    return bool(lead.run(lambda: True))


@pytest.fixture
def replicas(themis, faulty, database):
    """Two facilitators on one database, each with its own connection to the faulty node."""

    def start():
        (known,) = themis.deployment.registries
        deployment = Deployment([Registry(faulty.chain(), known.address, known.token)])
        return Facilitator(deployment, themis.accounts["facilitator"], database("facilitator"))

    return start(), start()


def test_a_lead_excludes_those_of_its_account_that_share_a_chain(database):
    def lead(account, *chains):
        return Lead(Database(database("issuer"), ISSUER), account, chains)

    first = lead("a", 1, 2)
    others = [lead("a", 1, 2), lead("a", 2, 3), lead("a", 3), lead("b", 1, 2)]
    with first.kept(), others[1].kept():
        assert sends(first)
        assert list(map(sends, others)) == [False, False, True, True]
    assert list(map(sends, others)) == [True] * 4


def test_work_of_an_earlier_term_stays_stopped_when_the_lead_comes_back(database):
    db = Database(database("issuer"), ISSUER)
    first, second = Lead(db, "a", [1]), Lead(Database(database("issuer"), ISSUER), "a", [1])
    with first.turn():
        with first.kept():  # A service stops, and leaves this turn behind.
            pass
        assert sends(second) and in_background(sends, first).result(60)
        with pytest.raises(errors.StorageError, match="taken over"):
            db.execute("DELETE FROM tickets")


def test_either_takes_claims_and_only_the_sender_sends(themis, replicas):
    run, (first, second) = themis.launch(orders(), USERS).advance_to(Phase.OPEN), replicas
    with first.lead.kept():
        assert first.flush() == 0
        for claim in unsent_claims(run):
            assert second.submit(claim) == first.submit(claim) != b""
        assert (second.flush(), run.campaign.claim_count()) == (0, 0)
        assert (first.flush(), second.waiting_count()) == (3, 0)


@pytest.mark.parametrize("moment", ["before it is written down", "before it is sent again"])
def test_a_sender_that_lost_its_place_in_the_middle_of_a_batch(themis, faulty, replicas, moment):
    run, (first, second) = themis.launch(orders(), USERS).advance_to(Phase.OPEN), replicas
    sent, broadcasts = transactions_of(run.campaign.chain, first.address), []
    for claim in unsent_claims(run):
        first.submit(claim)

    def take_over(_, answer):
        faulty.hooks.clear()
        first.lead._seat.leave()  # As when the server ends its session, unknown to it.
        assert second.flush() == 3
        broadcasts.extend(faulty.broadcasts)
        raise ConnectionResetError

    def lose(*_):
        # Its next look at the chain finds nothing, and so it would broadcast again.
        faulty.hooks = {"eth_maxPriorityFeePerGas": take_over}
        return {"error": {"code": -32000, "message": "txpool is full"}}

    is_early = moment == "before it is written down"
    faulty.hooks = {"eth_maxPriorityFeePerGas": take_over} if is_early else {SEND: lose}
    with pytest.raises(errors.StorageError, match="taken over"):
        first.flush()
    assert faulty.broadcasts == broadcasts != []
    assert (first.flush(), transactions_of(run.campaign.chain, first.address)) == (0, sent + 1)
    assert list(accepted(run.campaign).values()) == [1] * 3


def test_a_replica_that_does_not_send_notices_a_reorganisation(themis, replicas, monkeypatch):
    (first, second), (chain,), forgotten = replicas, themis.chains, []
    monkeypatch.setattr(second._pricing, "forget", lambda: forgotten.append(1))
    with first.lead.kept():
        first.flush()
        second.flush()
        forgotten.clear()
        fork = chain.snapshot()
        themis.mint(first.address, 1)
        second.flush()
        assert not forgotten
        chain.revert(fork)
        chain.mine(2)
        second.flush()
    assert forgotten


def count_turns(role, monkeypatch):
    turns, run = [], role.lead.run
    monkeypatch.setattr(role.lead, "run", lambda work: turns.append(run(work)) or turns[-1])
    return turns


def test_only_the_sender_takes_a_campaigns_steps(themis, anvil_node, database, monkeypatch):
    run, account = themis.launch(orders(), USERS), themis.accounts["facilitator"]
    run.advance_to(Phase.OPEN).claim()
    run.tally()
    first, second = (
        Facilitator(connect(themis, [anvil_node.url]), account, database("facilitator"))
        for _ in range(2)
    )
    first.add_listing(run.listing)
    tasks, turns, wallet = Tasks(), count_turns(second, monkeypatch), run.wallets["u1"]
    with ExitStack() as stack:
        stack.enter_context(second.lead.kept())
        stack.callback(tasks.stop)
        with first.lead.turn():
            driver = ChainDriver(second, *second.deployment.registries, tasks, 0, 0.02)
            until(lambda: len(turns) > 1)
            assert not run.campaign.account(0).billed
        until(lambda: run.campaign.phase() == Phase.SETTLED)

        # A campaign that has retired wakes for a request that another replica has taken.
        themis.travel(YEAR)
        until(lambda: driver._watches[run.campaign.address].due == math.inf)
        wallet.collect(first)
        until(wallet.balance)


def test_only_the_sender_runs_the_programme(themis, database, tmp_path, monkeypatch):
    periods = Periods(themis, tmp_path, {"teas": orders()[:1]}, database("facilitator"))
    first = periods.facilitator
    periods.restart()
    second, settings = periods.facilitator, ServiceSettings(workers=1, poll_interval=POLL)
    turns = count_turns(second, monkeypatch)
    with ExitStack() as stack:
        with first.lead.turn():
            stack.enter_context(serve_operator(second, settings, programme=periods.programme))
            until(lambda: len(turns) > 1)
            assert themis.deployment.campaigns() == []
        until(first.listings)


def test_only_the_sender_publishes_ticket_keys(themis, anvil_node, database, monkeypatch):
    account, system = themis.accounts["issuer"], connect(themis, [anvil_node.url])
    first, second = (Issuer(system, account, themis.codes, database("issuer")) for _ in range(2))
    monkeypatch.setattr(themis.issuer, "publish_keys", lambda _: False)
    campaign, turns = themis.launch(orders()).campaign, count_turns(second, monkeypatch)
    with ExitStack() as stack:
        with first.lead.turn():
            url = stack.enter_context(serve_issuer(second, poll_interval=POLL))
            until(lambda: len(turns) > 1)
            assert "themis_sender 0" in httpx.get(f"{url}/metrics").text
            assert not campaign.policy.has_ticket_keys()
        until(campaign.policy.has_ticket_keys)
        assert "themis_sender 1" in httpx.get(f"{url}/metrics").text
