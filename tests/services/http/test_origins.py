"""Which pages may call the services, and what those can read."""

import socket
import threading
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from starlette.responses import HTMLResponse

from support.campaigns import unsent_claims
from support.commands import Processes, error_of, key_of
from support.roles import ORDERS, USERS, write_deployment
from support.waiting import until
from themis_client import Issuer, Phase, ServiceSettings, errors, serve_issuer, serve_operator
from themis_client.crypto.curve import G
from themis_client.services.http import server
from themis_client.services.http.origins import read_origins
from themis_client.services.http.server import listening

PAGE = "https://wallet.example"
ALLOWED = "Access-Control-Allow-Origin"
ROLES = ("facilitator", "validator", "issuer")
SETTINGS = ServiceSettings(workers=1, linger=0, poll_interval=0.1)
FETCH = """async ([url, body, options]) => {
    const post = {method: "POST", body: JSON.stringify(body)};
    post.headers = {"Content-Type": "application/json"};
    try {
        const reply = await fetch(url, {...(body && post), ...options});
        if (reply.type == "opaque") return "opaque";
        return [reply.status, await reply.json(), reply.headers.get("Retry-After")];
    } catch (error) {
        return error.name;
    }
}"""
BLOCKED = "TypeError"


@pytest.fixture
def site(browser):
    """Opens a page on a port of its own. Returns its origin, and its `fetch`."""
    with ExitStack() as stack:

        def open_page():
            origin = stack.enter_context(listening(HTMLResponse("<title>A wallet</title>")))
            page = stack.enter_context(browser.new_page())
            page.goto(origin)
            return origin, lambda url, body=None, **more: page.evaluate(FETCH, [url, body, more])

        yield open_page


def ticket_for(campaign, credential):
    fields = {"chain_id": campaign.domain.chain_id, "campaign": campaign.address, "kind": "claim"}
    secrets = {"credential": credential, "holder_token": "00" * 32}
    return fields | secrets | {"blinded": (G * 7).to_bytes().hex()}


@contextmanager
def held_request(url):
    """A request whose body never comes."""
    address = httpx.URL(url)
    with socket.create_connection((address.host, address.port)) as connection:
        head = b"POST /v1/tickets HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n"
        connection.sendall(head + b"Expect: 100-continue\r\n\r\n")
        assert b"100 Continue" in connection.recv(100)
        yield


