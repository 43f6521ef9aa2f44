"""Members and advertisers that follow, commands that pick their listing, and who must act next."""

import re
from functools import partial

import httpx
import pytest

from support.campaigns import UNIT, USERS, orders
from support.commands import error_of, invoke, key_of, result_of
from support.roles import write_deployment
from support.waiting import until
from themis_client import (
    Keeper,
    Listing,
    Phase,
    PoolMember,
    Registry,
    ServiceSettings,
    Wallet,
    duties,
    errors,
    serve_issuer,
    serve_operator,
)
from themis_client.roles.wallet.state import store
from themis_client.services.daemons.joining import follow_registries
from themis_client.services.daemons.membership import Membership
from themis_client.services.daemons.standing_order import SpendingLimits, StandingOrder
from themis_client.services.daemons.tasks import Tasks

TEA = ("tea", "view")
QUICK = ServiceSettings(workers=1, linger=0, poll_interval=0.05)


@pytest.fixture
def follower(periods, tmp_path):
    """One step of the tea shop's standing order, started anew. Returns the tasks that fail."""
    (tmp_path / "reports").mkdir()

    def step(facilitator=None, **spending):
        def report(_, stem):
            with stem.with_suffix(".html").open("x"):
                pass

        tasks = Tasks()
        StandingOrder(
            periods.advertisers["teas"],
            facilitator or periods.facilitator,
            lambda: periods.orders["teas"],
            tmp_path / "reports",
            report,
            spending=SpendingLimits(**spending),
        ).step(tasks)
        return tasks.failing

    return step


def teas_account(period):
    return period.campaign.account(period.advertisers["teas"].index(period.campaign))


def test_an_advertiser_follows_within_its_limits(periods, follower, themis, tmp_path, caplog):
    first = periods.step()
    assert (follower(), teas_account(first).deposited) == ([], False)
    themis.issuer.publish_keys(first.campaign)
    assert follower(max_total=280 * UNIT) and not teas_account(first).deposited
    assert (follower(), teas_account(first).deposited) == ([], True)

    # A second campaign for the same week gets no deposit.
    proposal = periods.advertisers["teas"].propose(
        periods.orders["teas"], themis.facilitator.address
    )
    (extra,) = periods.facilitator.create([proposal], periods.programme.settings).parts
    themis.issuer.publish_keys(extra := themis.deployment.campaign(extra.campaign))
    assert follower() and not extra.account(0).deposited
    assert "ends at nearly the same time" in caplog.text

    first.start().claim_for(*[{TEA: 15}] * 3)  # 45 views, for 40 that were ordered.
    first.tally()
    periods.facilitator.post_bills(first.campaign)

    class Down:
        def listings(self):
            raise errors.ServiceError("down")

    for _ in range(2):
        assert follower(Down()) == ["fetching listings"]
    assert teas_account(first).top_up == 28 * UNIT
    assert "above your limits" in caplog.text
    follower(max_top_up=100 * UNIT)
    assert teas_account(first).top_up == 35 * UNIT
    first.settle()
    assert (follower(), follower()) == ([], [])
    assert len(list((tmp_path / "reports").glob("*.html"))) == 1


