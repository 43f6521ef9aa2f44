"""A programme creates each period in time and once, and leaves out those who default."""

from dataclasses import replace

import pytest

from support.campaigns import UNIT, order
from support.commands import error_of, result_of
from support.faulty_node import SEND, Crash
from support.periods import DAY, WEEK
from themis_client import (
    Deployment,
    Phase,
    Registry,
    capture_chance,
    errors,
    read_programme,
)

TEA, MAP = ("tea", "view"), ("map", "view")
FILE = 'period = "7d"\nproposals = "proposals"\n[settings]\nissuer = "0x' + "11" * 20 + '"\n'


@pytest.fixture
def place(database):
    return database("facilitator")


def test_claims_stay_open_although_an_advertiser_stops_paying(periods):
    first = periods.step().start()
    assert periods.step() is None
    periods.chain.advance_to(periods.programme.creation_time(first.schedule.claim_by) - 60)
    assert periods.step() is None

    spoilt = periods.next(first).start(absent=["maps"])
    assert (periods.step(), spoilt.campaign.phase()) == (None, Phase.SETUP)
    spoilt.pass_deadline("open_by")
    second = periods.step()
    assert list(second.advertisers) == ["teas"]
    assert second.schedule.open_by <= first.schedule.claim_by
    assert second.schedule.claim_by == first.schedule.claim_by + WEEK
    second.start()
    assert periods.open_campaigns() == [first.campaign, second.campaign]
    assert (periods.step(), periods.scheduler.warnings) == (None, [])

    maps, database = periods.accounts["maps"].address, ("--database", periods.database)
    assert list(periods.next(second).advertisers) == ["teas"]
    (shown,) = result_of("facilitator", "left-out", *database)["left_out"]
    assert (shown["account"], shown["name"], shown["reason"]) == (maps, "maps", "did not deposit")
    assert result_of("facilitator", "readmit", maps, *database)["left_out"] == []
    assert "is not left out" in error_of("facilitator", "readmit", maps, *database)
    periods.chain.advance_to(second.schedule.claim_by + 1)  # That third one never got a pool.
    periods.restart()
    assert list(periods.step().advertisers) == ["maps", "teas"]
    assert periods.facilitator.left_out() == []
    assert periods.scheduler.warnings == ["no campaign of the programme is open for claims"]


@pytest.mark.parametrize("pays", [False, True])
def test_an_unpaid_overrun_leaves_its_advertiser_out(periods, pays):
    first = periods.step().start().claim_for(*[{TEA: 15}] * 3)
    first.tally()
    first.settle(top_up=pays)
    assert list(periods.step().advertisers) == ["maps", "teas"][: 1 + pays]
    reasons = [each.reason for each in periods.facilitator.left_out()]
    assert reasons == ["left an overrun unpaid"] * (not pays)


def test_no_restart_doubles_a_period(periods, themis, faulty):
    (known,) = themis.deployment.registries

    def die(_, answer):
        answer()
        raise Crash

    faulty.hooks[SEND], crashes = die, 0
    while not periods.facilitator.listings():  # It dies at every broadcast.
        periods.restart(Deployment([Registry(faulty.chain(), known.address, known.token)]))
        try:
            periods.step()
        except Crash:
            crashes += 1
            faulty.mine() if crashes % 2 else None
    (campaign,) = themis.deployment.campaigns()
    themis.issuer.publish_keys(campaign)
    assert crashes >= 5 and campaign.policy.is_frozen()
    periods.restart()
    assert periods.step() is None
    periods.database = None  # It is lost.
    periods.restart()
    assert (periods.step(), themis.deployment.campaigns()) == (None, [campaign])


def test_after_a_long_stop_it_keeps_its_rhythm(periods):
    first = periods.step().start()
    periods.chain.advance_to(first.schedule.claim_by + 3 * WEEK - DAY)
    assert periods.step().schedule.claim_by == first.schedule.claim_by + 4 * WEEK
    assert periods.step() is None


