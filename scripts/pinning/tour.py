"""Run every command on a saved state, and note the keys that it prints with --json."""

import csv
import json
from collections.abc import Iterator
from contextlib import ExitStack, chdir

import httpx

from pinning import command_line
from pinning.parties import DEPLOYMENT, Parties
from pinning.service_surface import describe_metrics, describe_routes
from pinning.surface import Surface
from themis_client import format_amount

# The keys of these objects are people's names.
_BY_NAME = (".advertisers", ".rewards")


def key_paths(value: object, path: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            step = f"{path}.{'*' if path in _BY_NAME else key}"
            yield step
            yield from key_paths(inner, step)
    elif isinstance(value, list):
        for inner in value:
            yield from key_paths(inner, f"{path}[]")


class Tour:
    """It uses up the parties' files and their chain. No step depends on how fast another is."""

    def __init__(self, surface: Surface, parties: Parties, url: str) -> None:
        self._surface, self._p, self._url = surface, parties, url
        self._address = {name: account.address for name, account in parties.accounts.items()}
        self._campaign = {n: parties.campaign(n).address for n in parties.manifest["campaigns"]}
        (parties.folder / "passphrase").write_text(parties.manifest["passphrase"], "utf-8")

    def take(self) -> None:
        with chdir(self._p.folder):
            self._write_inputs()
            self._with_services()
            self._public_commands()
            self._advertisers()
            self._operators()
            self._endings()
            self._simulations()

    def _run(self, command: str, *arguments: object, key: str = "keeper", **variables: str) -> None:
        variables = self._variables(key) | variables
        printed = command_line.run(*command.split(), *arguments, **variables)
        self._surface.add(f"json themis {command}", key_paths(printed))

    def _variables(self, key: str) -> dict[str, str]:
        folder = self._p.folder
        return {
            "THEMIS_DEPLOYMENT": str(folder / DEPLOYMENT),
            "THEMIS_PRIVATE_KEY": self._p.manifest["keys"][key],
            "THEMIS_WALLET": str(self._p.wallet_file("bob")),
            "THEMIS_WALLET_PASSPHRASE_FILE": str(folder / "passphrase"),
            "THEMIS_TRUSTED_ISSUERS": self._address["issuer"],
            "THEMIS_MIN_THRESHOLD": "2",
            "THEMIS_MIN_CLAIMS": "2",
        }

    def _write_inputs(self) -> None:
        setup = self._p.manifest["campaigns"]["setup"]
        ads = [(*order[:3], format_amount(order[3]), order[4]) for order in setup["orders"]]
        events = [(user, *event) for user, own in setup["events"].items() for event in own]
        for name, rows in {
            "ads.csv": [("advertiser", "ad", "event", "reward", "impressions"), *ads],
            "interactions.csv": [("user", "ad", "event", "count"), *events],
        }.items():
            with (self._p.folder / name).open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)

    def _with_services(self) -> None:
        """The operators serve only a campaign that has ended, so they take no step meanwhile."""
        folder = self._p.folder
        operator = ["--workers", 1, "--listing", self._p.listing_file("cancelled"), "--database"]
        options = {
            "facilitator": [*operator, folder / "served.db"],
            "validator": [*operator, folder / "validator.db"],
            "issuer": ["--database", folder / "issuer.db", "--codes", folder / "enrolment.db"],
        }
        with ExitStack() as stack:
            processes = {
                role: stack.enter_context(
                    command_line.started(role, "serve", "--port", 0, *own, **self._variables(role))
                )
                for role, own in options.items()
            }
            urls = {}
            for role, process in processes.items():
                if not (process.stdout and (line := process.stdout.readline())):
                    raise RuntimeError(f"`themis {role} serve` did not start.")
                self._surface.add(f"json themis {role} serve", key_paths(json.loads(line)))
                urls[role] = json.loads(line)["url"]
            self._wallet(urls["facilitator"], urls["issuer"])
            for role, url in urls.items():
                self._service(role, url)

    def _service(self, role: str, url: str) -> None:
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            describe_routes(self._surface, role, client.get("/openapi.json").json())
            client.get("/health").raise_for_status()  # So that a request has been timed.
            describe_metrics(self._surface, role, client.get("/metrics").text)
            if role != "issuer":  # Its schema says nothing of a listing's fields.
                listing = client.get("/v1/listings/latest").json()
                keys = (f"reply 200 {path}" for path in key_paths(listing))
                self._surface.add(f"route {role} GET /v1/listings/latest", keys)

    def _wallet(self, facilitator: str, issuer: str) -> None:
        run, relay = self._run, ("--facilitator", facilitator)
        mnemonic = self._p.wallet("alice").mnemonic()
        run("wallet create", "--wallet", "new.db")
        run("wallet restore", "--wallet", "restored.db", THEMIS_MNEMONIC=mnemonic)
        run("wallet mnemonic")
        run("wallet address")
        run("wallet record", "tea", "--views", 1)
        run("wallet ticket", "--issuer", issuer, "--listing", self._p.listing_file("setup"))
        run("wallet claim", "--self-relay", "--listing", self._p.listing_file("open"))
        run("wallet collect", "--self-relay")
        run("wallet balance")
        run("faucet", self._address["validator"], "--tokens", 1)
        run("wallet deposit", 1, key="validator")
        run("wallet merge", *relay)
        run("wallet transfer", self._p.wallet("alice").address, "0.25", *relay)
        run("wallet withdraw", self._address["keeper"], "0.25", *relay)
        run("wallet complain", self._campaign["failed"], "--self-relay")

    def _public_commands(self) -> None:
        self._run("status")
        self._run("audit", "--rpc", self._url, "--campaign", self._campaign["cancelled"])
        self._run("key create", "key.json", THEMIS_KEYSTORE_PASSPHRASE="passphrase")
        self._run("key address")
        self._run("issuer codes")
        self._run("pool join", self._p.listing_file("cancelled"), "--poll", 0.01, key="candidate")

    def _advertisers(self) -> None:
        def run(command: str, *arguments: object) -> None:
            self._run(f"advertiser {command}", *arguments, key="teas")

        listing, ads = self._p.listing_file, ("ads.csv", "--name", "teas")
        run("propose", *ads, "--facilitator", self._address["facilitator"])
        run("verify", listing("setup"), *ads)
        run("deposit", listing("setup"), *ads)
        run("bill", listing("billing"))
        run("top-up", listing("billing"))
        run("report", listing("settled"))
        run("refund", listing("settled"))
        run("claim-insufficient-refund", listing("failed"))

    def _operators(self) -> None:
        issuer = self._address["issuer"]
        self._run("facilitator create", "proposal.json", "--issuer", issuer, key="facilitator")
        self._run("validator approve", "issuer", issuer, key="validator")
        for role in ("facilitator", "validator"):
            self._run(f"{role} register", key=role)
            own = "--database", f"{role}-settle.db", "--listing", self._p.listing_file("billing")
            self._run(f"{role} settle", *own, key=role)

    def _endings(self) -> None:
        self._p.pass_time(self._p.campaign("tallying").terms.schedule.settle_by)
        self._run("keeper fail", self._campaign["tallying"])
        self._run("keeper step", self._campaign["failed"])
        self._run("keeper withdraw", self._campaign["failed"], key="maps")
        recipient = self._address["keeper"]
        self._run(
            "wallet withdraw-compensation", self._campaign["failed"], recipient, "--self-relay"
        )

    def _simulations(self) -> None:
        inputs = "ads.csv", "interactions.csv"
        self._run("check", *inputs)
        self._run("deploy", "--rpc", self._url, "--deployment", "second.json")
        self._run("run", *inputs, "--rpc", self._url, "--max-slots", 2)
        self._run("run --centralized", *inputs)
        self._run("demo")
