"""Acknowledged claims land in time, whatever a witness or a stale node does to their batches."""

import random

import pytest

from support.campaigns import unsent_claims
from support.folding import Watching, admit
from support.roles import ORDERS, accepted, new_claims
from themis_client import Facilitator, Phase, errors
from themis_client.crypto.signing import SigningKey
from themis_client.proofs.signed_claim import payout_of
from themis_client.protocol.messages import TooLargeError
from themis_client.roles.operator.sending import folding

BLOCK = 12


@pytest.fixture
def launch(themis_campaign):
    return lambda **more: themis_campaign(
        Phase.OPEN, **{"orders": ORDERS, "users": {}, "lane": "folded", **more}
    )


class HostileWitness:
    """Each answer costs a block's time. `then` runs after it."""

    def __init__(self, run, claims, rng, moods, then=lambda: None):
        self._run, self._rng, self._moods, self._then = run, rng, moods, then
        self._claims, self.answers = claims, 0

    def witness(self, request):
        validator, chain = self._run.sandbox.validator, self._run.campaign.chain
        signature, mood = validator.witness(request), self._rng.choice(self._moods)
        self.answers += 1
        if mood == "overtake":
            seen = [claim for claim in self._claims if claim.payload[:200] in request.claims]
            admit(validator, self._rng.choice(seen))
        self._then()
        chain.advance_to(chain.now() + BLOCK)
        if mood == "refuse":
            raise errors.ServiceError("down")
        return SigningKey(7).sign(bytes(32)) if mood == "forge" else signature


@pytest.mark.parametrize("seed", range(5))
def test_claims_land_whatever_a_witness_does(launch, monkeypatch, seed):
    rng, run = random.Random(seed), launch()
    size = rng.choice([3, 12])
    monkeypatch.setattr(folding, "claims_per_fold", lambda *_: size)
    facilitator, c, claims = run.sandbox.facilitator, run.campaign, new_claims(run, 12)
    moods = ["overtake"] * 4 + ["refuse", "forge", "sign"] * (seed > 1)
    facilitator.witnesses = [witness := HostileWitness(run, claims, rng, moods)]
    facilitator.witness_patience = 600
    c.chain.advance_to(c.terms.schedule.claim_by - [90, 200, 90, 120, 160][seed])
    admit(facilitator, *claims)
    assert witness.answers
    assert accepted(c) == {payout_of(claim.payload): 1 for claim in claims}
    assert facilitator.waiting_count() == 0


def test_overtaken_batches_do_not_hold_up_another_campaign(launch):
    run = launch(sealed=False, issuer=None, users={f"user-{i}": {} for i in range(8)})
    other, claims, waited = launch(lane="direct"), unsent_claims(run), []
    facilitator, waiting = run.sandbox.facilitator, new_claims(other, 1)
    stream = list(claims)

    def more_claims():
        waited.append(not other.campaign.claim_count())
        for each in filter(None, (stream, waiting)):
            facilitator.submit(each.pop())

    facilitator.witnesses = [
        HostileWitness(run, claims, random.Random(0), ["overtake"], more_claims)
    ]
    admit(facilitator, stream.pop())
    assert (run.campaign.claim_count(), other.campaign.claim_count()) == (8, 1)
    assert sum(waited) <= 2 < len(waited)


def behind(view, chain, blocks):
    """Makes the node answer for "latest" as of so many blocks ago, if the contract was there."""

    def read(params):
        reply = params[1] == "latest" and view.ask_at(params[0], chain.block_number() - blocks)
        return reply if reply and reply.get("result", "0x") != "0x" else None

    view.hooks["eth_call"] = read


def test_stale_reads_store_no_wrong_price_key(themis, view):
    honest, (chain,) = themis.facilitator, themis.chains
    themis.facilitator = Facilitator(view.deployment(themis), themis.accounts["facilitator"])
    try:
        behind(view, chain, 1)
        run = themis.launch(ORDERS, {}, lane="folded")
    finally:
        themis.facilitator = honest
    run.advance_to(Phase.OPEN)
    admit(honest, *new_claims(run, 2))
    assert run.campaign.lanes() == {"direct": 0, "folded": 2}


def test_a_price_key_that_the_node_lacks_is_named_and_read_again(launch, view):
    run = launch()
    sandbox, verifier = run.sandbox, run.campaign.fold_verifier.address.lower()
    facilitator = Facilitator(view.deployment(sandbox), sandbox.accounts["facilitator"])
    facilitator.witnesses, (first, second) = [sandbox.validator], new_claims(run, 2)
    campaign = facilitator.deployment.campaign(run.campaign.address)
    view.keeps = lambda log: log["address"].lower() != verifier
    view.hooks["eth_call"] = lambda params: (
        params[0]["to"].lower() == verifier and view.ask_at(params[0], campaign.created_at)
    )
    admit(facilitator, first)
    assert "claims go direct" in facilitator.folding_problem(campaign)
    view.keeps, view.hooks = lambda log: True, {}
    admit(facilitator, second)
    assert (campaign.lanes(), facilitator.folding_problem(campaign)) == (
        {"direct": 1, "folded": 1},
        "",
    )


@pytest.mark.parametrize("column", ["payload", "name"])
def test_a_damaged_row_costs_only_its_own_claim(launch, caplog, column):
    run = launch()
    facilitator, claims = run.sandbox.facilitator, new_claims(run, 4)
    for claim in claims:
        facilitator.submit(claim)
    facilitator._store._db.execute(
        f"UPDATE messages SET {column} = ? WHERE id = (SELECT min(id) FROM messages)", b"damaged"
    )
    facilitator.flush()
    assert set(accepted(run.campaign)) == {payout_of(claim.payload) for claim in claims[1:]}
    assert (facilitator.waiting_count(), "dropped 1 of kind claim" in caplog.text) == (0, True)


def test_batches_that_a_witness_has_shrunk_go_direct_near_the_deadline(launch):
    run = launch()
    facilitator, c, claims = run.sandbox.facilitator, run.campaign, new_claims(run, 24)

    def refuse_several(request):
        if len(request.claims) > len(claims[0].payload):
            raise TooLargeError("413")

    facilitator.witnesses = [Watching(run.sandbox.validator, refuse_several)]
    admit(facilitator, *claims[:2])
    c.chain.advance_to(c.terms.schedule.claim_by - 25)  # Too late for one direct batch a block.
    admit(facilitator, *claims[2:])
    assert c.lanes() == {"folded": 2, "direct": 22}


def test_a_campaign_that_cannot_be_read_is_retried_after_the_others_are_sent(launch, view):
    runs = sorted((launch(lane="direct") for _ in range(2)), key=lambda run: run.campaign.address)
    (bad, good), sandbox, landed = (run.campaign for run in runs), runs[0].sandbox, []
    deployment = view.deployment(sandbox, attempts=4, backoff=0.05)
    facilitator = Facilitator(deployment, sandbox.accounts["facilitator"])
    for run in runs:
        facilitator.submit(*new_claims(run, 1))

    def fail(params):
        if params[0]["to"].lower() in (bad.address.lower(), bad.fund.address.lower()):
            landed.append(good.claim_count())
            return {"error": {"code": -32603, "message": "internal error"}}
        return None

    view.hooks["eth_call"] = fail
    with pytest.raises(errors.ChainError, match="internal error"):
        facilitator.flush()
    assert landed == [0, 1, 1, 1]
