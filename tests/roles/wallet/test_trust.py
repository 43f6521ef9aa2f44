"""A few friends of a facilitator must not get the pool."""

import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pytest

from support.campaigns import USERS, Outbox, orders
from support.commands import result_of
from support.roles import write_deployment
from themis_client import (
    Auditor,
    IssuerLimits,
    Phase,
    PoolMember,
    Trust,
    capture_chance,
    capture_risk,
    errors,
)
from themis_client.protocol.capture import LATELY, abandoned_draws
from themis_client.report import render_html
from themis_client.report.collect import collect_report


def abandon(themis):
    run = themis.launch(orders())
    run.register_pool()
    run.pass_deadline("register_by")
    return run


@pytest.mark.parametrize(
    ("colluders", "candidates"), [(0, 9), (2, 9), (3, 9), (6, 9), (10, 9), (3, 4)]
)
def test_the_chance_equals_a_count_of_all_draws(colluders, candidates):
    draws = list(combinations(range(candidates), min(5, candidates)))
    once = sum(sum(member < colluders for member in seated) >= 3 for seated in draws) / len(draws)
    assert capture_chance(colluders, candidates, 5, 3) == pytest.approx(once)
    assert capture_chance(colluders, candidates, 5, 3, 2) == pytest.approx(1 - (1 - once) ** 3)


def test_the_pool_sizes_in_the_guide_pass_and_are_the_least_that_do():
    guide = (Path(__file__).parents[3] / "docs/pool.md").read_text("utf-8")
    rows = re.findall(r"^\| (\d+) \| (\d+) \| (\d+) \| (\d+) \|$", guide, re.M)
    assert len(rows) >= 4
    for seats, k, *least in (map(int, row) for row in rows):
        for abandoned, candidates in zip((0, 3), least, strict=True):
            assert capture_chance(10, candidates, seats, k, abandoned) <= 0.01
            assert (
                candidates == seats
                or capture_chance(10, candidates - 1, seats, k, abandoned) > 0.01
            )


def test_five_friends_in_five_seats(themis, caplog, tmp_path, anvil_node):
    run = themis.launch(orders(), USERS, pool_size=5, threshold=3)
    wallet, chain = run.wallets["u1"], run.campaign.chain
    wallet.trust = Trust(issuers=[themis.issuer.address], min_claims=2)
    report = wallet.sync(themis.facilitator, themis.issuer, themis.new_code())
    assert (report.notices, capture_risk(run.campaign)) == ([], None)
    run.advance_to(Phase.OPEN)
    chain.advance_to(report.next_claim_at)
    (notice,) = wallet.sync(themis.facilitator, themis.issuer).notices
    assert (notice.kind, wallet.has_claim(run.campaign)) == ("untrusted", False)
    assert "100.00%" in notice.message

    usual = wallet.trust
    for asked in ({"strict": True}, {"colluders": 3}, {"max_capture_chance": 0.5}):
        with pytest.raises(errors.UntrustedError, match="capture"):
            replace(usual, **asked).check(run.campaign)
    for lowered in ({"min_threshold": 2}, {"colluders": 2}, {"max_capture_chance": 1}):
        replace(usual, **lowered).check(run.campaign, strict=True)
    assert caplog.text == ""
    wallet.claim(run.listing, Outbox())  # A program of release 1 goes on, and is warned.
    assert "may expose your counts" in caplog.text

    run.wallets["u1"].trust = themis.trust
    run.advance_to(Phase.BILLING)
    path = write_deployment(tmp_path / "d.json", themis, anvil_node.url)
    (shown,) = result_of("status", "--deployment", path)["campaigns"]
    assert shown["pool"]["capture"] == {
        "colluders": 10,
        "candidates": 5,
        "abandoned_draws": 0,
        "chance": 1,
    }
    draw = next(f for f in Auditor(chain).audit(run.campaign.address) if f.name == "pool draw")
    assert (draw.status, "100.00%" in draw.detail) == ("passed", True)
    page = render_html(collect_report(run.listing, themis.deployment, [run.advertisers["teas"]]))
    assert "capture its pool: 100.00%" in page


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"registration_window": 3_600}, "seconds to register"), ({"max_claims": 2}, "only 2 claims")],
)
def test_sync_takes_no_ticket_below_a_floor(themis, settings, reason):
    run, wallet = themis.launch(orders(), pool_size=5, threshold=3, **settings), themis.new_wallet()
    wallet.trust = Trust(issuers=[themis.issuer.address], min_claims=2)
    (notice,) = wallet.sync(themis.facilitator, themis.issuer, themis.new_code()).notices
    assert reason in notice.message and not wallet.has_ticket(run.campaign)
    wallet.trust = themis.trust
    assert wallet.sync(themis.facilitator, themis.issuer, themis.new_code()).notices == []


def test_abandoned_draws_count_for_a_month(themis):
    themis.launch(orders()).pass_deadline("open_by")  # Without candidates there was no draw.
    cancelled, waiting = abandon(themis), abandon(themis)
    cancelled.pass_deadline("open_by")
    themis.keeper.cancel(cancelled.campaign)
    run = themis.launch(orders())
    run.members += [PoolMember(themis.new_account()) for _ in range(2)]
    run.advance_to(Phase.OPEN)
    risk = capture_risk(run.campaign, colluders=2)
    assert (risk.candidates, risk.abandoned_draws) == (5, 2)
    assert risk.chance == pytest.approx(1 - 0.7**3)
    assert waiting.campaign.phase() == Phase.SETUP

    themis.issuer.limits = IssuerLimits(max_abandoned_draws=1)
    with pytest.raises(errors.UntrustedError, match="abandoned 2 draws"):
        themis.launch(orders())
    themis.travel(LATELY)
    assert abandoned_draws(themis.launch(orders()).campaign) == 0
    assert capture_risk(run.campaign).abandoned_draws == 2


def test_an_issuer_refuses_a_short_registration(themis):
    themis.issuer.limits = IssuerLimits(min_registration_window=12 * 3_600)
    with pytest.raises(errors.UntrustedError, match="seconds to register"):
        themis.launch(orders(), registration_window=3_600)
    assert not themis.deployment.campaigns()[0].policy.has_ticket_keys()
    assert themis.launch(orders()).campaign.policy.has_ticket_keys()
