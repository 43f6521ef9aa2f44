"""Seeded mixes of faults and restarts: each intent takes effect once, or is reported as pending."""

import random
import time
from contextlib import suppress

import pytest
from eth_account import Account

from support.faulty_node import GWEI, Clock, Crash, FaultyNode
from themis_client import Deployment, Registry, Relayer, ThemisError, Wallet
from themis_client.chain.records import Call
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.errors import ServiceError
from themis_client.roles.wallet.notes.callers import Caller
from themis_client.roles.wallet.state import store

DEPTH = 2


@pytest.fixture(scope="module")
def sandbox():
    """A reorganisation would spoil the snapshots of the shared node."""
    with anvil() as node:
        box = Sandbox.deploy(DevelopmentChain.connect(node.url))
        box.url = node.url
        yield box


class Weather:
    """Changes the node between two steps."""

    def __init__(self, node, rng):
        self.node, self.rng, self._reorganised_at = node, rng, 0

    def change(self):
        node, rng = self.node, self.rng
        node.chances = {f: 0.04 if "crash" in f else 0.1 for f in rng.sample(node.FAULTS, 3)}
        node.stalled, node.slots = rng.random() < 0.25, rng.choice([1, 2, 16])
        node.base_fee = rng.choice([2, 2, 20, 200]) * GWEI
        node.least_price = rng.choice([0, 0, 30 * GWEI])
        node.fee_cap = rng.choice([10**18, 10**18, 10**16])
        if rng.random() < 0.2:
            node.pool.clear()
        if rng.random() < 0.3:
            node.mine()
        head = int(node.ask("eth_blockNumber"), 16)
        if rng.random() < 0.3 and head > self._reorganised_at:
            node.ask("anvil_reorg", rng.randint(1, DEPTH), [])
            self._reorganised_at = head

    def clear(self):
        node = self.node
        node.chances, node.stalled, node.fee_cap = {}, False, 10**18


def prepare(sandbox, monkeypatch, seed):
    node = FaultyNode(sandbox.url, Clock(monkeypatch), seed)
    rng = random.Random(seed)
    return node, rng, Weather(node, rng)


@pytest.mark.parametrize("seed", range(6))
def test_the_sender(sandbox, monkeypatch, tmp_path, seed):
    node, rng, weather = prepare(sandbox, monkeypatch, seed)
    account, (direct,) = sandbox.new_account(), sandbox.chains
    direct.mine(2 * DEPTH)
    settings = {"confirmations": DEPTH, "timeout": 12, "journal": tmp_path / "journal.db"}
    chain, unfinished, done, endings = node.chain(**settings), [], [], set()

    def send(calls):
        nonlocal chain
        try:
            chain.send_all(calls, account, gas=[rng.choice([None, 21_000]) for _ in calls])
        except Crash:
            chain = node.chain(**settings)
            endings.add("crash")
        except ThemisError:
            endings.add("error")
        else:
            unfinished.remove(calls)
            done.extend(calls)

    for _ in range(14):
        weather.change()
        if rng.random() < 0.15:  # Another program uses the key.
            with suppress(ThemisError, Crash):
                node.chain(timeout=2).send_value(account.address, 0, account)
        if not unfinished or rng.random() < 0.5:
            unfinished.append(
                [Call(Account.create().address, b"", 7) for _ in range(rng.randint(1, 3))]
            )
        send(rng.choice(unfinished))
        reported = chain.journal.intents()
        assert [direct.balance(call.to) for call in done] == [7] * len(done)
        for call in (call for calls in unfinished for call in calls):
            assert direct.balance(call.to) <= 7 * any(i.call == call for i in reported)

    weather.clear()
    for calls in list(unfinished):
        send(calls)
    for _ in range(3):
        node.mine()
    assert (unfinished, chain.pending(account)) == ([], [])
    assert [direct.balance(call.to) for call in done] == [7] * len(done)
    assert endings


class MoodyRelay:
    """Passes a message on, loses it, or keeps it and passes it on much later."""

    def __init__(self, rng, late):
        self.rng, self.late, self.inner, self.moods = rng, late, None, ["pass"]

    def submit(self, envelope):
        mood = self.rng.choice(self.moods)
        if mood == "pass":
            return self.inner.submit(envelope)
        self.late.append(envelope)
        if mood == "error":
            raise ServiceError("The service is down.")
        return None


