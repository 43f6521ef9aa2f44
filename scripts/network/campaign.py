"""One campaign, in which each step is a command."""

import sys

from network.parties import EXAMPLES, THEMIS, Party, each, expect, say, together, wait_for
from network.steps import audit, introduce, propose, set_up
from themis_client import Deployment, FacilitatorClient, Phase, format_amount

ADS = {
    "bakery": "rye-loaf,Bakery,view,0.02,100\nrye-loaf,Bakery,click,0.25,16\n",
    "cycles": "city-bike,Cycles,view,0.05,60\n",
}
# The backend's user has 6 views and a click of rye-loaf, and the other user 9 views of city-bike.
# That one gives 0.1 to a friend. The budgets are 6 and 3, and the fees 2% and 1% of them.
EXPECTED = {
    "backend user": "0.37",
    "user": "0.35",
    "friend": "0.1",
    "bakery": "9.45",
    "cycles": "9.46",
    "facilitator": "0.18",
    "member 1": "0.03",
    "member 2": "0.03",
    "member 3": "0.03",
}
# In seconds. The later windows end early when everyone has acted, so they can be long.
WINDOWS = {"registration": 30, "pool": 12, "opening": 5, "claim": 20}
WINDOWS |= {"share": 300, "top-up": 300, "settlement": 300}
PARTIES = tuple(EXPECTED)


def play(rpc: str, parties: dict[str, Party], slowdown: float) -> None:
    set_up(rpc, parties, ADS, 10)
    facilitator, user, friend = parties["facilitator"], parties["user"], parties["friend"]
    advertisers = [parties[name] for name in ADS]
    members = [party for name, party in parties.items() if name.startswith("member")]
    url = facilitator.serve("facilitator", "--workers", 1)
    introduce((user, parties["backend user"], friend), parties["issuer"], url)
    propose(parties, ADS, facilitator.folder)
    facilitator.themis(
        *("facilitator", "create", *(f"{name}.json" for name in ADS)),
        *("--issuer", parties["issuer"].address),
        *("--min-claims=2", "--max-claims=10", "--pool-size=3", "--threshold=2"),
        *(f"--{name}-window={round(seconds * slowdown)}" for name, seconds in WINDOWS.items()),
    )
    joined = [(member, member.start(*THEMIS, "pool", "join", url)) for member in members]
    deployment = Deployment.load(parties["founder"].folder / "deployment.json")
    with FacilitatorClient(url) as client:
        ((campaign, _),) = client.listing().resolve(deployment)
    wait_for("the campaign has its policies and keys", lambda: campaign.policy.is_frozen())
    each(advertisers, "advertiser", "deposit", url, "ads.csv")
    say("the advertisers have checked it and deposited")
    _, friends_wallet = each((user, friend), "wallet", "create")
    user.themis("wallet", "record", "city-bike", "--views", 9)
    user.themis("wallet", "ticket")
    stand_in = parties["validator"].serve("validator", "--workers", 1, "--listing", url)

    wait_for("the pool has finished its setup", lambda: campaign.phase() != Phase.SETUP)
    backend = parties["backend user"].start(sys.executable, EXAMPLES / "wallet_backend.py")
    user.themis("wallet", "claim", "--facilitator", stand_in)
    wait_for("both claims are on chain", lambda: campaign.claim_count() == 2)
    user.themis("wallet", "collect")
    wait_for("the campaign has settled", lambda: campaign.phase() == Phase.SETTLED)

    def spend() -> None:
        wait_for("the reward is a note", lambda: user.themis("wallet", "balance")["balance"] != "0")
        user.themis("wallet", "transfer", friends_wallet["address"], "0.1")
        user.themis("wallet", "withdraw", user.address, "0.35")
        friend.themis("wallet", "withdraw", friend.address, "0.1")

    together(
        spend,
        lambda: each(advertisers, "advertiser", "refund", url),
        lambda: facilitator.themis("facilitator", "settle"),
    )
    for party, process in [*joined, (parties["backend user"], backend)]:
        party.finish(process)
    report = parties["bakery"].themis("advertiser", "report", url, "--html", "report.html")
    expect("the bakery's report", [(ad["views"], ad["clicks"]) for ad in report["ads"]], [(6, 1)])
    token = campaign.vault.token
    for name, amount in EXPECTED.items():
        held = format_amount(token.balance_of(parties[name].address))
        expect(f"the tokens of {name}", held, amount)
    for name, address in (("fund", campaign.fund.address), ("vault", campaign.vault.address)):
        expect(f"the tokens left in the {name}", token.balance_of(address), 0)
    audit(rpc, parties["founder"], campaign)
