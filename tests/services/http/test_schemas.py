"""Requests made from each service's own OpenAPI schema. None may get a 5xx, or an unlisted reply.

For a long run, raise THEMIS_FUZZ_EXAMPLES and choose a THEMIS_FUZZ_SEED. `-s` shows the statuses.
"""

import os
from collections import Counter
from contextlib import suppress

import httpx
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

from support.served import served

pytestmark = pytest.mark.slow
EXAMPLES = int(os.environ.get("THEMIS_FUZZ_EXAMPLES", 10))
SEED = int(os.environ.get("THEMIS_FUZZ_SEED", 1))
BINARY = {"payload", "blinded", "claims", "heads", "ciphertexts", "signature"}
FIELD = 0x30644E72E131A029B85045B68181585D97816A916871CA8D3C208C16D87CFD47
ORDER = 0x30644E72E131A029B85045B68181585D2833E84879B9709143E1F593F0000001
EDGES = [n.to_bytes(32) for n in (0, 1, ORDER, FIELD, 2**256 - 1)] + [bytes(64)]


@pytest.fixture
def service(themis, role):
    with served(themis, role) as running:
        yield running


@st.composite
def damaged(draw, text):
    data = bytes.fromhex(text)
    at = draw(st.integers(0, len(data)))
    at = draw(st.sampled_from([at, at - at % 32, len(data) - at + at % 32]))
    patch = draw(st.sampled_from(EDGES) | st.binary(min_size=1, max_size=4))
    overwritten = (data[:at] + patch + data[at + len(patch) :])[: len(data)]
    return draw(st.sampled_from([overwritten] * 4 + [data[:at], data + patch, data * 2])).hex()


@st.composite
def grafted(draw, cases, bodies, sign_batch):
    """A true request with one field generated or damaged: a random one names no campaign."""
    case, body = draw(cases), dict(draw(st.sampled_from(bodies)))
    if draw(st.booleans()):
        name = draw(st.sampled_from(sorted(body)))
        body[name] = case.body[name]
    else:
        name = draw(st.sampled_from(sorted(BINARY & set(body))))
        body[name] = draw(damaged(body[name]))
    if name in ("claims", "heads", "ciphertexts"):
        with suppress(ValueError):
            body = sign_batch(body)
    case.body = body
    return case


def statuses_of(cases, examples):
    """Sends them and checks each reply. Returns how often each status came."""
    from schemathesis import checks

    statuses = Counter()
    wanted = [
        checks.not_a_server_error,
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]

    @seed(SEED)
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases)
    def send(case):
        statuses[case.call_and_validate(checks=wanted).status_code] += 1

    send()
    return statuses


@pytest.mark.parametrize(
    ("role", "routes"),
    [
        ("facilitator", {"/v1/messages"}),
        ("validator", {"/v1/messages", "/v1/witness"}),
        ("issuer", {"/v1/tickets"}),
    ],
)
def test_no_request_makes_a_service_fail(service, role, routes):
    import schemathesis  # It takes a second, which the quick suite should not pay.

    url, posted = service.url, set()
    for result in schemathesis.openapi.from_url(f"{url}/openapi.json").get_all_operations():
        operation = result.ok()
        route, valid = operation.path, operation.as_strategy()
        runs = {"valid": valid}
        if bodies := service.bodies.get(route):
            runs["grafted"] = grafted(valid, bodies, service.sign_batch)
            assert httpx.post(url + route, json=bodies[0], timeout=90).is_success
            posted.add(route)
        if bodies or operation.path_parameters:
            runs["invalid"] = operation.as_strategy(schemathesis.GenerationMode.NEGATIVE)
        for name, cases in runs.items():
            statuses = statuses_of(cases, EXAMPLES * (3 if name == "grafted" else 1))
            print(role, route, name, dict(statuses))
            if name == "invalid":
                assert min(statuses) >= 400
    assert posted == routes
    assert httpx.get(f"{url}/health").json()["failing"] == []
