"""Random orders of calls and deadlines, over two campaigns that share a vault.

In one, everybody is honest and the budgets suffice. In the other all roles collude: they claim the
maximum against budgets of almost nothing, and forge what they can.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from unittest.mock import patch

import hypothesis
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from support.campaigns import UNIT, UNITS, USERS, assert_audit_passes, order, orders
from support.folding import batches, fold_keys
from support.roles import new_claims
from themis_client import Keeper, Phase
from themis_client.crypto.curve import G
from themis_client.crypto.encoding import coordinates
from themis_client.crypto.generators import commit
from themis_client.errors import RevertError, StateError
from themis_client.proofs import fold, opening, payment, witnesses
from themis_client.protocol import bills
from themis_client.protocol.notes import spend
from themis_client.protocol.statements import domain_of
from themis_client.protocol.steps import compute_tally
from themis_client.protocol.summaries import split_claim
from themis_client.roles.wallet.claims.reward import FoldedReward

GREEDY = {name: {("tea", "view"): 15, ("map", "view"): 15} for name in ("c1", "c2")}
DEADLINES = ["register_by", "open_by", "claim_by", "shares_by", "top_up_by", "settle_by"]


class Side:
    """One campaign, and the plain tokens that its parties have taken out."""

    def __init__(self, scenario):
        self.s, self.c, self.sandbox = scenario, scenario.campaign, scenario.sandbox
        self.relay, self.keeper = self.sandbox.relayer, self.sandbox.keeper
        self.purses = {
            name: self.sandbox.new_account().address
            for name in (*scenario.wallets, *scenario.advertisers, "fees")
        }
        self.codes = {name: self.sandbox.new_code() for name in scenario.wallets}
        self.plan = [
            self.s.deposit,
            self.build_pool,
            lambda: self.keeper.open(self.c),
            lambda: [self.claim(who) for who in range(len(self.s.wallets))],
            lambda: (self.collect(0), self.s.pass_deadline("claim_by")),
            lambda: [self.share(who) for who in range(3)],
            lambda: self.keeper.tally(self.c),
            lambda: self.sandbox.facilitator.post_bills(self.c),
            lambda: (self.s.pass_deadline("top_up_by"), self.operate(0)),
        ]

    def build_pool(self):
        if self.c.chain.now() <= self.c.terms.schedule.register_by:
            self.s.register_pool()
        self.s.draw_pool()
        self.s.generate_pool_key()

    def pick(self, group, who):
        return list(group.items())[who % len(group)]

    def taken(self, *names):
        return sum(self.sandbox.token_balance(self.purses[name]) for name in names or self.purses)

    def paid_in(self):
        names = ("FundsStored", "ToppedUp")
        return sum(e.args["amount"] for name in names for e in self.c.events(self.c.fund, name))

    def claim(self, who):
        name, wallet = self.pick(self.s.wallets, who)
        wallet.get_tickets(self.s.listing, self.sandbox.issuer, self.codes[name])
        # A campaign that folds gets both lanes: a stand-in takes direct claims only.
        operator = self.sandbox.validator if self.c.folds and who % 2 else self.sandbox.facilitator
        wallet.claim(self.s.listing, operator)
        operator.flush()

    def collect(self, who):
        self.pick(self.s.wallets, who)[1].collect(self.relay)

    def share(self, who):
        self.s.members[who % 3].step(self.c)

    def bill(self, who):
        self.pick(self.s.advertisers, who)[1].post_bill(self.c)

    def top_up(self, who):
        advertiser = self.pick(self.s.advertisers, who)[1]
        if amount := advertiser.shortfall(self.c) // 3:
            self.sandbox.mint(advertiser.address, amount)
            advertiser.top_up(self.c, amount)

    def operate(self, who):
        (self.sandbox.facilitator, self.sandbox.validator)[who % 2].step(self.c)

    def transition(self, who):
        steps = ("open", "cancel", "tally", "settle", "fail", "close_complaints", "release")
        for name in steps[who:] + steps[:who]:
            with suppress(RevertError, StateError):
                getattr(self.keeper, name)(self.c)

    def complain(self, who):
        self.pick(self.s.wallets, who)[1].complain(self.c, self.relay)

    def open_bill(self, who):
        self.pick(self.s.advertisers, who)[1].claim_insufficient_refund(self.c)

    def user_withdraws(self, who):
        name, wallet = self.pick(self.s.wallets, who)
        if balance := wallet.balance():
            wallet.withdraw(self.purses[name], balance, self.relay)
        wallet.withdraw_compensation(self.c, self.purses[name], self.relay)

    def advertiser_withdraws(self, who):
        name, advertiser = self.pick(self.s.advertisers, who)
        advertiser.withdraw(self.c, self.purses[name])

    def take_fees(self, _):
        accounts = [self.s.accounts[member.address] for member in self.s.members]
        for account in (*accounts, self.sandbox.accounts["facilitator"]):
            Keeper(account).withdraw(self.c, self.purses["fees"])

    def forgeries(self):
        """Calls that would take out more than is due, built with every secret of the campaign."""
        c, wallet = self.c, self.s.wallets["c2"]
        yield from self.folded_forgeries()
        yield c.vault.contract.prepare("mint", [(self.purses["c1"], coordinates(G * UNIT))])
        with suppress(StateError):
            counts, key_sum = compute_tally(c)
            yield c.fund.prepare("storeAggrClicks", [0] * len(counts), key_sum)
        with suppress(StateError):
            policy = self.sandbox.facilitator._pricing.policies(c)[0]
            yield bills.bill_call(c, 0, replace(policy, prices=[0] * len(policy.prices)))
        with suppress(StateError):
            reward, keys = wallet._rewards.reward(c), wallet._keyring.payout(c)
            if isinstance(reward, FoldedReward):
                raise StateError
            inflated = commit(reward.units + 1, reward._blinding)
            secrets = keys.claim_key(reward.salt), reward.units + 1, keys.note_blinding(reward.salt)
            proof = payment.prove(reward._statement, inflated, *secrets)
            r = payment.sign(reward._statement, proof, keys.signer)
            yield c.policy.prepare("paymentRequest", r.payout, proof.to_bytes(), r.signature)
            yield c.fund.prepare("release", [(r.payout, coordinates(inflated))])
        for note in wallet.notes():
            split = spend(c.vault.domain, [note], [], amount_out=note.value + 1, party=c.address)
            yield c.vault.contract.prepare("joinSplit", *split.arguments)

    def folded_forgeries(self):
        c = self.c
        for batch in batches(c) if c.folds else ():
            yield c.policy.admit_folded_call(**batch)
        with suppress(StateError):
            wallet = self.s.wallets["c1"]
            reward, signer = wallet._rewards.reward(c), wallet._keyring.payout(c).signer
            more = reward.units + 1, reward._blinding
            for note in (commit(*more), commit(reward.units, reward._blinding)):
                complaint = opening.complain(domain_of(c.fund), c.parameters, note, more, signer)
                yield c.fund.raise_folded_complaint_call(complaint)
            yield c.fund.release_call([(signer.address, coordinates(commit(*more)))])
        if c.folds and c.phase() == Phase.OPEN:
            yield self.inflated_batch()

    def inflated_batch(self):
        """A new claim of nothing, truly witnessed, whose note holds a unit."""
        run, c = self.s, self.c
        (claim,), keys = new_claims(run, 1), fold_keys(run)
        direct, own = split_claim(c, claim.payload)
        head, sums = own[: keys.statement.head_bytes], witnesses.sum_ciphertexts([direct], c.slots)
        digest = witnesses.digest(keys.statement, head, sums)
        signers = self.sandbox.facilitator, self.sandbox.validator
        signatures = b"".join(signer._signing_key.sign(digest) for signer in signers)
        with patch.object(fold, "make_note", lambda *a, honest=fold.make_note: honest(*a) + G):
            return c.policy.admit_folded_call(head, sums, keys.fold([own], sums), signatures)

    def end(self):
        """With no help from the facilitator or the pool. Users complain if they must."""
        self.s.pass_deadline("settle_by")
        self.transition(0)
        if self.c.phase() == Phase.FAILED:
            for who in range(len(self.s.wallets)):
                with suppress(StateError):
                    self.complain(who)

    def drain(self):
        if self.c.phase() == Phase.FAILED:
            self.s.pass_complaint_window()
            self.keeper.step(self.c)
        for who in range(len(self.s.wallets)):
            self.collect(who)
            self.user_withdraws(who)
        for who in range(len(self.s.advertisers)):
            self.advertiser_withdraws(who)
        self.take_fees(0)


ACTIONS = [
    Side.claim,
    Side.collect,
    Side.share,
    Side.bill,
    Side.top_up,
    Side.operate,
    Side.transition,
    Side.complain,
    Side.open_bill,
    Side.user_withdraws,
    Side.advertiser_withdraws,
    Side.take_fees,
]


class TwoCampaigns(RuleBasedStateMachine):
    def __init__(self, deployed, endings, lane, steps):
        super().__init__()
        self.lane, self.steps = lane, steps
        self.chain, self.endings = deployed.chains[0], endings
        self.snapshot = self.chain.snapshot()
        self.sandbox, self.sides = deployed.with_new_roles(), []

    @initialize()
    def start(self):
        long = {"pool_window": 300, "opening_window": 86_400, "lane": self.lane}
        honest = Side(self.sandbox.launch(orders(), USERS, **long))
        cheap = [order("tea", "teas", 200, 1), order("map", "maps", 3, 0)]
        self.sides = [honest, Side(self.sandbox.launch(cheap, GREEDY, **long))]
        if self.steps > 1:
            for side in self.sides:
                side.s.register_pool()
        for _ in range(self.steps):
            for side in self.sides:
                side.plan.pop(0)()

    @rule(side=st.integers(0, 1))
    def go_on(self, side):
        if self.sides[side].plan:
            with suppress(RevertError, StateError):
                self.sides[side].plan.pop(0)()

    @rule(
        calls=st.lists(
            st.tuples(st.integers(0, 1), st.sampled_from(ACTIONS), st.integers(0, 6)),
            min_size=3,
            max_size=6,
        )
    )
    def anyone_acts(self, calls):
        for side, action, who in calls:
            with suppress(RevertError, StateError):
                action(self.sides[side], who)

    @rule()
    def the_next_deadline_passes(self):
        s, now = self.sides[1].s, self.chain.now()
        ahead = [name for name in DEADLINES if getattr(s.campaign.terms.schedule, name) >= now]
        if ahead:
            s.pass_deadline(ahead[0])
        else:
            self.sandbox.travel(s.campaign.registry.windows.complaints // 2 + 1)

    @rule()
    def colluders_forge(self):
        for call in self.sides[1].forgeries():
            with suppress(RevertError):
                # A second release is skipped, not refused. Whatever takes effect leaves a log.
                assert not self.chain.send(call, self.sandbox.accounts["facilitator"]).logs

    @invariant()
    def tokens_are_conserved_and_nobody_has_more_than_their_due(self):
        if not self.sides:
            return
        vault, balance = self.sides[0].c.vault, self.sandbox.token_balance
        kept = [side.paid_in() - side.taken() - balance(side.c.fund.address) for side in self.sides]
        assert min(kept) >= 0, "a campaign took more out of the vault than it put in"
        assert sum(kept) == balance(vault.address) == vault.contract.read("holdings")
        for user, units in UNITS.items():
            assert self.sides[0].taken(user) <= units * UNIT

    def teardown(self):
        try:
            if self.sides:
                self.everyone_can_get_their_money_out()
        finally:
            self.chain.revert(self.snapshot)

    def everyone_can_get_their_money_out(self):
        honest, colluders = self.sides
        for step in (colluders.end, honest.end, colluders.drain, honest.drain):
            step()
        for side in self.sides:
            assert side.taken() == side.paid_in()
            assert_audit_passes(side.c)
            self.endings.add(side.c.phase())
        assert self.sandbox.token_balance(honest.c.vault.address) == 0
        for user, wallet in honest.s.wallets.items():
            payout = wallet.payout_address(honest.c)
            entitled = honest.c.has_claimed(payout) and (
                honest.c.phase() == Phase.SETTLED or honest.c.fund.read("complaints", payout)[0]
            )
            assert honest.taken(user) == (UNITS[user] * UNIT if entitled else 0)


@pytest.mark.parametrize("lane", ["folded", pytest.param("direct", marks=pytest.mark.slow)])
def test_any_order_of_calls_and_deadlines(themis, lane):
    # Each walk starts after so many steps of the plan.
    endings, starts = set(), cycle([1, 9, 8, 7, 6, 5, 4, 3])
    settings = hypothesis.settings(
        max_examples=8,
        stateful_step_count=12,
        deadline=None,
        database=None,
        derandomize=True,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    run_state_machine_as_test(
        lambda: TwoCampaigns(themis, endings, lane, next(starts)), settings=settings
    )
    assert endings == {Phase.SETTLED, Phase.CANCELLED, Phase.FAILED}