@pytest.mark.parametrize("seed", range(4))
def test_a_wallet(sandbox, monkeypatch, tmp_path, seed):
    monkeypatch.setattr(store, "_SCRYPT_N", 2)
    node, rng, weather = prepare(sandbox, monkeypatch, seed)
    (known,), (direct,) = sandbox.deployment.registries, sandbox.chains
    payer, gas_payer = sandbox.new_account(10**6), sandbox.new_account()
    with Wallet.create(tmp_path / "wallet.db", "passphrase", sandbox.deployment) as wallet:
        for amount in (40_000, 30_000):
            wallet.deposit(amount, payer)
    direct.mine(2 * DEPTH)
    late, unfinished, done = [], [], []
    relay = MoodyRelay(rng, late)

    def start():
        chain = node.chain(confirmations=DEPTH, timeout=12, journal=tmp_path / "relay.db")
        chain.chain_id = direct.chain_id
        deployment = Deployment([Registry(chain, known.address, known.token)])
        relay.inner = Relayer(deployment, gas_payer)
        return Wallet.open(tmp_path / "wallet.db", "passphrase", deployment)

    def effect(kind, party, amount):
        """How many times it has taken effect."""
        if kind == "transfer":
            return sandbox_view(party).balance() / amount
        tokens = sandbox.token_balance(party.address)
        return (tokens if kind == "withdrawal" else 10**6 - tokens) / amount

    def sandbox_view(friend):
        return Wallet.restore(None, "", sandbox.deployment, friend.mnemonic())

    def carry_out(intent):
        nonlocal wallet
        kind, party, amount = intent
        try:
            if kind == "deposit":
                wallet.deposit(amount, party)
            else:
                pay = wallet.transfer if kind == "transfer" else wallet.withdraw
                pay(party.address, amount, relay, timeout=8)
        except Crash:
            wallet.close()
            wallet = start()
        except ThemisError:
            pass
        else:
            unfinished.remove(intent)
            done.append(intent)

    parties = {
        "transfer": sandbox.new_wallet,
        "withdrawal": Account.create,
        "deposit": lambda: sandbox.new_account(10**6),
    }
    plan = [(kind, parties[kind](), 100 + n) for n, kind in enumerate([*parties] * 2)]
    rng.shuffle(plan)
    direct.mine(2 * DEPTH)
    wallet, relay.moods = start(), ["pass", "pass", "keep", "error"]
    for _ in range(12):
        weather.change()
        if late and rng.random() < 0.4:
            with suppress(ThemisError):
                sandbox.relayer.submit(rng.choice(late))
        if plan and (not unfinished or rng.random() < 0.6):
            unfinished.append(plan.pop())
        if unfinished:
            carry_out(rng.choice(unfinished))

    weather.clear()
    for _ in range(2 * DEPTH):
        node.mine()
    reported = {(payment.kind, payment.amount) for payment in wallet.pending()}
    for kind, party, amount in unfinished:
        assert effect(kind, party, amount) <= ((kind, amount) in reported)
    relay.moods = ["pass"]
    for intent in unfinished * 2:  # One may lose its notes to another that was under way.
        if intent in unfinished:
            carry_out(intent)
    for envelope in late:
        with suppress(ThemisError):
            sandbox.relayer.submit(envelope)
    for _ in range(2 * DEPTH):
        node.mine()
    assert (unfinished, wallet.pending()) == ([], [])
    assert [effect(*intent) for intent in done] == [1] * len(done)
    net = sum(amount if kind == "deposit" else -amount for kind, _, amount in done)
    assert wallet.balance() == 70_000 + net


class Job:
    """One payment that a backend has to make, to a party of its own."""

    def __init__(self, sandbox, kind, reference):
        self.sandbox, self.kind, self.reference, self.receipts = sandbox, kind, reference, []
        self.shop, self.account = sandbox.new_wallet(), sandbox.new_account(1_000)

    def pay(self, wallet, relay):
        if self.kind == "deposit":
            return wallet.deposit(100, self.account, reference=self.reference)
        pay = wallet.transfer if self.kind == "transfer" else wallet.withdraw
        party = self.shop if self.kind == "transfer" else self.account
        return pay(party.address, 100, relay, timeout=0, reference=self.reference)

    def times_paid(self):
        moved = abs(self.sandbox.token_balance(self.account.address) - 1_000)
        return (self.shop.balance() + moved) / 100


@pytest.mark.parametrize("seed", range(3))
def test_callers_that_leave_servers_that_race_and_days_between_tries(
    sandbox, monkeypatch, tmp_path, seed
):
    """A job with a reference comes again at any time; one without, until it has a receipt."""
    monkeypatch.setattr(store, "_SCRYPT_N", 2)
    rng, late, days, place = random.Random(seed), [], [0], tmp_path / "wallet.db"
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + 86_400 * days[0])
    with Wallet.create(place, "passphrase", sandbox.deployment) as wallet:
        wallet.deposit(5_000, sandbox.new_account(5_000))
    servers = [Wallet.open(place, "passphrase", sandbox.deployment) for _ in range(2)]
    kinds = ("transfer", "withdrawal", "deposit")
    jobs = [Job(sandbox, kind, reference) for kind in kinds for reference in ("", "order 7")]
    relay = MoodyRelay(rng, late)
    relay.inner, relay.moods = sandbox.relayer, ["pass", "pass", "keep", "error"]

    def attempt(job, server, leaves):
        class Racing:
            """The other server gets the same job while this one has it in flight."""

            def submit(self, envelope):
                if job.reference and rng.random() < 0.4:
                    with suppress(ThemisError):
                        job.receipts.append(job.pay(servers[1 - server], relay))
                return relay.submit(envelope)

        caller = Caller()
        with suppress(ThemisError):
            receipt = caller.run(job.pay, servers[server], Racing())
            if leaves != "before":
                caller.receive()
            if not leaves:
                return job.receipts.append(receipt)
        return caller.leave()

    for _ in range(24):
        days[0] += rng.choice([0, 0, 2, 400])
        if rng.random() < 0.2:
            servers[rng.randrange(2)] = Wallet.open(place, "passphrase", sandbox.deployment)
        if rng.random() < 0.3:
            rng.choice(servers).sync(sandbox.facilitator, None)
        if late and rng.random() < 0.4:
            with suppress(ThemisError):
                sandbox.relayer.submit(rng.choice(late))
        job = rng.choice([job for job in jobs if job.reference or not job.receipts])
        attempt(job, rng.randrange(2), rng.choice([None, "before", "after"]))
        assert bool(job.receipts) <= job.times_paid() <= 1

    relay.moods = ["pass"]
    for job in jobs:
        if job.reference or not job.receipts:
            attempt(job, 0, None)
    for envelope in late:
        with suppress(ThemisError):
            sandbox.relayer.submit(envelope)
    assert [job.times_paid() for job in jobs] == [1] * len(jobs)
    for job in jobs:
        assert len({receipt.id for receipt in job.receipts}) == 1
        assert sum(not receipt.repeat for receipt in job.receipts) <= 1
    assert (servers[1].pending(), servers[1].balance()) == ([], 5_000 - 4 * 100 + 2 * 100)
