from dataclasses import replace

import pytest

from support.campaigns import UNIT, USERS, orders
from themis_client.centralized import CampaignManager, Offer, User, plan_campaigns
from themis_client.crypto.curve import G
from themis_client.errors import DecodeError, ProofError, StateError
from themis_client.proofs import decryption
from themis_client.proofs.decryption import Complaint

(PLAN,) = plan_campaigns(orders())
ANSWER = 3 * 64 + 65


@pytest.fixture
def manager():
    return CampaignManager(PLAN)


def test_a_user_is_paid_once_even_across_a_restart(database):
    manager = CampaignManager(PLAN, "week 1", database("manager"))
    user = User(Offer.from_bytes(manager.offer.to_bytes()), {**USERS["u1"], ("map", "view"): 17})
    assert user.carried_over == {("map", "view"): 2}
    answer = manager.compute_aggregate("u1", user.claim)
    assert manager.pay(user.payment_request(answer)) == ("u1", (113 + 165) * UNIT)
    again = CampaignManager(PLAN, "week 1", database("manager"))
    assert again.compute_aggregate("u1", user.claim) == answer
    with pytest.raises(StateError, match="has been paid"):
        again.pay(user.payment_request(answer))
    with pytest.raises(ProofError):
        CampaignManager(PLAN, "week 2", database("manager")).pay(user.payment_request(answer))


def test_each_user_and_each_claim_is_evaluated_once(manager):
    user = User(manager.offer, USERS["u1"])
    manager.compute_aggregate("u1", user.claim)
    for name, claim in (("u1", User(manager.offer, {}).claim), ("u2", user.claim)):
        with pytest.raises(StateError):
            manager.compute_aggregate(name, claim)


def test_a_claim_over_the_limits_is_refused(manager):
    cheat = User(replace(manager.offer, max_interactions=1_000), USERS["u1"])
    with pytest.raises(ProofError):
        manager.compute_aggregate("u1", cheat.claim)


def test_neither_side_takes_an_aggregate_that_the_manager_did_not_sign(manager):
    user = User(manager.offer, USERS["u1"])
    answer = manager.compute_aggregate("u1", user.claim)
    forged = answer[:128] + G.to_bytes() + answer[192:]
    with pytest.raises(ProofError, match="signature"):
        user.payment_request(forged)
    with pytest.raises(ProofError, match="signature"):
        manager.pay(user.payment_request(answer)[:-ANSWER] + forged)
    with pytest.raises(DecodeError):
        manager.pay(b"")


def test_an_overstated_reward_is_refused(manager, monkeypatch):
    user, honest = User(manager.offer, USERS["u1"]), decryption.complain
    answer = manager.compute_aggregate("u1", user.claim)
    monkeypatch.setattr(decryption, "complain", lambda s, v, *keys: honest(s, v + 1, *keys))
    request = user.payment_request(answer)
    assert Complaint.from_bytes(request[:-ANSWER]).reward == 114
    with pytest.raises(ProofError, match="decryption"):
        manager.pay(request)
