"""Organisations, each with a directory, a key and processes of its own."""

import json
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from eth_account import Account

THEMIS = [sys.executable, "-m", "themis_client.cli"]
EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
HEADER = "ad,advertiser,event,reward,impressions\n"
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

    def run(self, *command: object) -> Any:
        """Start its one lasting process. Returns the JSON of the line that says it is ready."""
        self._command, self._process = command, self.start(*command)
        line = self._process.stdout.readline() if self._process.stdout else ""
        if not line:
            raise SystemExit(f"The process of {self.name} did not start.")
        return json.loads(line)

    def serve(self, role: str, *arguments: object) -> str:
        command = *THEMIS, role, "serve", "--json", *arguments, "--port"
        url = str(self.run(*command, 0)["url"])
        self._command = *command, url.rpartition(":")[2]
        return url

    def restart(self) -> None:
        """Kill its lasting process, and start the same again."""
        self._process.kill()
        self._process.wait()
        self.run(*self._command)
        say(f"{self.name} was killed and has started again")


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


def expect(what: str, found: object, expected: object) -> None:
    if found != expected:
        raise SystemExit(f"Expected {expected} for {what}, and found {found}.")
    say(f"{what}: {found}")
