"""One call does all that is due for a wallet."""

import asyncio
from dataclasses import replace

import pytest

from support.campaigns import UNIT, USERS, Outbox, order, orders
from support.periods import DAY
from themis_client import AsyncWallet, ClaimState, Listing, Order, Phase, Slot, Wallet, errors
from themis_client.roles.wallet import ads
from themis_client.roles.wallet.state import views
from themis_client.roles.wallet.sync import draw_claim_time

TEA, MAP = ("tea", "view"), ("map", "view")


def kinds(report):
    return [notice.kind for notice in report.notices]


def test_two_overlapping_periods(periods, themis):
    wallets, codes = [themis.new_wallet() for _ in "12"], [themis.new_code() for _ in "12"]
    wallets[0].record({TEA: 20})

    def sync():
        reports = [
            w.sync(periods.facilitator, themis.issuer, c)
            for w, c in zip(wallets, codes, strict=True)
        ]
        periods.facilitator.flush()
        assert [report.notices for report in reports] == [[], []]
        return reports[0]

    assert (sync().listing, sync().claims) == (None, [])
    first = periods.step()
    assert (sync().listing, wallets[0].has_ticket(first.campaign)) == (first.listing, False)
    first.start()
    report, window = sync(), first.schedule.claim_by - first.schedule.open_by
    assert wallets[0].has_ticket(first.campaign) and first.campaign.claim_count() == 0
    assert window // 4 <= report.next_claim_at - first.schedule.open_by <= 3 * window // 4
    assert sync().next_claim_at == report.next_claim_at

    second = periods.next(first).start()
    periods.chain.advance_to(first.schedule.claim_by - window // 4)
    assert sync().listing == second.listing
    assert [period.campaign.claim_count() for period in (first, second)] == [2, 0]
    sync()
    first.tally()
    first.settle()
    periods.chain.advance_to(second.schedule.claim_by - DAY)
    sync()
    assert [(s.state, s.reward // UNIT) for s in sync().claims] == [
        (ClaimState.PAID, 15 * 7),
        (ClaimState.REQUESTED, 5 * 7),
    ]
    assert (sync().listing, sync().next_claim_at) == (second.listing, None)


@pytest.mark.parametrize("now", [0, 1_000, 1_900, 1_999])
def test_the_time_of_a_claim_is_random_later_and_in_time(now):
    times = {draw_claim_time(1_000, 2_000, now) for _ in range(300)}
    start = max(now, 1_000)
    assert max(now + 1, start + (2_000 - start) // 4) <= min(times)
    assert max(times) <= 2_000 - (2_000 - start) // 4
    assert len(times) > (2_000 - start) // 8


def test_what_needs_the_user_is_a_notice(themis):
    run = themis.launch(orders(), USERS).advance_to(Phase.OPEN)
    wallet, facilitator, issuer = themis.new_wallet(), themis.facilitator, themis.issuer
    wallet.record({TEA: 2, ("tae", "view"): 1, ("map", "click"): 1})
    report = wallet.sync(facilitator, issuer)
    assert kinds(report) == ["enrol", "unknown-ad"]
    assert "'tae'" in report.notices[1].message and "tae" not in repr(report)
    assert kinds(wallet.sync(facilitator, None))[0] == "error"
    wallet.trust = replace(themis.trust, issuers=[])
    assert kinds(wallet.sync(facilitator, issuer, themis.new_code()))[0] == "untrusted"
    wallet.trust = themis.trust

    report = asyncio.run(AsyncWallet(wallet).sync(facilitator, issuer, themis.new_code()))
    run.campaign.chain.advance_to(report.next_claim_at)
    wallet.sync(facilitator, issuer)
    run.advance_to(Phase.FAILED)

    class Down:
        def listings(self):
            raise errors.ServiceError("down")

    down, failed = wallet.sync(Down(), issuer).notices
    assert (down.kind, failed.kind) == ("error", "complain")
    assert failed.deadline == run.campaign.fund.complain_by()
    wallet.complain(run.campaign, themis.relayer)
    run.pass_complaint_window()
    themis.keeper.close_complaints(run.campaign)
    wallet.deposit(5, themis.new_account(5))
    with pytest.raises(errors.NotYetError):
        wallet.withdraw(issuer.address, 5, Outbox(), timeout=0)
    assert kinds(wallet.sync(facilitator, issuer)) == ["withdraw", "payment"]


def test_a_preview_says_what_the_claim_then_does(themis):
    run = themis.launch(orders(), {}, max_interactions=20, max_slots=2).advance_to(Phase.OPEN)
    wallet = themis.new_wallet()
    wallet.record({TEA: 17, ("tea", "click"): 9, MAP: 2, ("gone", "view"): 4})
    preview = wallet.preview(run.listing)
    assert preview.taken == {TEA: 15, ("tea", "click"): 5, MAP: 2}
    assert preview.unknown == {("gone", "view"): 4}
    wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
    wallet.claim(run.listing, Outbox())
    assert wallet.unclaimed() == preview.left == wallet.preview(run.listing).left


def test_ads_are_chosen_without_a_request_and_within_their_caps(themis, view, monkeypatch):
    ads = [
        Order(Slot("tea", "teas", "view", segments=["food"], daily_cap=2), UNIT, 9),
        Order(Slot("car", "teas", "view", segments=["cars"]), UNIT, 9),
        Order(Slot("off", "teas", "view", share=0), UNIT, 9),
        order("map", "maps", 1, 9),
    ]
    made = themis.launch(ads, max_per_ad=3).listing
    listing, wallet = (
        Listing.from_bytes(made.to_bytes()),
        Wallet.create(None, "", view.deployment(themis)),
    )

    def browse():
        shown = []
        while slot := wallet.choose_ad(listing, ["food"]):
            wallet.record_view(slot.ad)
            shown.append(slot.ad)
        return shown

    with view.counting() as requests:
        assert browse() == ["tea", "tea", "map", "map", "map"]
        monkeypatch.setattr(views, "_DAY", 3)  # Another day.
        assert browse() == ["tea"]
    assert requests == []
    (part,) = listing.parts
    with pytest.raises(errors.UntrustedError, match="misstates"):
        Listing((replace(part, max_per_ad=9),)).resolve(themis.deployment)


def test_a_share_is_the_chance_that_a_wallet_shows_the_ad_at_all(themis):
    listing = themis.launch([Order(Slot("tea", "teas", "view", share=0.25), UNIT, 9)]).listing
    wallet = themis.new_wallet()
    draws = [ads.AdChooser(wallet._store, bytes([n, m])) for n in range(40) for m in range(25)]
    shown = [[bool(each.choose(listing, [], {})) for each in draws] for _ in range(2)]
    assert shown[0] == shown[1]
    assert 200 <= sum(shown[0]) <= 300
