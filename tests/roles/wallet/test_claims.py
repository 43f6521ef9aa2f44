"""No reward is lost, and no event is claimed twice: failures, parts, registries and backups."""

import shutil

import pytest

from support.campaigns import UNIT, UNITS, USERS, Outbox, order, orders
from support.commands import invoke
from support.roles import write_deployment
from themis_client import ClaimState, Deployment, Phase, Registry, Wallet, errors
from themis_client.chain.transport import cache
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.dev.sandbox.scenario import _ANY_CAMPAIGN
from themis_client.roles.wallet import keys
from themis_client.roles.wallet.claims import book
from themis_client.roles.wallet.state import store

TEA, MAP = ("tea", "view"), ("map", "view")


@pytest.fixture
def files(themis, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_SCRYPT_N", 2)

    class Files:
        def create(self, counts):
            wallet = Wallet.create(self.path(), "pass", themis.deployment, trust=themis.trust)
            wallet.record(counts)
            return wallet

        def open(self, deployment=themis.deployment, name="wallet", trust=themis.trust):
            return Wallet.open(self.path(name), "pass", deployment, trust=trust)

        def back_up(self):
            shutil.copy(self.path(), self.path("backup"))

        def path(self, name="wallet"):
            return tmp_path / f"{name}.db"

    return Files()


def claim(wallet, run, relay=None):
    sandbox = run.sandbox
    wallet.get_tickets(run.listing, sandbox.issuer, sandbox.new_code())
    wallet.claim(run.listing, sandbox.facilitator if relay is None else relay)
    sandbox.facilitator.flush()


def opened(sandbox, own_orders=None, users=USERS, **settings):
    return sandbox.launch(own_orders or orders(), users, **settings).advance_to(Phase.OPEN)


def reward(wallet, run):
    statuses = wallet.collect(run.sandbox.relayer)
    return next(s.reward for s in statuses if s.campaign.address == run.campaign.address) // UNIT


class Down:
    def __init__(self, error):
        self.error = error

    def submit(self, envelope):
        raise self.error


def test_every_claim_has_its_own_status_error_and_deadline(themis, files, view, anvil_node):
    wallet = files.create(USERS["u1"])
    live, failed = opened(themis, claim_window=30 * 86_400), opened(themis)
    claim(wallet, live)
    wallet.record_view("tea", 2)
    claim(wallet, failed)
    failed.advance_to(Phase.FAILED)
    complain_by = failed.campaign.fund.read("complainBy")
    for error in (errors.ServiceError("down"), errors.NotYetError("busy"), ConnectionError()):
        assert [
            (s.state, s.reward, bool(s.error), s.deadline) for s in wallet.collect(Down(error))
        ] == [
            (ClaimState.ACCEPTED, 113 * UNIT, True, live.campaign.terms.schedule.settle_by),
            (ClaimState.FAILED, 14 * UNIT, False, complain_by),
        ]

    # A node that has no logs, and cannot answer for the first campaign.
    view.keeps, blind = (lambda _: False), files.open(view.deployment(themis))
    refusal = {"error": {"code": -32000, "message": "no"}}
    view.hooks["eth_call"] = lambda params: params[0]["to"] == live.campaign.address and refusal
    unknown, known = blind.collect(Outbox())
    assert (unknown.state, unknown.campaign.address) == (ClaimState.UNKNOWN, live.campaign.address)
    assert isinstance(unknown.error, errors.ChainError)
    assert (known.state, known.error) == (ClaimState.FAILED, None)
    blind.complain(known.campaign, themis.relayer)  # It has kept the salt.
    assert failed.campaign.fund.read("complaints", wallet.payout_address(failed.campaign)) == (
        True,
        14,
    )

    path = write_deployment(files.path("deployment"), themis, anvil_node.url)
    options = "--wallet", files.path(), "--deployment", path, "--facilitator", anvil_node.url
    result = invoke("wallet", "collect", *options, THEMIS_WALLET_PASSPHRASE="pass")
    assert result.exit_code == 1
    assert "accepted" in result.stdout and "complained" in result.stdout


def test_one_file_serves_two_registries_on_one_chain(themis, files):
    wallet, (chain,), validator = files.create(USERS["u1"]), themis.chains, themis.new_account()
    claim(wallet, old := opened(themis))
    old.advance_to(Phase.SETTLED)
    token = themis.deployment.registries[0].token
    registry = Registry.deploy(chain, validator, [validator.address], token=token)
    second = Sandbox([chain], Deployment([registry]), validator)
    moved = files.open(second.deployment, trust=second.trust)
    moved.record_view("tea", 5)
    claim(moved, new := opened(second))
    new.advance_to(Phase.SETTLED)
    recipient = themis.new_account().address
    for each, sandbox, units in ((moved, second, 35), (wallet, themis, 113)):
        ((state, error),) = [(s.state, s.error) for s in each.collect(sandbox.relayer)]
        each.rescan()
        assert (state, error, each.balance()) == (ClaimState.PAID, None, units * UNIT)
        each.withdraw(recipient, units * UNIT, sandbox.relayer)
    assert themis.token_balance(recipient) == 148 * UNIT


def test_a_cancelled_part_holds_up_no_other(themis):
    run = themis.launch(orders(), USERS, max_slots=2)
    teas, maps = run.campaigns
    advertiser = run.advertisers["teas"]
    themis.mint(advertiser.address, 10**24)
    advertiser.deposit(run.listing, run.orders["teas"], _ANY_CAMPAIGN)
    run.register_pool()
    run.draw_pool()
    run.generate_pool_key()
    themis.keeper.open(teas)
    early, wallet = run.wallets["u1"], run.wallets["u2"]
    with pytest.raises(errors.NotYetError, match=maps.address):
        claim(early, run)
    run.pass_deadline("open_by")
    themis.keeper.cancel(maps)
    claim(wallet, run)
    assert (teas.claim_count(), wallet.unclaimed()) == (2, {MAP: 9})
    assert [wallet.has_claim(campaign) for campaign in run.campaigns] == [True, False]


def test_a_full_or_failing_part_holds_up_no_other(themis):
    run = opened(themis, max_slots=2, max_claims=2)
    teas, maps = run.campaigns

    class OnlyMaps:
        def submit(self, envelope):
            if envelope.address != maps.address:
                raise errors.ServiceError("down")
            themis.facilitator.submit(envelope)

    for name in ("u1", "u3"):
        with pytest.raises(errors.ServiceError):
            claim(run.wallets[name], run, OnlyMaps())
    themis.facilitator.flush()
    claim(wallet := run.wallets["u2"], run)
    assert (teas.claim_count(), maps.claim_count(), wallet.unclaimed()) == (1, 2, {MAP: 9})
    claim(run.wallets["u1"], run)
    with pytest.raises(errors.StateError, match="takes no more claims"):
        claim(themis.new_wallet(), run)


@pytest.mark.parametrize("version_1", [False, True])
def test_a_backup_does_not_claim_the_same_events_again(themis, files, monkeypatch, version_1):
    original = files.create({TEA: 20, MAP: 1})
    if version_1:  # Its salts were plain random bytes.
        monkeypatch.setattr(keys.PayoutKeys, "stamp_of", lambda *_: None)
        monkeypatch.setattr(book, "began_as_version_1", lambda _: True)
    files.back_up()
    original.record({MAP: 4})
    claim(original, first := opened(themis))
    first.advance_to(Phase.SETTLED)
    assert reward(original, first) == 15 * 7 + 5 * 11

    restored = files.open(name="backup")
    restored.record({MAP: 2})
    assert restored.balance() == original.balance()
    claim(restored, second := opened(themis, [*orders(), order("new", "maps", 1, 1)]))
    assert (reward(restored, second), restored.unclaimed()) == (5 * 7 + 2 * 11, {})


def test_without_the_catalog_old_counts_are_held_back(themis, files):
    original = files.create({TEA: 20})
    files.back_up()
    claim(original, opened(themis))
    restored, outbox = files.open(name="backup"), Outbox()
    restored.record({TEA: 2})
    second = opened(themis, [*orders(), order("new", "maps", 1, 1)])
    claim(restored, second, outbox)
    themis.facilitator.submit(*outbox)
    themis.facilitator.flush()
    assert (reward(restored, second), restored.unclaimed()) == (2 * 7, {})
    restored.collect(themis.facilitator)  # It serves the first listing.
    assert restored.unclaimed() == {TEA: 5}


def test_a_copy_whose_claim_lost_the_race_keeps_only_what_was_not_claimed(themis, files):
    original = files.create({TEA: 9})
    files.back_up()
    run, copy = opened(themis), files.open(name="backup")
    copy.record({MAP: 2})
    claim(copy, run, type("Lost", (), {"submit": lambda *_: None})())
    claim(original, run)
    run.advance_to(Phase.TALLYING)
    copy.collect(themis.facilitator)
    assert copy.unclaimed() == {MAP: 2}


def test_a_wallet_from_the_mnemonic_shares_no_counts(themis, files):
    original = files.create({TEA: 9})
    other = Wallet.restore(None, "", themis.deployment, original.mnemonic(), trust=themis.trust)
    other.record({TEA: 4})
    claim(original, run := opened(themis))
    assert (reward(other, run), other.unclaimed()) == (63, {TEA: 4})


def test_requests_do_not_depend_on_counts_or_reward(themis, view, monkeypatch):
    """Three wallets live through one campaign side by side, each with a connection of its own."""
    # Otherwise the clock would decide when a wallet asks for the head again.
    monkeypatch.setattr(cache, "TRUSTED_FOR", 0.0)
    monkeypatch.setattr(cache, "_LONGEST_LIFE", float("inf"))
    run, traces = opened(themis, users={}), {name: [] for name in USERS}
    wallets = {name: Wallet.create(None, "", view.deployment(themis)) for name in USERS}

    def each(step):
        outbox = Outbox()
        for name, wallet in wallets.items():
            with view.counting() as requests:
                step(name, wallet, outbox)
            own = wallet.payout_address(run.campaign)[2:].lower()
            traces[name].append(repr(requests).replace(own, "its payout address"))
        for envelope in outbox:
            themis.facilitator.submit(envelope)
        themis.facilitator.flush()

    def start(name, wallet, outbox):
        wallet.trust = themis.trust
        wallet.record(USERS[name])
        wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
        wallet.claim(run.listing, outbox)

    def look(_, wallet, outbox):
        wallet.collect(outbox)
        wallet.balance()
        wallet.pending()

    each(start)
    for phase in (Phase.OPEN, Phase.TALLYING, Phase.SETTLED, Phase.SETTLED):
        run.advance_to(phase)
        themis.chains[0].mine()
        each(look)
    each(lambda _, wallet, __: Wallet.restore(None, "", wallet.deployment, wallet.mnemonic()))
    assert {name: wallet.balance() // UNIT for name, wallet in wallets.items()} == UNITS
    assert "eth_getLogs" in "".join(traces["u3"])
    assert traces["u1"] == traces["u2"] == traces["u3"]
