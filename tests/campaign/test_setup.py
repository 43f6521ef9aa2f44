"""The registry, policies, and what an advertiser checks before it deposits."""

from dataclasses import replace

import pytest

from support.campaigns import UNIT, order, orders, reverts, send
from themis_client import AdvertiserLimits, Chain, Phase, Registry, Role
from themis_client.chain.artifact import load_artifact, shipped_names
from themis_client.crypto.curve import G2
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.errors import ChainError, NotYetError, UntrustedError
from themis_client.protocol import policies


def create(s, terms=None, bookings=None, sender=None, **changes):
    c = s.campaign
    terms = (terms or c.terms)._replace(**changes)
    sender = sender or s.sandbox.accounts["facilitator"]
    return send(c.registry.contract, sender, "createCampaign", terms, bookings or c.bookings)


def test_every_contract_fits_the_size_limit():
    sizes = {name: len(load_artifact(name).deployed_bytecode) for name in shipped_names()}
    assert {"Policy", "Fund", "Pool", "Vault", "Registry"} <= set(sizes)
    assert max(sizes.values()) <= 24_576


def test_the_registry_refuses_terms_outside_the_limits(play):
    s = play(Phase.SETUP)
    c, stranger = s.campaign, s.sandbox.new_account()
    create(s)
    for name, changes in [
        *(("InvalidLimits", {"max_per_ad": n}) for n in (0, 32)),
        ("InvalidLimits", {"unit": 99}),
        ("InvalidLimits", {"max_interactions": 0}),
        ("InvalidLimits", {"max_price": 0}),
        ("InvalidLimits", {"min_claims": 1}),
        ("InvalidLimits", {"max_claims": 2**24 + 1}),
        ("InvalidLimits", {"min_claims": 5, "max_claims": 4}),
        ("InvalidPool", {"threshold": 1}),
        ("InvalidPool", {"threshold": 3, "pool_size": 4}),
        ("InvalidPool", {"pool_size": 33}),
        ("InvalidPart", {"part": 1}),
        ("InvalidAmounts", {"pool_fee": sum(b.fee for b in c.bookings) + 1}),
        ("InvalidIssuer", {"issuer": ZERO_ADDRESS}),
        ("NotApproved", {"issuer": stranger.address}),
        ("NotApproved", {"seed_oracle": stranger.address}),
        ("NotApproved", {"sender": stranger}),
        ("NotAToken", {"token": stranger.address}),
    ]:
        with reverts(name):
            create(s, **changes)
    first, second = c.bookings
    for name, bookings in [
        ("InvalidBookings", [first._replace(slots=512), second]),
        ("InvalidBookings", [first._replace(slots=0), second]),
        ("InvalidBookings", [first._replace(account=ZERO_ADDRESS), second]),
        ("InvalidBookings", [second] * 65),
        ("InvalidAmounts", [first._replace(budget=2**128 - 1), second]),
    ]:
        with reverts(name):
            create(s, bookings=bookings)
    schedule = c.terms.schedule
    for change in (
        {"register_by": c.chain.now() + 1},
        {"pool_window": 1},
        {"open_by": schedule.register_by + 3 * schedule.pool_window},
        {"claim_by": schedule.open_by + 1},
        {"shares_by": schedule.claim_by + 1},
        {"top_up_by": schedule.shares_by + 1},
        {"settle_by": schedule.top_up_by + 1},
    ):
        with reverts("InvalidSchedule"):
            create(s, schedule=schedule._replace(**change))
    s.sandbox.validator.approve(Role.ISSUER, c.facilitator)
    with reverts("InvalidIssuer"):
        create(s, issuer=c.facilitator)


def test_approval_takes_more_than_half_of_the_validators(themis):
    validators, subject = [themis.new_account() for _ in range(4)], themis.issuer.address
    registry = Registry.deploy(themis.chains[0], validators[0], [v.address for v in validators])
    for validator in validators[:3]:
        assert not registry.is_approved(Role.ISSUER, subject)
        send(registry.contract, validator, "setApproval", Role.ISSUER, subject, True)
    assert registry.is_approved(Role.ISSUER, subject)
    assert not registry.is_approved(Role.FACILITATOR, subject)
    with reverts("AlreadyDone"):
        send(registry.contract, validators[0], "setApproval", Role.ISSUER, subject, True)
    with reverts("Unauthorized"):
        send(registry.contract, themis.new_account(), "setApproval", Role.ISSUER, subject, True)
    send(registry.contract, validators[0], "setApproval", Role.ISSUER, subject, False)
    assert not registry.is_approved(Role.ISSUER, subject)


def test_nobody_takes_over_a_contract_or_writes_the_record(play):
    s = play(Phase.SETUP)
    c, stranger = s.campaign, s.sandbox.new_account()
    me = stranger.address
    calls = {
        "Policy": (c.policy, (c.terms, c.bookings, me, me, me)),
        "Fund": (c.fund, (c.terms, c.bookings, me, me, me, me, 1)),
        "Pool": (c.pool, (c.terms, me, me)),
        "Vault": (c.vault.contract, (me,)),
    }
    for name, (clone, arguments) in calls.items():
        code = c.chain.contract(name, c.registry.contract.read(f"{name.upper()}_CODE"))
        for contract in (clone, code):
            with reverts("AlreadyDone"):
                send(contract, stranger, "initialize", *arguments)
    with reverts("Unauthorized"):
        send(c.registry.contract, stranger, "recordOutcome", False)


