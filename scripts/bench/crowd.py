"""Many users' claims, and services in processes of their own to send them to."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from themis_client import Envelope, FacilitatorClient
from themis_client.contracts.deployment import ChainEntry, write_entries
from themis_client.crypto.curve import Point
from themis_client.dev.sandbox.scenario import Scenario
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.messages import Kind
from themis_client.protocol.statements import claim_statement
from themis_client.protocol.tickets import obtain_ticket
from themis_client.roles.wallet.claims.proving import FoldOffer, build_claim, fold_offer
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.services.workers import WorkerPool

_PATIENCE = 1_200
_USERS_AT_ONCE = 100


def counts_of(user: int, slots: int) -> list[int]:
    rng = random.Random(user)
    return [rng.randrange(16) for _ in range(slots)]


def _prove(
    s: ClaimStatement, offer: FoldOffer | None, user: int, seed: bytes, ticket: Point
) -> bytes:
    counts = counts_of(user, s.slots)
    return build_claim(s, PayoutKeys(seed, s.domain), counts, ticket, offer=offer)


def prove_claims(s: Scenario, users: range, folder: Path) -> list[Path]:
    """A file with each user's claim, so that this process does not hold them all."""
    c, statement = s.campaign, claim_statement(s.campaign)
    seeds = [os.urandom(64) for _ in users]

    def ticket(seed: bytes) -> Point:
        holder, code = PayoutKeys(seed, c.domain).address, s.sandbox.new_code()
        return obtain_ticket(seed, c, TicketKind.CLAIM, holder, s.sandbox.issuer, code)

    paths = [folder / f"claim-{user}" for user in users]
    prove = partial(_prove, statement, fold_offer(c, statement))
    with WorkerPool(os.cpu_count() or 1) as pool:
        for path, claim in zip(
            paths, pool.map(prove, users, seeds, map(ticket, seeds)), strict=True
        ):
            path.write_bytes(claim)
    return paths


@dataclass(frozen=True)
class Services:
    scenario: Scenario
    client: FacilitatorClient
    # Each with its workers. A campaign that does not fold has no witness.
    facilitator: list[psutil.Process]
    witness: list[psutil.Process]
    folder: Path

    def rush(self, claims: list[Path]) -> None:
        """From the first request until the last claim is mined."""
        c = self.scenario.campaign
        target = c.claim_count() + len(claims)

        def submit(path: Path) -> None:
            self.client.submit(Envelope.to(c.domain, Kind.CLAIM, path.read_bytes()))

        with ThreadPoolExecutor(min(len(claims), _USERS_AT_ONCE)) as users:
            list(users.map(submit, claims))
        wait_until(lambda: c.claim_count() >= target)

    def require_lane(self) -> None:
        c = self.scenario.campaign
        if c.folds and c.lanes()["direct"]:
            raise AssertionError("some claims went direct")


@contextmanager
def services(s: Scenario, database: str = "") -> Iterator[Services]:
    """`themis facilitator serve` and `themis validator serve`, with their databases on disk.

    `database` can give the facilitator's another place.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (registry,) = s.sandbox.deployment.registries
        chain = registry.chain
        url = str(chain.web3.provider.endpoint_uri)  # type: ignore[attr-defined]
        entry = ChainEntry(chain.chain_id, url, registry.address, registry.token)
        write_entries(folder / "deployment.json", [entry])
        s.listing.save(folder / "listing.json")

        def serve(role: str, *options: object) -> tuple[str, list[psutil.Process]]:
            env = {
                "THEMIS_PRIVATE_KEY": s.sandbox.accounts[role].key.hex(),
                "THEMIS_DATABASE": (role == "facilitator" and database) or f"{role}.db",
            }
            return stack.enter_context(_serving(folder, role, env, options))

        options = ["--listing", "listing.json", "--linger", 0.5, "--max-pending", _USERS_AT_ONCE]
        witness: list[psutil.Process] = []
        if s.campaign.folds:
            url, witness = serve("validator")
            options += ["--witness", url]
        url, facilitator = serve("facilitator", *options)
        client = stack.enter_context(FacilitatorClient(url))
        yield Services(s, client, facilitator, witness, folder)


@contextmanager
def _serving(
    folder: Path, role: str, env: dict[str, str], options: Iterable[object]
) -> Iterator[tuple[str, list[psutil.Process]]]:
    command = [sys.executable, "-m", "themis_client.cli", role, "serve", "--json", "--port", "0"]
    with subprocess.Popen(
        [*command, *map(str, options)],
        cwd=folder,
        env=os.environ | env,
        stdout=subprocess.PIPE,
    ) as process:
        try:
            assert process.stdout
            url, own = json.loads(process.stdout.readline())["url"], psutil.Process(process.pid)
            yield url, [own, *own.children()]
        finally:
            process.terminate()


def peak_megabytes(processes: list[psutil.Process]) -> int:
    """The sum of their highest resident sizes, which only Linux keeps."""
    states = (Path(f"/proc/{process.pid}/status").read_text() for process in processes)
    return round(sum(int(state.split("VmHWM:")[1].split()[0]) for state in states) * 1.024e-3)


def wait_until(condition: Callable[[], object], pause: float = 0.05) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the service did not finish its work")
        time.sleep(pause)
