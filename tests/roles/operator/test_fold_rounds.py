"""A round of folded batches takes in the claims that come while it runs."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from support.folding import Watching, admit, batches, fold_keys
from support.roles import ORDERS, new_claims, transactions_of
from themis_client import Phase, errors
from themis_client.dev.sandbox import crowd
from themis_client.proofs.signed_claim import payout_of
from themis_client.roles.operator.sending import batching, folding


@pytest.fixture(autouse=True)
def batches_of_two(monkeypatch):
    monkeypatch.setattr(folding, "claims_per_fold", lambda *_: 2)
    monkeypatch.setattr(batching, "_SECONDS", 3_600)


@pytest.fixture
def launch(themis_campaign):
    return lambda **more: themis_campaign(
        Phase.OPEN, **{"orders": ORDERS, "users": {}, "lane": "folded", **more}
    )


def sizes(run):
    return [
        len(batch["heads"]) // fold_keys(run).statement.head_bytes
        for batch in batches(run.campaign)
    ]


def round_with_latecomers(run, claims, **options):
    """Two claims wait at its start, and two more come while each batch is witnessed."""
    facilitator, waiting = run.sandbox.facilitator, list(claims)

    def arrive(_=None):
        with facilitator._store.transaction():  # The round sees both or neither.
            for _ in waiting[:2]:
                facilitator.submit(waiting.pop(0))

    arrive()
    facilitator.witnesses = [Watching(run.sandbox.validator, arrive)]
    return facilitator.send_round(run.campaign.registry, **options)


@pytest.mark.parametrize(("lingers", "expected"), [(False, [2, 2, 2, 1]), (True, [2, 2, 2])])
def test_latecomers_join_the_round_and_only_its_last_batch_is_short(launch, lingers, expected):
    run = launch()
    handled = round_with_latecomers(run, new_claims(run, 7), full_batches_only=lingers)
    assert (handled, sizes(run)) == (sum(expected), expected)
    assert run.sandbox.facilitator.waiting_count() == 7 - handled


def test_a_round_stops_lingering_while_it_runs(launch):
    run = launch()
    round_with_latecomers(
        run, new_claims(run, 5), full_batches_only=lambda _: run.campaign.claim_count() < 4
    )
    assert sizes(run) == [2, 2, 1]


@pytest.mark.parametrize(("limit", "value", "sent"), [("_ROUND", 2, 4), ("_SECONDS", 0, 2)])
def test_a_crowd_that_never_ends_does_not_keep_the_round(launch, monkeypatch, limit, value, sent):
    monkeypatch.setattr(batching, limit, value)
    run = launch()
    assert round_with_latecomers(run, new_claims(run, 8)) == sent
    assert run.sandbox.facilitator.waiting_count() == 2


def test_batches_on_their_way_count_against_the_limit(launch):
    run = launch(max_claims=3)
    facilitator, chain = run.sandbox.facilitator, run.campaign.chain
    before = transactions_of(chain, facilitator.address)
    round_with_latecomers(run, new_claims(run, 4))
    facilitator.flush()
    assert (sizes(run), facilitator.waiting_count()) == ([2, 1], 0)
    assert transactions_of(chain, facilitator.address) == before + 2


def test_a_latecomer_that_was_verified_against_another_statement_is_not_folded(launch):
    """As by a replica whose node is on another fork."""
    run = launch()
    facilitator, (*early, late) = run.sandbox.facilitator, new_claims(run, 3)

    def arrive(_):
        name = bytes(12) + bytes.fromhex(payout_of(late.payload)[2:])
        facilitator._store.add_to_fold(late, name, b"another mark", 40)

    facilitator.witnesses = [Watching(run.sandbox.validator, arrive)]
    admit(facilitator, *early)
    assert run.campaign.lanes() == {"direct": 1, "folded": 2}


def test_workers_prove_the_folds_and_none_is_sent_unwitnessed(launch):
    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            proven.append(arguments[0].__name__)
            return super().submit(*arguments)

    def refuse(_):
        raise errors.ServiceError("down")

    run, proven = launch(), []
    facilitator, claims = run.sandbox.facilitator, new_claims(run, 4)
    with Counting(1) as facilitator.fold_workers:
        admit(facilitator, *claims[:2])
        facilitator.witnesses = [Watching(run.sandbox.validator, refuse)]
        admit(facilitator, *claims[2:])
    assert (proven, run.campaign.lanes()) == (["fold"] * 2, {"direct": 2, "folded": 2})


def test_batches_that_were_halved_grow_again(launch, monkeypatch):
    run = launch()
    folder, c = run.sandbox.facilitator._fold_builder, run.campaign
    folder.refused(c, [None, None], errors.RevertError("out of gas"))
    assert folder.batch_size(c) == 1
    later = folding.time.monotonic() + 3_601
    monkeypatch.setattr(folding.time, "monotonic", lambda: later)
    assert folder.batch_size(c) == 2


def test_a_simulated_crowd_claims_in_waves(launch, monkeypatch):
    monkeypatch.setattr(crowd, "_FEW", 2)
    monkeypatch.setattr(crowd, "_WAVE", 3)
    slot, price = ORDERS[0].slot, ORDERS[0].reward
    users = {f"user-{i}": {(slot.ad, slot.event): i} for i in range(7)}
    run, ticks = launch(users=users), []
    run.claim(lambda: ticks.append(1))
    assert (len(ticks), sizes(run)) == (7, [2, 2, 2, 1])
    run.advance_to(Phase.SETTLED)
    assert [wallet.balance() for wallet in run.wallets.values()] == [price * i for i in range(7)]