def test_deposits_wait_for_a_frozen_policy_which_then_cannot_change(play, themis, monkeypatch):
    publish_keys = themis.issuer.publish_keys
    monkeypatch.setattr(themis.issuer, "publish_keys", lambda campaign: None)
    s = play(Phase.SETUP, sealed=False)
    c, teas = s.campaign, s.accounts["teas"]
    facilitator, issuer = themis.accounts["facilitator"], themis.accounts["issuer"]
    with reverts("PolicyNotFrozen"):
        send(c.fund, teas, "storeFunds", 0)
    with pytest.raises(NotYetError):
        s.deposit()
    key = [int.from_bytes(G2.to_bytes()[i : i + 32]) for i in range(0, 128, 32)]
    for name, sender, other in [
        ("Unauthorized", facilitator, key),
        ("SameTicketKeys", issuer, key),
        ("IdentityKey", issuer, [0] * 4),
        ("InvalidPoint", issuer, [1, 2, 3, 4]),
    ]:
        with reverts(name):
            send(c.policy, sender, "storeTicketKeys", key, other)
    assert publish_keys(c)
    assert not publish_keys(c)
    with reverts("Unauthorized"):
        send(c.fund, teas, "storeFunds", 1)
    s.deposit()
    with reverts("AlreadyDone"):
        send(c.fund, teas, "storeFunds", 0)
    for first_slot in (0, 2):
        with reverts("InvalidPage"):
            send(c.policy, facilitator, "storeOpenPolicy", 0, first_slot, [1])


def test_a_page_stays_within_its_advertisers_slots_and_the_maximum(play):
    s = play(Phase.SETUP, sealed=False)
    registry, facilitator = s.campaign.registry, s.sandbox.accounts["facilitator"]
    (created,) = registry.contract.events_in(create(s), "CampaignCreated")
    blank = registry.campaign(created.args["campaign"]).policy
    for name, arguments in [
        ("InvalidPage", (0, 0, [1, 1, 1])),
        ("InvalidPage", (0, 1, [1])),
        ("InvalidPage", (1, 0, [1])),
        ("InvalidPage", (0, 0, [])),
        ("PriceTooHigh", (0, 0, [256])),
    ]:
        with reverts(name):
            send(blank, facilitator, "storeOpenPolicy", *arguments)
    with reverts("Unauthorized"):
        send(blank, s.accounts["teas"], "storeOpenPolicy", 0, 0, [1])
    with reverts("WrongPolicyKind"):
        send(blank, facilitator, "storePolicy", 0, 0, 1, b"")


def test_an_advertiser_deposits_only_in_what_it_ordered(play):
    s = play(Phase.SETUP)
    teas, (view, click, _) = s.advertisers["teas"], orders()
    s.sandbox.mint(teas.address, 10_000 * UNIT)
    for message, agreed, limits in [
        ("prices", [view, replace(click, reward=49 * UNIT)], None),
        ("impressions", [view, replace(click, impressions=1)], None),
        ("did not order", [view], None),
        (
            "did not order",
            [view, replace(click, slot=replace(click.slot, link="https://a.example"))],
            None,
        ),
        ("not listed", [view, click, order("mug", "teas", 1, 1)], None),
        ("fee", [view, click], AdvertiserLimits(max_fee_bps=299)),
        ("hold the deposit", [view, click], AdvertiserLimits(max_duration=86_400)),
        ("worst-case", [view, click], AdvertiserLimits(max_overrun=10**18)),
    ]:
        with pytest.raises(UntrustedError, match=message):
            teas.deposit(s.listing, agreed, limits)
    assert teas.deposit(s.listing, [view, click]) == 721 * UNIT
    assert teas.deposit(s.listing, [view, click]) == 0


def test_an_advertiser_notices_an_open_policy_and_the_lack_of_tickets(play):
    s = play(Phase.SETUP, sealed=False, issuer=None)
    with pytest.raises(UntrustedError, match="no tickets"):
        limits = AdvertiserLimits(allow_open_policy=True)
        s.advertisers["maps"].verify(s.listing, s.orders["maps"], limits)
    with pytest.raises(UntrustedError, match="prices are public"):
        s.advertisers["maps"].verify(s.listing, s.orders["maps"])


@pytest.mark.parametrize("lie", [{"prices": [7, 51]}, {"bill_blinding": 1}])
def test_an_entry_that_differs_from_its_commitments_is_noticed(play, monkeypatch, lie):
    honest = policies.OpenedPolicy.to_bytes
    monkeypatch.setattr(
        policies.OpenedPolicy,
        "to_bytes",
        lambda p: honest(replace(p, **lie) if len(p.prices) == 2 else p),
    )
    s = play(Phase.SETUP)
    with pytest.raises(UntrustedError, match="not what the campaign committed to"):
        s.advertisers["teas"].verify(s.listing, s.orders["teas"])
    with pytest.raises(UntrustedError):
        s.sandbox.validator.check_policies(s.campaign)


def test_a_creation_that_was_cut_short_is_finished_and_not_repeated(play, themis, monkeypatch):
    s = play(Phase.SETUP)
    long = [order(f"ad-{i}", "teas", 1 + i, 1) for i in range(130)]
    proposals = [s.advertisers["teas"].propose(long, themis.facilitator.address)]
    send_all, calls = Chain.send_all, []

    def crashing(chain, *args, **kwargs):
        calls.append(args)
        if len(calls) == 3:  # The campaign and its first page are on chain.
            raise ChainError("crash")
        return send_all(chain, *args, **kwargs)

    monkeypatch.setattr(Chain, "send_all", crashing)
    with pytest.raises(ChainError):
        themis.facilitator.create(proposals, s.settings)
    listing = themis.facilitator.create(proposals, s.settings)
    assert len(themis.deployment.campaigns()) == 2
    themis.issuer.publish_keys(listing.resolve(themis.deployment)[0][0])
    s.advertisers["teas"].verify(listing, long)
    assert themis.facilitator.create(proposals, s.settings) != listing
