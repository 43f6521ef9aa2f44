"""The issuer's service, through its client."""

import logging
from dataclasses import replace

import httpx
import pytest

from support.roles import ORDERS
from support.waiting import until
from themis_client import Advertiser, CampaignSettings, Issuer, IssuerClient, TicketRequest, errors
from themis_client.crypto.curve import G
from themis_client.proofs.ticket import TicketKind
from themis_client.services.http.issuer import serve_issuer

SECRET = "a-credential-that-must-not-leak"


def request_for(campaign, credential):
    blinded, chain_id = (G * 7).to_bytes(), campaign.domain.chain_id
    return TicketRequest(
        chain_id, campaign.address, TicketKind.CLAIM, blinded, credential, bytes(32)
    )


def test_keys_are_published_unasked_and_again_after_a_reorganisation(themis):
    (chain,), facilitator = themis.chains, themis.facilitator
    proposal = Advertiser(themis.deployment, themis.new_account()).propose(
        ORDERS[:2], facilitator.address
    )
    others = facilitator.create([proposal], CampaignSettings(sealed=False))
    listing = facilitator.create([proposal], CampaignSettings(issuer=themis.issuer.address))
    ((campaign, _),) = listing.resolve(themis.deployment)
    assert others != listing and not campaign.policy.read("frozen")
    before = chain.snapshot()
    with serve_issuer(themis.issuer, poll_interval=0.05) as url:
        until(lambda: campaign.policy.read("frozen"))
        wallet = themis.new_wallet()
        wallet.get_tickets(listing, IssuerClient(url), themis.new_code())
        chain.revert(before)
        chain.mine(3)
        until(lambda: campaign.policy.read("frozen"))
        until(lambda: httpx.get(f"{url}/health").json()["status"] == "ok")
        assert 'route="/v1/tickets",status="200"} 1.0' in httpx.get(f"{url}/metrics").text


def test_one_ticket_a_person_across_restarts(themis, tmp_path):
    request = request_for(themis.launch(ORDERS).campaign, themis.new_code())
    answers = set()
    for _ in range(2):
        issuer = Issuer(themis.deployment, themis.accounts["issuer"], themis.codes, tmp_path / "db")
        with serve_issuer(issuer) as url, IssuerClient(url) as client:
            if answers:
                with pytest.raises(errors.StateError, match="already has a ticket"):
                    client.sign(replace(request, blinded=G.to_bytes()))
            answers |= {client.sign(request), client.sign(request)}
            for change, error in [
                ({"holder_token": b"\1" * 32}, errors.IdentityError),
                ({"holder_token": b"\1" * 32, "credential": "\ud800"}, errors.ThemisError),
                ({"blinded": bytes(64)}, errors.DecodeError),
                ({"campaign": issuer.address}, errors.UntrustedError),
                ({"chain_id": 5}, errors.UntrustedError),
                ({"credential": "x" * 70_000}, errors.InputError),
            ]:
                with pytest.raises(error):
                    client.sign(replace(request, **change))
        issuer.close()
    assert len(answers) == 1


def test_a_credential_reaches_no_log_and_no_reply(themis, caplog):
    class Careless:
        def identify(self, request):
            raise KeyError(request.credential)

    caplog.set_level(logging.DEBUG)
    request = request_for(themis.launch(ORDERS).campaign, SECRET)
    fields = {**vars(request), "kind": "claim", "blinded": request.blinded.hex()}
    fields["holder_token"] = "00" * 32
    with serve_issuer(Issuer(themis.deployment, themis.accounts["issuer"], Careless())) as url:
        replies = [
            httpx.post(f"{url}/v1/tickets", json=body)
            for body in (
                fields,
                {**fields, "credential": SECRET * 1_000},
                {**fields, "credential": {SECRET: SECRET}},
                {"credential": SECRET},
                SECRET,
            )
        ]
        metrics = httpx.get(f"{url}/metrics").text
    assert [reply.status_code for reply in replies] == [503, 400, 400, 400, 400]
    assert "no valid credential" in replies[1].text
    assert "KeyError" in caplog.text
    assert SECRET not in caplog.text + metrics + "".join(reply.text for reply in replies)
