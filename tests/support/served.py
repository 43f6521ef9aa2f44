"""A role's service over an open campaign, with requests that it would accept."""

from contextlib import contextmanager, suppress
from dataclasses import dataclass

from support.campaigns import Outbox, unsent_claims
from support.folding import Watching, admit, without_summary
from support.roles import CENT, ORDERS, USERS, new_claims
from themis_client import (
    Phase,
    ServiceSettings,
    WitnessRequest,
    errors,
    serve_issuer,
    serve_operator,
)
from themis_client.crypto.curve import G
from themis_client.crypto.signing import SigningKey
from themis_client.crypto.transcript import Domain
from themis_client.protocol.messages import Envelope, Kind, Release, Withdrawal

# False proofs go on being checked, however many come.
_SETTINGS = ServiceSettings(workers=1, linger=0, poll_interval=0.5, max_false_proofs=10**9)


@dataclass(frozen=True)
class Served:
    """`bodies` has the JSON of requests for each route that takes one."""

    url: str
    bodies: dict
    sign_batch: object


def _json(request):
    return {k: v.hex() if isinstance(v, bytes) else v for k, v in vars(request).items()}


def _messages(run):
    """One of most kinds. Those that must wait for the campaign's end are well formed."""
    sandbox, campaign, outbox = run.sandbox, run.campaign, Outbox()
    for wallet in run.wallets.values():
        wallet.collect(outbox)
    key = SigningKey(7)
    withdrawal = Withdrawal.sign(
        Domain(campaign.domain.chain_id, campaign.fund.address), key, key.address
    )
    folded, direct = new_claims(run, 2)
    return [
        folded,
        without_summary(run, direct),
        *outbox,
        _transfer(sandbox),
        Envelope.to(campaign.domain, Kind.RELEASE, Release(key.address, G).to_bytes()),
        Envelope.to(campaign.domain, Kind.WITHDRAWAL, withdrawal.to_bytes()),
    ]


def _transfer(sandbox):
    wallet, outbox = sandbox.new_wallet(), Outbox()
    wallet.deposit(5 * CENT, sandbox.new_account(5 * CENT))
    with suppress(errors.NotYetError):
        wallet.transfer(wallet.address, CENT, outbox, timeout=0)
    return outbox[0]


@contextmanager
def served(sandbox, role):
    run = sandbox.launch(ORDERS, USERS, lane="folded").advance_to(Phase.OPEN)
    campaign, (first, second) = run.campaign, unsent_claims(run)
    sandbox.facilitator.witnesses = [witness := Watching(sandbox.validator)]
    admit(sandbox.facilitator, first, without_summary(run, second))
    sandbox.validator.add_listing(run.listing)
    key = SigningKey(int.from_bytes(sandbox.accounts["facilitator"].key))
    ticket = {"chain_id": first.chain_id, "campaign": campaign.address, "holder_token": "00" * 32}
    ticket |= {"blinded": G.to_bytes().hex(), "credential": sandbox.new_code()}
    bodies = {
        "/v1/messages": list(map(_json, _messages(run))),
        "/v1/witness": [_json(witness.requests[0])],
        "/v1/tickets": [ticket | {"kind": kind} for kind in ("claim", "pool")],
    }

    def sign_batch(body):
        parts = (bytes.fromhex(body[name]) for name in ("claims", "heads", "ciphertexts"))
        return body | {
            "signature": WitnessRequest.sign(campaign.domain, *parts, key).signature.hex()
        }

    if role == "issuer":
        service = serve_issuer(sandbox.issuer)
    else:
        service = serve_operator(getattr(sandbox, role), _SETTINGS)
    with service as url:
        yield Served(url, bodies, sign_batch)
