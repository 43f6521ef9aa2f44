"""The facilitator's service, through its client."""

import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import httpx
import pytest

from support.roles import CENT, ORDERS, REWARDS, USERS, accepted, new_claims, transactions_of
from support.waiting import until
from themis_client import ClaimState, Facilitator, FacilitatorClient, Phase, errors
from themis_client.planning.gas import claims_per_batch
from themis_client.protocol.messages import Kind
from themis_client.services.http.operator import ServiceSettings, serve_operator
from themis_client.services.refusals import MAX_MESSAGE_BYTES


@contextmanager
def serving(operator, **settings):
    settings = ServiceSettings(**{"workers": 1, "linger": 0, "poll_interval": 0.05, **settings})
    with serve_operator(operator, settings) as url, FacilitatorClient(url) as client:
        yield url, client


def fields_of(envelope):
    return {**vars(envelope), "payload": envelope.payload.hex()}


@pytest.fixture
def run(themis_campaign):
    return themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS)


@pytest.mark.parametrize("role", ["facilitator", "validator"])
def test_a_campaign_from_claims_to_withdrawal(run, themis, role):
    operator = getattr(themis, role)
    operator.add_listing(run.listing)
    first, second = run.wallets.values()
    with serving(operator) as (url, client):
        assert client.listings() == [client.listing()] == [run.listing]
        for wallet in (first, second):
            wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
            wallet.claim(client.listing(), client)
        until(lambda: first.collect(client)[0].state == ClaimState.REQUESTED)
        until(lambda: run.campaign.claim_count() == 2 and not operator.waiting_count())
        run.pass_deadline("claim_by")
        for member in run.members:
            member.post_share(run.campaign)
        # The service tallies, bills, settles and releases. The second wallet asks late.
        until(lambda: first.balance() == REWARDS["first"])
        until(lambda: second.collect(client)[0].state == ClaimState.PAID)
        first.transfer(second.address, 7 * CENT, client)
        recipient = themis.new_account().address
        second.withdraw(recipient, REWARDS["second"] + 7 * CENT, client)
        assert themis.token_balance(recipient) == 54 * CENT
        assert 'themis_messages_carried_total{kind="claim"} 2.0' in httpx.get(f"{url}/metrics").text
        assert httpx.get(f"{url}/health").json()["address"] == operator.address


def test_a_failed_campaign_pays_complaints(themis_campaign, themis):
    run = themis_campaign(Phase.TALLYING, orders=ORDERS, users=USERS)
    wallet, recipient = run.wallets["first"], themis.new_account().address
    run.pass_deadline("settle_by")
    with serving(themis.facilitator) as (_, client):
        until(lambda: run.campaign.phase() == Phase.FAILED)
        wallet.complain(run.campaign, client)
        until(lambda: wallet.collect(client)[0].state == ClaimState.COMPLAINED)
        run.pass_complaint_window()
        until(lambda: run.campaign.fund.read("complaintsClosed"))
        assert wallet.withdraw_compensation(run.campaign, recipient, client) == REWARDS["first"]
    assert themis.token_balance(recipient) == REWARDS["first"]


def test_bad_messages_are_refused_and_cost_no_gas(run, themis, caplog):
    caplog.set_level(logging.DEBUG, "uvicorn")
    caplog.set_level(logging.DEBUG, "themis_client")
    (good,) = new_claims(run, 1)
    flipped = good.payload[:40] + bytes([good.payload[40] ^ 1]) + good.payload[41:]
    vault = run.campaign.vault.address
    sent = transactions_of(run.campaign.chain, themis.facilitator.address)
    with serving(themis.facilitator) as (url, client):
        for change, error in [
            ({"payload": flipped}, errors.ProofError),
            ({"payload": good.payload[:-1]}, errors.DecodeError),
            ({"payload": b""}, errors.DecodeError),
            ({"payload": bytes(MAX_MESSAGE_BYTES)}, errors.InputError),
            ({"address": vault}, errors.UntrustedError),
            ({"address": "nowhere"}, errors.DecodeError),
            ({"chain_id": 5}, errors.UntrustedError),
            ({"kind": Kind.PAYMENT_REQUEST}, errors.DecodeError),
            ({"kind": Kind.JOIN_SPLIT, "address": vault}, errors.DecodeError),
        ]:
            with pytest.raises(error):
                client.submit(replace(good, **change))
        with pytest.raises(errors.RevertError) as refusal:
            client.submit(replace(good, kind=Kind.RELEASE, payload=good.payload[:32] + bytes(64)))
        assert refusal.value.name == "WrongPhase"
        headers = {"Content-Type": "application/json"}
        for body in (b"", b"[", b"\xff\xfe\xfd", b"[" * 100_000, b'{"chain_id": 1e999}'):
            assert (
                httpx.post(f"{url}/v1/messages", content=body, headers=headers).status_code == 400
            )
        chunks = (bytes(65_536) for _ in range(5))
        assert httpx.post(f"{url}/v1/messages", content=chunks).status_code == 413
        assert httpx.get(f"{url}/v1/listings/1").status_code == 425
        assert "/v1/messages" in httpx.get(f"{url}/openapi.json").json()["paths"]
        assert transactions_of(run.campaign.chain, themis.facilitator.address) == sent

        # The forgeries named the good claim's address, and have not taken its place.
        with ThreadPoolExecutor(4) as threads:
            results = set(threads.map(client.submit, [good] * 4))
        assert len(results) == 1 and b"" not in results
        until(lambda: run.campaign.claim_count() == 1)
    assert transactions_of(run.campaign.chain, themis.facilitator.address) == sent + 1
    ours = [r.getMessage() for r in caplog.records if not r.name.startswith("http")]
    assert not any("127.0.0.1" in line for line in ours)


