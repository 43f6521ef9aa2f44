"""A programme's periods. Each role is one process, which nobody tells what to do."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

from network.parties import EXAMPLES, THEMIS, Party, each, expect, say, together
from network.steps import audit, introduce, propose, set_up
from themis_client import Campaign, Deployment, Phase, format_amount, parse_amount

# Each advertiser's ad, and its reward and impressions in a period.
ADS = {
    "bakery": ("rye-loaf", "0.02", 10),
    "cycles": ("city-bike", "0.05", 10),
    "florist": ("tulips", "0.03", 10),
}
QUITTER = "florist"
MAX_PER_AD = 3
# The views that each user starts with. What one period's claim cannot take waits for the next.
VIEWS = {
    "first user": {"rye-loaf": 8, "tulips": 7},
    "second user": {"rye-loaf": 1, "city-bike": 7, "tulips": 2},
}
MEMBERS = ("member 1", "member 2", "member 3")
PARTIES = ("facilitator", *ADS, *VIEWS, *MEMBERS)
TOKENS = 100
# In seconds: a facilitator folds no claim that comes this close to the deadline.
LAST_CHANCE = 46
# In seconds. A period of three times a campaign's setup leaves room to set one up twice.
SETUP = {"registration": 16, "pool": 7, "opening": 2}
PROGRAMME = """period = {period}
proposals = "proposals"

