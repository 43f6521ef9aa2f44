"""Our services, as a monitor sees them, and behind a proxy with a limit on bodies."""

import httpx
import pytest

from support.folding import admit, batches, fold_keys
from support.roles import ORDERS, new_claims
from support.servers import http_server
from themis_client import Phase, ServiceSettings, WitnessClient, serve_issuer, serve_operator


def test_head_works_on_health_and_no_path_is_redirected(themis):
    with serve_issuer(themis.issuer) as url, httpx.Client(base_url=url) as client:
        head = client.head("/health")
        assert (head.status_code, head.content) == (200, b"")
        for reply in (client.get("/health/"), client.post("/v1/tickets/", json={})):
            assert (reply.status_code, reply.headers.get("Location")) == (404, None)
            assert "Check its URL" in reply.json()["message"]


@pytest.mark.parametrize(
    ("fitting", "lanes", "warning"),
    [
        (2, {"direct": 0, "folded": 4}, "batches are made smaller"),
        pytest.param(0, {"direct": 4, "folded": 0}, "goes direct", marks=pytest.mark.slow),
    ],
)
def test_batches_shrink_to_a_witness_s_body_limit(themis_campaign, caplog, fitting, lanes, warning):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users={}, lane="folded")
    facilitator, claims = run.sandbox.facilitator, new_claims(run, 4)
    settings, statuses = ServiceSettings(workers=1), []

    def forward(request):
        if len(request["heads"]) > fitting * head_digits:
            statuses.append(413)
            return 413, {}, b"<h1>413 Request Entity Too Large</h1>"
        reply = httpx.post(f"{url}/v1/witness", json=request, timeout=60)
        statuses.append(reply.status_code)
        return reply.status_code, {}, reply.content

    head_digits = 2 * fold_keys(run).statement.head_bytes
    with serve_operator(run.sandbox.validator, settings) as url, http_server() as proxy:
        proxy.answer, facilitator.witnesses = forward, [WitnessClient(proxy.url)]
        admit(facilitator, *claims)
    assert (run.campaign.lanes(), facilitator.waiting_count()) == (lanes, 0)
    assert statuses[0] == 413 and statuses.count(200) == len(batches(run.campaign))
    assert warning in caplog.text and "body limit" in caplog.text