def test_full_batches_go_at_once_and_the_rest_before_the_deadline(run, themis):
    campaign = run.campaign
    with serving(themis.facilitator, linger=3_600) as (_, client):
        (first,) = new_claims(run, 1)
        client.submit(first)
        size = claims_per_batch(campaign.slots, True, campaign.terms.max_per_ad)
        for claim in new_claims(run, size):
            client.submit(claim)
        until(lambda: themis.facilitator.waiting_count() == 1)
        assert campaign.claim_count() == size > 1
        themis.chains[0].advance_to(campaign.terms.schedule.claim_by - 100)
        until(lambda: campaign.claim_count() == size + 1)
    assert set(accepted(campaign).values()) == {1}


def test_a_batch_goes_when_it_has_lingered_and_not_at_the_next_poll(run, themis):
    with serving(themis.facilitator, linger=0.2, poll_interval=600) as (_, client):
        for count, claim in enumerate(new_claims(run, 2), 1):
            client.submit(claim)
            until(lambda count=count: run.campaign.claim_count() == count)


def test_full_queues_answer_429(run, themis, monkeypatch):
    first, second = map(fields_of, new_claims(run, 2))
    entered, leave, submit = threading.Event(), threading.Event(), themis.facilitator.submit

    def slowly(*arguments):
        entered.set()
        leave.wait(60)
        return submit(*arguments)

    monkeypatch.setattr(themis.facilitator, "submit", slowly)
    limits = {"linger": 3_600, "max_pending": 1, "max_queue": 1}
    with serving(themis.facilitator, **limits) as (url, _), ThreadPoolExecutor(1) as thread:
        held = thread.submit(httpx.post, f"{url}/v1/messages", json=first, timeout=60)
        assert entered.wait(60)
        assert httpx.post(f"{url}/v1/messages", json=second).status_code == 429
        leave.set()
        assert held.result().status_code == 202
        full = httpx.post(f"{url}/v1/messages", json=second)
        assert (full.status_code, full.headers["Retry-After"]) == (429, "1")
    assert themis.facilitator.waiting_count() == 1


def test_a_dead_worker_is_replaced(run, themis):
    before = set(multiprocessing.active_children())
    with serving(themis.facilitator) as (url, client):
        (worker,) = set(multiprocessing.active_children()) - before
        os.kill(worker.pid, signal.SIGKILL)
        assert client.submit(*new_claims(run, 1))
        assert "themis_worker_restarts_total 1.0" in httpx.get(f"{url}/metrics").text
    assert set(multiprocessing.active_children()) == before


def test_steps_that_fail_or_hang_hold_up_nothing_else(themis, tmp_path, monkeypatch):
    account, path = themis.accounts["facilitator"], tmp_path / "facilitator.db"
    served = Facilitator(themis.deployment, account, path)
    themis.facilitator = Facilitator(themis.deployment, account, path)
    broken, stuck = (themis.launch(ORDERS).campaign for _ in range(2))
    leave, step = threading.Event(), served.step

    def faulty(campaign):
        if campaign is broken:
            raise ValueError("a secret")
        if campaign is stuck:
            leave.wait(90)
            return []
        return step(campaign)

    monkeypatch.setattr(served, "step", faulty)
    with serving(served) as (url, client):
        # Created through another connection to the database, while the service runs.
        run = themis.launch(ORDERS)
        run.pass_deadline("open_by")
        until(lambda: run.campaign.phase() == Phase.CANCELLED)
        assert client.listing() == run.listing
        health = httpx.get(f"{url}/health").json()
        leave.set()
    assert health["status"] == "degraded"
    assert [broken.address in name for name in health["failing"]] == [True]