[settings]
issuer = "{issuer}"
max_per_ad = {max_per_ad}
min_claims = 2
pool_size = 3
threshold = 2
share_window = "5m"
top_up_window = "5m"
settlement_window = "5m"
"""


def period_of(windows: Mapping[str, int]) -> int:
    return 3 * (windows["registration"] + 3 * windows["pool"] + windows["opening"])


def direct_claims_at_the_end(campaign: Campaign) -> int:
    """Those sent when one failed batch would have made them late. They are not folded."""
    events = campaign.events(campaign.policy, "ClaimAccepted")
    last_chance = campaign.terms.schedule.claim_by - LAST_CHANCE
    return sum(campaign.chain.block_time(event.block_number) > last_chance for event in events)


def plain_arithmetic(periods: int) -> tuple[Counter[str], Counter[str]]:
    """Each user's reward and each advertiser's cost, with its fees of 3%, in base units."""
    rewards, costs = Counter[str](), Counter[str]()
    for name, (ad, price, impressions) in ADS.items():
        taken_part, reward = 1 if name == QUITTER else periods, parse_amount(price)
        costs[name] += taken_part * reward * impressions * 3 // 100
        for user, views in VIEWS.items():
            earned = min(views.get(ad, 0), taken_part * MAX_PER_AD) * reward
            rewards[user] += earned
            costs[name] += earned
    return rewards, costs


def start(parties: dict[str, Party], slowdown: float) -> None:
    facilitator, users = parties["facilitator"], [parties[name] for name in VIEWS]
    (facilitator.folder / "proposals").mkdir()
    rows = {name: f"{ad},{name},view,{price},{count}\n" for name, (ad, price, count) in ADS.items()}
    propose(parties, rows, facilitator.folder / "proposals")
    windows = {name: round(seconds * slowdown) for name, seconds in SETUP.items()}
    period = period_of(windows)
    text = PROGRAMME.format(period=period, issuer=parties["issuer"].address, max_per_ad=MAX_PER_AD)
    text += "".join(f"{name}_window = {seconds}\n" for name, seconds in windows.items())
    (facilitator.folder / "programme.toml").write_text(text)

    def record(user: Party) -> None:
        user.themis("wallet", "create")
        for ad, views in VIEWS[user.name].items():
            user.themis("wallet", "record", ad, "--views", views)

    def join(member: Party) -> None:
        member.run(*THEMIS, "pool", "join", "--follow", "--json")

    for_each(users, record)
    for_each([parties[name] for name in MEMBERS], join)
    witness = "--witness", parties["validator"].serve("validator", "--workers", 1)
    url = facilitator.serve(
        "facilitator", "--workers", 1, "--programme", "programme.toml", *witness
    )
    introduce(users, parties["issuer"], url)

    def follow(advertiser: Party) -> None:
        _, price, impressions = ADS[advertiser.name]
        one_deposit = format_amount(parse_amount(price) * impressions * 103 // 100)
        limit = ("--max-total", one_deposit) if advertiser.name == QUITTER else ()
        options = "--min-period", period // 2, "--poll", 1, "--json", *limit
        advertiser.run(*THEMIS, "advertiser", "follow", url, "ads.csv", *options)

    for_each([parties[name] for name in ADS], follow)
    for_each(users, lambda user: user.run(sys.executable, EXAMPLES / "wallet_timer.py", 2))
    say("every role is running")


def for_each(parties: list[Party], job: Callable[[Party], object]) -> None:
    together(*(partial(job, party) for party in parties))


class Watcher:
    """Reads the chain while it waits. `overlaps` opened before the one before them closed."""

    def __init__(self, deployment: Deployment, patience: float) -> None:
        self._deployment, self._patience = deployment, patience
        self.periods: list[Campaign] = []
        self.cancelled: list[Campaign] = []
        self.overlaps: set[Campaign] = set()

    def until(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + self._patience
        while True:
            self._look()
            if condition():
                return say(what)
            if time.monotonic() > deadline:
                raise SystemExit(f"Gave up waiting until {what}.")
            time.sleep(1)

    def has_opened(self, count: int) -> bool:
        return len(self.periods) >= count

    def _look(self) -> None:
        campaigns = self._deployment.campaigns()
        block = self._deployment.registries[0].chain.block_number()
        phases = {campaign: campaign.phase(block) for campaign in campaigns}
        self.cancelled = [c for c, phase in phases.items() if phase == Phase.CANCELLED]
        self.periods = [
            c for c, phase in phases.items() if phase not in (Phase.SETUP, Phase.CANCELLED)
        ]
        self.overlaps.update([c for c, phase in phases.items() if phase == Phase.OPEN][1:])


def play(rpc: str, parties: dict[str, Party], slowdown: float, count: int) -> None:
    set_up(rpc, parties, ADS, TOKENS)
    start(parties, slowdown)
    facilitator = parties["facilitator"]
    deployment = Deployment.load(parties["founder"].folder / "deployment.json")
    watcher = Watcher(deployment, 3 * period_of(SETUP) * slowdown)

    # Half of the roles restart while the first period takes claims, and half in the second.
    restarts = [
        ["facilitator", "bakery", "first user", "validator"],
        ["issuer", "member 1", "second user"],
    ]
    for number in range(count):
        watcher.until(f"period {number + 1} is open", partial(watcher.has_opened, number + 1))
        if number == count - 1:  # The programme ends for lack of proposals.
            for proposal in (facilitator.folder / "proposals").iterdir():
                proposal.unlink()
        for name in restarts[number] if number < len(restarts) else ():
            parties[name].restart()
    watcher.until("every period has settled", lambda: watcher.periods[-1].phase() == Phase.SETTLED)

    def reports() -> list[int]:
        return [len(list((parties[name].folder / "reports").glob("*.html"))) for name in ADS]

    expected = [1 if name == QUITTER else count for name in ADS]
    watcher.until("the advertisers have their refunds and reports", lambda: reports() == expected)
    expect("the periods that opened while the last was open", len(watcher.overlaps), count - 1)
    expect("the cancelled campaigns", len(watcher.cancelled), 1)
    left_out = facilitator.themis("facilitator", "left-out")["left_out"]
    expect(
        "those left out",
        [(o["name"], o["reason"]) for o in left_out],
        [(QUITTER, "did not deposit")],
    )

    rewards, costs = plain_arithmetic(count)
    for name, shown in zip(
        VIEWS, each((parties[n] for n in VIEWS), "wallet", "balance"), strict=True
    ):
        expect(f"the rewards of the {name}", shown["balance"], format_amount(rewards[name]))
    token = deployment.vaults[0].token
    for name in ADS:
        paid = parse_amount(str(TOKENS)) - token.balance_of(parties[name].address)
        expect(f"what the {name} paid", format_amount(paid), format_amount(costs[name]))
    folded = sum(campaign.lanes()["folded"] for campaign in watcher.periods)
    late = sum(map(direct_claims_at_the_end, watcher.periods))
    expect("the claims that were folded", folded, count * len(VIEWS) - late)
    for campaign in watcher.periods:
        audit(rpc, parties["founder"], campaign)