@pytest.mark.parametrize(
    ("text", "origin"),
    [
        ("*", "*"),
        (" HTTPS://Wallet.Example:443/", PAGE),
        ("http://wallet.example:443", "http://wallet.example:443"),
        ("http://localhost:05173", "http://localhost:5173"),
        ("http://[0:0::1]:80", "http://[::1]"),
        ("https://xn--bcher-kva.example", "https://xn--bcher-kva.example"),
        ("chrome-extension://abcdefgh", "chrome-extension://abcdefgh"),
    ],
)
def test_an_origin_is_written_as_a_browser_sends_it(text, origin):
    assert read_origins([text]) == read_origins(text) == [origin]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no scheme"),
        ("secret.example:8000", "no scheme"),
        ("null", "sandboxed"),
        ("file:///secret.html", "sandboxed"),
        ("https://me:secret@a.example", "password"),
        ("https://a.example,https://secret.example", "comma"),
        ("https://*.secret.example", "wildcard"),
        ("https://a.example/secret", "path"),
        ("https://a.example?key=secret", "query"),
        ("https://bücher.example", "xn--"),
        ("https://", "no valid"),
        ("https://a.example:secret", "no valid"),
        ("https://[1:2]", "IPv6"),
        ("https://a.example:0", "port"),
        ("https://a.example:65536", "port"),
    ],
)
def test_what_is_no_origin_is_refused_and_not_quoted(text, cause):
    with pytest.raises(errors.InputError, match=f"origin 2 .*{cause}") as refusal:
        read_origins([PAGE, text])
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("role", ROLES)
def test_a_command_refuses_a_bad_origin_before_it_opens_anything(role, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "origin 1 has no scheme" in error_of(role, "serve", "--cors-origin", "wallet.example")
    assert not list(tmp_path.iterdir())


def test_a_star_allows_every_page_and_no_cookie(themis):
    with serve_issuer(themis.issuer, cors_origins=["*"]) as url:
        headers = httpx.get(f"{url}/health", headers={"Origin": PAGE}).headers
    assert headers[ALLOWED] == "*"
    assert "Access-Control-Allow-Credentials" not in headers


@pytest.mark.slow
def test_the_commands_allow_the_origins_that_they_are_given(themis, anvil_node, tmp_path):
    """The facilitator's command is the validator's."""
    write_deployment(tmp_path / "deployment.json", themis, anvil_node.url)
    pages = PAGE, "http://localhost:5173"
    options = [f"--cors-origin={page}/" for page in pages]
    with Processes(tmp_path) as processes:
        for role in ("validator", "issuer"):
            process, url = processes.serve(role, "serve", *options, **key_of(themis.accounts[role]))
            replies = [httpx.get(f"{url}/health", headers={"Origin": o}) for o in (*pages, url)]
            assert [reply.headers.get(ALLOWED) for reply in replies] == [*pages, None]
            process.terminate()
            processes.finish(process)


@pytest.mark.slow
def test_only_an_allowed_page_can_call_the_services(themis_campaign, site):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS)
    sandbox, (claim, _), (origin, own), (_, other) = run.sandbox, unsent_claims(run), site(), site()
    message = {**vars(claim), "payload": claim.payload.hex()}
    ticket = ticket_for(run.campaign, sandbox.new_code())
    batch = dict.fromkeys(("claims", "heads", "ciphertexts"), "") | {"signature": "01" * 65}
    batch |= {"chain_id": claim.chain_id, "campaign": claim.address}
    for serve, arguments, route, body, status, key in [
        (serve_operator, (sandbox.facilitator, SETTINGS), "messages", message, 202, "result"),
        (serve_operator, (sandbox.validator, SETTINGS), "witness", batch, 422, "error"),
        (serve_issuer, (sandbox.issuer,), "tickets", ticket, 200, "signature"),
    ]:
        with serve(*arguments) as url:
            assert own(f"{url}/health") == own(f"{url}/v1/{route}", body) == BLOCKED
            assert f"/v1/{route}" not in httpx.get(f"{url}/metrics").text
        with serve(*arguments, cors_origins=[PAGE, origin]) as url:
            target = f"{url}/v1/{route}"
            assert other(f"{url}/health") == other(target, body) == BLOCKED
            assert own(target, body, credentials="include") == BLOCKED
            assert f"/v1/{route}" not in httpx.get(f"{url}/metrics").text
            # Any page can send a body without asking first, but not as JSON.
            assert other(target, body, mode="no-cors") == "opaque"
            assert f'/v1/{route}",status="400"}} 1.0' in httpx.get(f"{url}/metrics").text

            assert own(f"{url}/health")[1]["address"] == arguments[0].address
            answer = own(target, body)
            assert answer[0] == status and answer[1][key]
            if route == "messages":
                until(lambda: run.campaign.claim_count() == 1)


@pytest.mark.slow
def test_an_allowed_page_can_read_every_refusal(themis, site, monkeypatch):
    entered, leave = threading.Event(), threading.Event()

    class Check:
        def identify(self, request):
            if request.credential == "slow":
                entered.set()
                leave.wait(90)
            raise (KeyError if request.credential == "fault" else errors.IdentityError)("No.")

    monkeypatch.setattr(server, "_MAX_REQUESTS", 2)
    campaign, (origin, fetch) = themis.launch(ORDERS).campaign, site()
    issuer = Issuer(themis.deployment, themis.accounts["issuer"], Check())
    with serve_issuer(issuer, max_pending=1, cors_origins=[origin]) as url:
        route = f"{url}/v1/tickets"

        def refusal(credential, target=route):
            status, body, wait = fetch(target, ticket_for(campaign, credential))
            return status, body["error"], wait

        assert refusal(7) == (400, "DecodeError", None)
        assert refusal("unknown") == (403, "IdentityError", None)
        assert refusal("", f"{url}/nowhere") == (404, "ServiceError", None)
        assert refusal("", f"{url}/health") == (405, "ServiceError", None)
        assert refusal("x" * 5_000_000) == (413, "InputError", None)
        assert refusal("fault") == (503, "ServiceError", None)
        slow = {"json": ticket_for(campaign, "slow"), "timeout": 90}
        (waiting := threading.Thread(target=httpx.post, args=[route], kwargs=slow)).start()
        try:
            until(entered.is_set)
            assert refusal("unknown") == (429, "BusyError", "1")
            with held_request(url):
                assert refusal("unknown") == (503, "ServiceError", "1")
        finally:
            leave.set()
            waiting.join()
        assert refusal("unknown") == (403, "IdentityError", None)