def test_a_bad_proposal_costs_only_its_own_advertiser(periods, themis, caplog):
    (periods.folder / "broken.json").write_text("{")
    (periods.folder / "twin.json").write_bytes((periods.folder / "teas.json").read_bytes())
    periods.orders["maps"] = [replace(order("map", "maps", 1, 1), reward=12_345)]
    periods.propose("maps")
    (periods.folder / "maps.json").rename(periods.folder / "too-fine.json")
    assert list(periods.step().advertisers) == ["teas"]
    named = [warning.split()[2] for warning in periods.scheduler.warnings]
    assert named == ["broken.json", "too-fine.json", "twin.json"]
    assert "12345" not in caplog.text and "broken.json" in caplog.text
    (periods.folder / "teas.json").unlink()
    (periods.folder / "twin.json").unlink()
    (periods.folder / "too-fine.json").unlink()
    themis.travel(WEEK)
    with pytest.raises(errors.NotYetError, match="no proposal"):
        periods.step()


def test_pacing_lowers_the_share_of_those_who_ask(periods):
    periods.propose("teas", pacing=True)
    first = periods.step().start().claim_for(*[{TEA: 15, MAP: 15}] * 4)
    first.tally()
    second = periods.step()
    shares = {slot.ad: slot.share for slot in second.listing.parts[0].catalog.slots}
    assert shares["map"] == 1
    assert 0.7 * 40 <= shares["tea"] * 60 <= 40
    teas = periods.advertisers["teas"]
    periods.sandbox.issuer.publish_keys(second.campaign)
    with pytest.raises(errors.UntrustedError, match="--pacing"):
        teas.verify(second.listing, periods.orders["teas"])
    assert second.start().campaign.phase() == Phase.OPEN
    # 15 views in each of 10,000 claims, at its own price.
    assert teas.worst_case_bill(second.campaign) == 7 * UNIT * 15 * 10_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_the_file_and_its_defaults(tmp_path, encoding):
    (tmp_path / "proposals").mkdir()
    text = (FILE + 'pool_window = "2h"  # Café\n').replace("\n", "\r\n")
    (tmp_path / "p.toml").write_bytes(text.encode(encoding))
    programme = read_programme(tmp_path / "p.toml")
    s = programme.settings
    assert (programme.period, programme.proposals) == (WEEK, tmp_path / "proposals")
    assert (s.pool_window, s.max_claims, s.registration_window) == (7_200, 10_000, DAY)
    assert capture_chance(10, s.pool_size, s.pool_size, s.threshold, 100) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no period"),
        (FILE.replace('"7d"', "7d"), "not TOML.*line 1"),
        (FILE.replace("7d", "weekly"), "period: write seconds"),
        (FILE.replace("7d", "0"), "from one second"),
        (FILE.replace('"proposals"', '"nowhere"'), "does not exist"),
        (FILE + "pool-size = 5", "did you mean pool_size"),
        (FILE + "pool_size = 5", "together"),
        (FILE + "min_claims = 2.5", "whole number"),
        (FILE + 'claim_window = "1d"', "follows from the period"),
        (FILE + 'name = "a"', "above the line"),
        ("min_claims = 2\n" + FILE, "below the line"),
        (FILE.replace("0x11", "0x"), "issuer: An address"),
        (FILE.partition("[")[0], "needs tickets"),
        (FILE + "#" * 70_000, "at most"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    (tmp_path / "proposals").mkdir()
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(errors.InputError, match=f"p.toml: .*{message}"):
        read_programme(tmp_path / "p.toml")


def test_the_least_windows_are_enough(periods):
    least = periods.sandbox.deployment.registries[0].windows
    settings = replace(periods.programme.settings, registration_window=least.registration)
    periods.programme = replace(periods.programme, period=least.claims, settings=settings)
    periods.restart()
    period = periods.step()
    assert period.campaign.registration_window >= least.registration
    assert period.schedule.claim_by - period.schedule.open_by == least.claims


def test_a_window_that_the_registry_would_refuse_is_named(periods):
    with pytest.raises(errors.InputError, match=r"period is 60 seconds.*3,600"):
        periods.facilitator.schedule(replace(periods.programme, period=60))
