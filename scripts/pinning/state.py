"""Play one campaign into each phase, and save the chain with every party's files."""

import json
import secrets
from pathlib import Path
from typing import Any

from eth_account import Account

from pinning import cast, command_line, steps
from pinning.cast import ADVERTISERS, MEMBERS, SCRIPTS, USERS
from pinning.node import running_node, save_chain
from pinning.parties import CHAIN, DEPLOYMENT, MANIFEST, NO_URL, Parties
from themis_client import Campaign, PoolMember, TicketRequest, Wallet
from themis_client.chain.development import DevelopmentChain

_ROLES = ("validator", "facilitator", "issuer", "keeper", "candidate", *ADVERTISERS, *MEMBERS)
_SETTINGS = {
    "min_claims": 2,
    "pool_size": len(MEMBERS),
    "threshold": 2,
    "facilitator_fee_bps": 100 * cast.FACILITATOR_PERCENT,
    "pool_fee_bps": 100 * cast.POOL_PERCENT,
    **{
        f"{name}_window": 3_600
        for name in ("registration", "pool", "opening", "claim", "share", "top_up", "settlement")
    },
}
# Carol claims, and never asks for a payment.
_COLLECTORS = ("alice", "bob")


def save_state(folder: Path) -> None:
    folder.mkdir()
    with running_node() as (url, chain):
        manifest = _manifest()
        _deploy(folder, url, chain, manifest["keys"])
        with Parties(folder, chain, manifest) as p:
            people = (*USERS, *MEMBERS, "candidate", "newcomer")
            manifest["codes"] = dict(zip(people, p.codes.create(len(people)), strict=True))
            for user in USERS:
                Wallet.create(p.wallet_file(user), manifest["passphrase"], p.deployment).close()
            for play in (_settled, _cancelled, _failed, _billing, _tallying):
                play(p)
            manifest["evaluation"] = _open(p).hex()
            manifest["holder_token"] = _setup(p).hex()
        save_chain(chain, folder / CHAIN)
    deployment = folder / DEPLOYMENT
    deployment.write_text(deployment.read_text("utf-8").replace(url, NO_URL), "utf-8")
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", "utf-8")


def _manifest() -> dict[str, Any]:
    return {
        "note": "These keys, codes and this passphrase are public. They guard nothing.",
        "keys": {name: Account.create().key.hex() for name in _ROLES},
        "passphrase": secrets.token_hex(8),
        "users": USERS,
        "advertisers": ADVERTISERS,
        "members": MEMBERS,
        "transfer": cast.TRANSFER,
        "campaigns": {
            name: {
                "orders": script.orders(),
                "settings": _SETTINGS | script.settings,
                "events": {user: script.events(user) for user in script.counts},
                "counts": script.totals(),
                "deposits": {each: script.deposit(each) for each in ADVERTISERS},
                "payouts": script.payouts(),
            }
            for name, script in SCRIPTS.items()
        },
    }


def _deploy(folder: Path, url: str, chain: DevelopmentChain, keys: dict[str, str]) -> None:
    def run(role: str, *arguments: str) -> None:
        file = str(folder / DEPLOYMENT)
        command_line.run(*arguments, THEMIS_DEPLOYMENT=file, THEMIS_PRIVATE_KEY=keys[role])

    addresses = {name: Account.from_key(key).address for name, key in keys.items()}
    for address in addresses.values():
        chain.set_balance(address, 10**22)
    run("validator", "deploy", "--rpc", url)
    for role in ("facilitator", "issuer"):
        run("validator", "validator", "approve", role, addresses[role])
    run("facilitator", "facilitator", "register")


def _start(p: Parties, name: str, depositors: tuple[str, ...] = ADVERTISERS) -> Campaign:
    """Users see the ads, and advertisers get all the tokens that the campaign will ask of them."""
    script, campaign = SCRIPTS[name], steps.create(p, name)
    for user in script.counts:
        p.wallet(user).record({(ad, event): n for ad, event, n in script.events(user)})
    for each in ADVERTISERS:
        p.mint(each, script.deposit(each) + script.shortfall(each))
    steps.deposit(p, name, depositors)
    return campaign


def _claimed(p: Parties, name: str, users: tuple[str, ...] = USERS) -> Campaign:
    campaign = _start(p, name)
    steps.open_campaign(p, campaign)
    steps.claim(p, name, users)
    steps.collect(p, _COLLECTORS)
    return campaign


def _settled(p: Parties) -> None:
    """Alice has spent her reward's note. Bob holds his, and one from her."""
    campaign = _claimed(p, "settled")
    steps.tally(p, campaign, MEMBERS)
    p.facilitator.step(campaign)
    steps.collect(p, _COLLECTORS)
    p.wallet("alice").transfer(p.wallet("bob").address, cast.TRANSFER, p.facilitator)
    p.wallet("bob").balance()


def _cancelled(p: Parties) -> None:
    """The candidate has registered here and nowhere else."""
    campaign = _start(p, "cancelled")
    PoolMember(p.accounts["candidate"]).register(
        campaign, p.issuer, p.manifest["codes"]["candidate"]
    )
    p.pass_time(campaign.terms.schedule.open_by)
    p.keeper.cancel(campaign)


def _failed(p: Parties) -> None:
    """It has a tally and no bills. Only Alice has complained."""
    campaign = _claimed(p, "failed")
    steps.tally(p, campaign, MEMBERS)
    p.pass_time(campaign.terms.schedule.settle_by)
    p.keeper.fail(campaign)
    p.wallet("alice").complain(campaign, p.facilitator)
    p.facilitator.flush()


def _billing(p: Parties) -> None:
    """One bill is posted. It is an overrun, and not yet topped up."""
    campaign = _claimed(p, "billing")
    steps.tally(p, campaign, MEMBERS)
    p.advertisers["teas"].post_bill(campaign)


def _tallying(p: Parties) -> None:
    """The policy is open. One member has posted its share."""
    campaign = _claimed(p, "tallying", _COLLECTORS)
    p.pass_time(campaign.terms.schedule.claim_by)
    p.members[MEMBERS[0]].post_share(campaign)


def _open(p: Parties) -> bytes:
    """Carol's claim waits with the facilitator. Returns its evaluation.

    The first member has decrypted the sum of the other two claims, in blocks that were then lost.
    """
    campaign = _claimed(p, "open", _COLLECTORS)
    fork = p.chain.snapshot()
    p.pass_time(campaign.terms.schedule.claim_by)
    p.members[MEMBERS[0]].post_share(campaign)
    p.chain.revert(fork)
    carol, listing, outbox = p.wallet("carol"), p.listing("open"), steps.Outbox()
    carol.get_tickets(listing, p.issuer)
    carol.claim(listing, outbox)
    return p.facilitator.submit(outbox[0])


def _setup(p: Parties) -> bytes:
    """One deposit, one registration and Alice's ticket. Returns what the issuer knows her by."""
    campaign = _start(p, "setup", ADVERTISERS[:1])
    p.members[MEMBERS[0]].register(campaign, p.issuer)
    requests = []

    class Witness:
        def sign(self, request: TicketRequest) -> bytes:
            requests.append(request)
            return p.issuer.sign(request)

    p.wallet("alice").get_tickets(p.listing("setup"), Witness())
    return requests[0].holder_token