@pytest.mark.parametrize("ending", [Phase.SETTLED, Phase.CANCELLED, Phase.FAILED])
def test_a_follower_gets_its_money_back(periods, follower, themis, ending):
    address = periods.accounts["teas"].address
    before, period = themis.token_balance(address), periods.step()
    period.start(absent=["maps"] * (ending == Phase.CANCELLED))
    if ending == Phase.CANCELLED:
        period.pass_deadline("open_by")
    else:
        period.claim_for({TEA: 2}, {}).wallets.clear()
        period.advance_to(ending).pass_complaint_window()
    assert follower() + follower() == []
    cost = {Phase.SETTLED: 14 * UNIT + 280 * UNIT * 3 // 100}.get(ending, 0)
    assert (period.campaign.phase(), before - themis.token_balance(address)) == (ending, cost)


def test_a_member_joins_what_the_registry_shows(themis):
    past = themis.launch(orders())
    past.pass_deadline("register_by")
    early, account = themis.launch(orders()).campaign, themis.new_account()
    member = PoolMember(account)
    memberships = {
        themis.issuer.address: Membership(member, Keeper(account), themis.issuer, themis.new_code())
    }
    with follow_registries(themis.deployment, memberships, 0.05) as tasks:
        foreign = themis.with_new_roles().launch(orders()).campaign
        late = themis.launch(orders()).campaign
        until(lambda: member.is_registered(early) and member.is_registered(late))
        assert tasks.failing == []
    assert not member.is_registered(foreign) and not member.is_registered(past.campaign)
    assert "either" in error_of("pool", "join", **key_of(account))


def test_a_nonce_from_the_next_block_hides_no_campaign(themis, monkeypatch):
    (registry,) = themis.deployment.registries
    chain, before = registry.chain, registry.chain.block_number()
    _, mark = registry.campaigns_since(0, before)
    campaign, reader = (
        themis.launch(orders()).campaign,
        Registry(chain, registry.address, registry.token),
    )
    ahead, true = [reader._nonce_at(chain.block_number())], reader._nonce_at
    monkeypatch.setattr(reader, "_nonce_at", lambda b, **_: ahead.pop() if ahead else true(b))
    found, mark = reader.campaigns_since(mark, before)
    assert found == []
    found, _ = reader.campaigns_since(mark, chain.block_number())
    assert [each.address for each in found] == [campaign.address]


def test_each_phase_says_who_must_act(themis):
    run = themis.launch(orders(10), USERS)
    c, schedule = run.campaign, run.campaign.terms.schedule

    def agenda():
        return [(d.who, d.action.split()[0], d.by, bool(d.warning)) for d in duties(c)]

    deposit = ("advertisers", "deposit", schedule.open_by, False)
    assert agenda() == [deposit, ("pool members", "register", schedule.register_by, False)]
    c.chain.advance_to(schedule.register_by - 11 * 3_600)
    assert agenda() == [deposit, ("pool members", "register", schedule.register_by, True)]
    run.deposit()
    run.register_pool()
    assert agenda() == [("pool members", "register", schedule.register_by, False)]
    run.draw_pool()
    assert agenda() == [("pool members", "deal", c.pool.stage_end(), False)]
    run.generate_pool_key()
    assert [duty[:3] for duty in agenda()] == [("anyone", "open", schedule.open_by)]
    run.open()
    c.chain.advance_to(schedule.claim_by - 3_600)
    assert agenda() == [("users", "claim", schedule.claim_by, True)]
    run.advance_to(Phase.TALLYING)
    assert agenda() == [("pool members", "post", schedule.shares_by, False)]
    run.tally()
    assert agenda() == [("facilitator", "post", schedule.settle_by, False)]
    themis.facilitator.post_bills(c)
    assert agenda() == [("advertisers", "top", schedule.top_up_by, False)]
    run.pass_deadline("top_up_by")
    assert agenda() == [("facilitator", "open", schedule.settle_by, False)]
    run.advance_to(Phase.FAILED)
    assert agenda() == [("users", "complain", c.fund.complain_by(), True)]
    run.pass_complaint_window()
    assert agenda() == [("anyone", "close", None, False)]
    themis.keeper.close_complaints(c)
    assert agenda() == []


def test_health_metrics_and_status_warn_that_no_member_has_joined(
    periods, themis, tmp_path, anvil_node
):
    with serve_operator(periods.facilitator, QUICK, programme=periods.programme) as url:

        def health():
            return httpx.get(f"{url}/health").json()

        (campaign,) = until(periods.facilitator.campaigns)
        themis.issuer.publish_keys(campaign)
        until(lambda: [step["who"] for step in health()["next"]] == ["advertisers", "pool members"])
        assert health()["status"] == "ok"
        periods.chain.advance_to(campaign.terms.schedule.register_by - 11 * 3_600)
        (warning,) = until(lambda: health()["warnings"])
        assert (health()["status"], "pool members must register" in warning) == ("degraded", True)
        metrics = httpx.get(f"{url}/metrics").text
    assert "themis_warnings 1.0" in metrics
    left = re.search(r'themis_deadline_seconds{.*who="pool members"} (\d+)', metrics)
    assert 10 * 3_600 < int(left[1]) <= 11 * 3_600
    path = write_deployment(tmp_path / "d.json", themis, anvil_node.url)
    assert "pool members must register" in invoke("status", "--deployment", path).stderr


def test_commands_pick_the_listing_in_which_their_step_is_due(
    periods, themis, tmp_path, anvil_node, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(store, "_SCRYPT_N", 2)
    write_deployment("deployment.json", themis, anvil_node.url)
    (tmp_path / "ads.csv").write_text(
        "ad,advertiser,event,reward,impressions\ntea,teas,view,0.007,40\n"
    )
    first = periods.step().start().claim_for({TEA: 1}, {})
    second = periods.next(first).start()
    third = (
        periods.facilitator.create(
            [
                periods.advertisers["teas"].propose(
                    periods.orders["teas"], themis.facilitator.address
                )
            ],
            periods.programme.settings,
        )
        .parts[0]
        .campaign
    )
    themis.issuer.publish_keys(themis.deployment.campaign(third))
    Wallet.create("wallet.db", "pass", themis.deployment).record({TEA: 20, ("tae", "view"): 1})

    with serve_operator(periods.facilitator, QUICK) as url, serve_issuer(themis.issuer) as issuer:
        env = {
            "THEMIS_FACILITATOR_URL": url,
            "THEMIS_ISSUER_URL": issuer,
            "THEMIS_WALLET_PASSPHRASE": "pass",
            "THEMIS_ENROLMENT_CODE": themis.new_code(),
            "THEMIS_TRUSTED_ISSUERS": themis.issuer.address,
            "THEMIS_MIN_THRESHOLD": "2",
            "THEMIS_MIN_CLAIMS": "2",
        }
        run = partial(result_of, **env, **key_of(periods.accounts["teas"]))

        def picked(key, *command):
            return run(*command)[key][0]["campaign"]

        listed = run("listings", "--save", "saved")["listings"]
        assert [row["campaigns"][0]["phase"] for row in listed] == ["open", "open", "setup"]
        assert Listing.load(listed[1]["file"]) == second.listing
        tickets = [picked("tickets", "wallet", "ticket") for _ in range(2)]
        assert tickets == [first.campaign.address, second.campaign.address]
        assert run("wallet", "preview")["taken"] == [{"ad": "tea", "event": "view", "count": 15}]
        assert [picked("claims", "wallet", "claim") for _ in range(2)] == [tickets[0]] * 2
        assert [row["count"] for row in run("wallet", "unclaimed")["unclaimed"]] == [1, 5]
        assert picked("claims", "wallet", "claim", "--listing", 1) == tickets[1]
        assert [notice["kind"] for notice in run("wallet", "sync")["notices"]] == ["unknown-ad"]
        (verified,) = run("advertiser", "verify", url, "ads.csv")["campaigns"]
        assert (verified["campaign"], verified["worst_case_bill"]) == (third, "1050")
        assert picked("campaigns", "advertiser", "verify", f"{url}#0", "ads.csv") == tickets[0]
        assert "no such listing" in error_of(
            "advertiser", "bill", f"{url}#7", **key_of(periods.accounts["teas"])
        )

        until(lambda: first.campaign.claim_count() == 3)
        first.pass_deadline("claim_by")
        for member in first.members:
            member.post_share(first.campaign)
        until(lambda: first.campaign.phase() == Phase.SETTLED)
        assert picked("campaigns", "advertiser", "bill", url) == tickets[0]
        assert run("advertiser", "report", url)["campaigns"][0]["address"] == tickets[0]
        assert run("advertiser", "refund", url)["refunded"] == "0.168"

        second.claim_for({TEA: 2})
        until(lambda: second.campaign.claim_count() == 2)
        second.pass_deadline("claim_by")
        for member in second.members:
            member.post_share(second.campaign)
        until(lambda: second.campaign.phase() == Phase.SETTLED)
        for source in (url, "saved/listing-1.json"):
            report = run("advertiser", "report", source)
            trend = [(period["views"], period["cost"]) for period in report["trend"]]
            assert trend == [(16, "0.1204"), (7, "0.0574")]
            assert {check["campaign"] for check in report["checks"]} == {tickets[1]}
        assert run("advertiser", "report", f"{url}#0")["trend"] == []
