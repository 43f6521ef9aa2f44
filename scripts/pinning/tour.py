"""Run every command on a saved state, and note the keys that it prints with --json."""

import csv
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property

import httpx

from pinning import command_line
from pinning.following import follow
from pinning.parties import Parties
from pinning.service_surface import describe_metrics, describe_routes
from pinning.surface import Surface
from themis_client import ServiceSettings, format_amount, serve_issuer, serve_operator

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


class Tour(ABC):
    """It uses up the parties' files and their chain. No step depends on how fast another is."""

    # Whose wallet the commands open.
    user: str

    def __init__(self, surface: Surface, parties: Parties) -> None:
        self._surface, self._p, self._url = surface, parties, parties.url
        self._address = {name: account.address for name, account in parties.accounts.items()}

    @abstractmethod
    def take(self) -> None:
        """Call it with the parties' folder as the working directory."""

    def _run(self, command: str, *arguments: object, key: str = "keeper", **variables: str) -> None:
        variables = self._variables(key) | variables
        self._note(command, command_line.run(*command.split(), *arguments, **variables))

    def _note(self, command: str, printed: object) -> None:
        self._surface.add(f"json themis {command}", key_paths(printed))

    def _variables(self, key: str) -> dict[str, str]:
        return self._p.variables(key) | self._p.wallet_variables(self.user)


class PhasesTour(Tour):
    """The commands of release 1, on the state with a campaign in every phase."""

    user = "bob"

    @cached_property
    def _campaign(self) -> dict[str, str]:
        return {name: self._p.campaign(name).address for name in self._p.manifest["campaigns"]}

    def take(self) -> None:
        self._write_inputs()
        self._with_services()
        self._public_commands()
        self._advertisers()
        self._operators()
        self._endings()
        self._simulations()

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
                self._note(f"{role} serve", printed := command_line.first_line(process))
                urls[role] = printed["url"]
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


class ProgrammeTour(Tour):
    """The commands that came with programmes, and those that need no state."""

    user = "erin"

    def take(self) -> None:
        self._run("facilitator left-out")
        self._run("facilitator readmit", self._address["bikes"])
        self._note("advertiser follow", follow(self._p, self._p.facilitator))
        self._wallet()
        self._run("database copy", "pool-member-1.db", "copy.db")
        self._run("interface")
        self._devnet()

    def _wallet(self) -> None:
        """An unknown ad and a count above the limit give each list in the output an entry."""
        self._p.wallet(self.user).record({("unknown", "view"): 1, ("tea", "view"): 100})
        with (
            serve_operator(self._p.facilitator, ServiceSettings(workers=1)) as facilitator,
            serve_issuer(self._p.issuer) as issuer,
        ):
            self._run("listings", facilitator, "--save", "saved")
            self._run("wallet unclaimed")
            self._run("wallet preview", "--facilitator", facilitator)
            services = "--facilitator", facilitator, "--issuer", issuer
            for user in (self.user, "alice"):  # Alice has claims.
                self._run("wallet sync", *services, **self._p.wallet_variables(user))

    def _devnet(self) -> None:
        place = "--dir", self._p.folder / "devnet"
        inputs = "--rpc", self._url, "--ads", self._p.folder / "ads.csv"
        with command_line.started("devnet", *place, *inputs) as process:
            self._note("devnet", command_line.first_line(process))
            self._run("devnet advance", *place)


class PaymentsTour(Tour):
    """The commands that show and cancel pending payments."""

    user = "buyer"

    def take(self) -> None:
        self._run("wallet balance")
        pending = self._p.wallet(self.user).pending()
        waiting = next(p for p in pending if (p.kind, p.state) == ("transfer", "waiting"))
        self._run("wallet cancel", waiting.id, "--self-relay")
