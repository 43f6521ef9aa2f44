"""Run one campaign in real time, with every role in its own process and directory.

The roles share the chain, HTTP, and the files that they would send one another. Nothing moves the
chain's clock. Exits 0 if every amount is right and the campaign passes its audit.

It starts Anvil, unless --rpc names a test network that makes a block every second or so. There the
key in THEMIS_PRIVATE_KEY deploys, and gives 8 ether of gas money to keys that are then thrown away.
"""

import argparse
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from eth_account import Account

from themis_client import Deployment, FacilitatorClient, Phase, format_amount
from themis_client.cli.credentials import PRIVATE_KEY, find_secret
from themis_client.devnet.anvil import anvil

THEMIS = [sys.executable, "-m", "themis_client.cli"]
WALLET_BACKEND = Path(__file__).resolve().parents[1] / "examples/wallet_backend.py"
HEADER = "ad,advertiser,event,reward,impressions\n"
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
PATIENCE = 300
STARTED = time.monotonic()


class Party:
    """One organisation: a directory, a key and its processes."""

    def __init__(self, name: str, root: Path, stack: ExitStack) -> None:
        self.name, self.folder, self._stack = name, root / name.replace(" ", "-"), stack
        self.folder.mkdir()
        account = Account.create()
        self.address: str = account.address
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("THEMIS_")} | {
            "THEMIS_PRIVATE_KEY": account.key.hex(),
            "THEMIS_WALLET_PASSPHRASE": secrets.token_hex(),
            "THEMIS_DEPLOYMENT": "deployment.json",
        }

    def start(self, *command: object) -> "subprocess.Popen[str]":
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self._stack.callback(stop, process)
        return process

    def finish(self, process: "subprocess.Popen[str]") -> str:
        output, _ = process.communicate(timeout=PATIENCE)
        if process.returncode:
            raise SystemExit(f"A process of {self.name} ended with status {process.returncode}.")
        return output

    def themis(self, *arguments: object) -> Any:
        return json.loads(self.finish(self.start(*THEMIS, *arguments, "--json")))

    def serve(self, role: str, *arguments: object) -> str:
        process = self.start(*THEMIS, role, "serve", "--port", 0, "--json", *arguments)
        line = process.stdout.readline() if process.stdout else ""
        if not line:
            raise SystemExit(f"The service of {self.name} did not start.")
        return str(json.loads(line)["url"])


def stop(process: "subprocess.Popen[str]") -> None:
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def say(message: str) -> None:
    print(f"{time.monotonic() - STARTED:4.0f} s  {message}", flush=True)


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"Gave up waiting until {what}.")
        time.sleep(0.3)
    say(what)


def together(*jobs: Callable[[], Any]) -> list[Any]:
    threads = ThreadPoolExecutor(len(jobs))
    try:
        return [future.result() for future in [threads.submit(job) for job in jobs]]
    finally:
        threads.shutdown(wait=False)  # After a failure, the cleanup ends what they wait for.


def each(parties: Iterable[Party], *arguments: object) -> list[Any]:
    def job(party: Party) -> Callable[[], Any]:
        return lambda: party.themis(*arguments)

    return together(*map(job, parties))


def set_up(rpc: str, parties: dict[str, Party]) -> str:
    """Deploy, approve the roles and start their services. Returns the facilitator's URL."""
    founder, validator = parties["founder"], parties["validator"]
    facilitator, issuer = parties["facilitator"], parties["issuer"]
    minimums = [f"--min-{name}-window=1" for name in WINDOWS if name != "opening"]
    founder.themis("deploy", "--rpc", rpc, "--validator", validator.address, *minimums)
    for party in parties.values():
        if party is not founder:
            shutil.copy(founder.folder / "deployment.json", party.folder)
    say("the contracts are deployed")

    members = [party for name, party in parties.items() if name.startswith("member")]
    founder.themis("faucet", *(p.address for p in (validator, facilitator, issuer, *members)))
    founder.themis("faucet", "--tokens", 10, *(parties[name].address for name in ADS))
    together(
        lambda: validator.themis("validator", "register"),
        lambda: facilitator.themis("facilitator", "register"),
    )
    validator.themis("validator", "approve", "facilitator", facilitator.address)
    validator.themis("validator", "approve", "issuer", issuer.address)
    facilitator_url, issuer_url = together(
        lambda: facilitator.serve("facilitator", "--workers", 1), lambda: issuer.serve("issuer")
    )
    people = [*members, parties["user"], parties["backend user"]]
    codes = issuer.themis("issuer", "codes", len(people))["codes"]
    for person, code in zip(people, codes, strict=True):
        person.env |= {"THEMIS_ENROLMENT_CODE": code, "THEMIS_ISSUER_URL": issuer_url}
    for name in ("user", "backend user", "friend"):
        del parties[name].env["THEMIS_PRIVATE_KEY"]  # Users have no gas money, and need none.
        parties[name].env |= {
            "THEMIS_FACILITATOR_URL": facilitator_url,
            "THEMIS_TRUSTED_ISSUERS": issuer.address,
            "THEMIS_MIN_THRESHOLD": "2",
            "THEMIS_MIN_CLAIMS": "2",
            "RECIPIENT": parties[name].address,
        }
    say("the facilitator and the issuer are serving")
    return str(facilitator_url)


def play(rpc: str, parties: dict[str, Party], slowdown: float) -> None:
    url = set_up(rpc, parties)
    facilitator, user, friend = parties["facilitator"], parties["user"], parties["friend"]
    advertisers = [parties[name] for name in ADS]
    members = [party for name, party in parties.items() if name.startswith("member")]
    for party in advertisers:
        (party.folder / "ads.csv").write_text(HEADER + ADS[party.name])
    each(advertisers, "advertiser", "propose", "ads.csv", "--facilitator", facilitator.address)
    for party in advertisers:
        shutil.copy(party.folder / "proposal.json", facilitator.folder / f"{party.name}.json")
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
    backend = parties["backend user"].start(sys.executable, WALLET_BACKEND)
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
    checks = parties["founder"].themis(
        *("audit", "--rpc", rpc, "--strict"),
        *("--campaign", campaign.address, "--registry", campaign.registry.address),
    )["checks"]
    expect(f"the audit's {len(checks)} checks", {check["status"] for check in checks}, {"passed"})


def expect(what: str, found: object, expected: object) -> None:
    if found != expected:
        raise SystemExit(f"Expected {expected} for {what}, and found {found}.")
    say(f"{what}: {found}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--slowdown", type=float, default=1, help="stretch the windows, for a slow machine"
    )
    parser.add_argument("--rpc", metavar="URL", help="a node to use in place of a new Anvil")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="themis-network-")))
        rpc = options.rpc or stack.enter_context(anvil(block_time=0.5)).url
        names = ("founder", "validator", "issuer", *EXPECTED)
        parties = {name: Party(name, root, stack) for name in names}
        # Without a key, the founder's commands use the development key.
        parties["founder"].env[PRIVATE_KEY] = (options.rpc and find_secret(PRIVATE_KEY)) or ""
        try:
            play(rpc, parties, options.slowdown)
        except BaseException:
            for log in sorted(root.glob("*/log")):
                print(f"--- {log.parent.name}\n{log.read_text()}", file=sys.stderr)
            raise
    say("every amount is right")


if __name__ == "__main__":
    main()
