"""Wallets and an operator on SQLite beside PostgreSQL. Both wait for the disk at each commit."""

import os
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import psutil

from bench.common import Row, Tables, cpu_seconds, on_anvil, open_campaign, seconds
from bench.crowd import prove_claims, services
from themis_client import Sandbox, Wallet
from themis_client.contracts.deployment import LazyDeployment
from throwaway_postgres import find_programs, throwaway_postgres

_THREADS = 8
# They warm the workers up.
_EARLY_USERS = 8
_ROUNDS = 3


def measure_databases(wallets: int, claims: int) -> Tables:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        places = {"SQLite": (str(folder / "wallets.db"), str(folder / "facilitator.db"))}
        if find_programs():
            url = stack.enter_context(throwaway_postgres()).url("postgres")
            places["PostgreSQL"] = url, url
        else:
            print("PostgreSQL is not installed, so it is left out", file=sys.stderr)
        sandbox, _ = stack.enter_context(on_anvil())
        return {
            f"{wallets:,} wallets in one database": [
                {"database": name, **_wallets(place, wallets, stack)}
                for name, (place, _) in places.items()
            ],
            f"A facilitator's database, {_ROUNDS} crowds of {claims} folded claims": _services(
                {name: place for name, (_, place) in places.items()}, sandbox, claims
            ),
        }


def _wallets(place: str, count: int, kept: ExitStack) -> Row:
    """They stay open to the end, so that the next ones cannot reuse their memory."""
    keys, process = {f"user-{n}": os.urandom(32) for n in range(count)}, psutil.Process()
    deployment = LazyDeployment("unused")  # So that no time goes to a node.

    def once(make: Callable[..., Wallet], name: str) -> None:
        make(place, keys[name], deployment, name=name).close()

    creating = _times(partial(once, Wallet.create, name) for name in keys)
    opening = _times(partial(once, Wallet.open, name) for name in keys)
    memory, handles = process.memory_info().rss, process.num_fds()
    wallets = [
        kept.enter_context(Wallet.open(place, key, deployment, name=name))
        for name, key in keys.items()
    ]
    memory, some = process.memory_info().rss - memory, wallets[::4]
    recording = _times(partial(wallet.record_view, "tea") for wallet in some)
    reading = _times(wallet.unclaimed for wallet in some)
    with ThreadPoolExecutor(_THREADS) as threads:
        elapsed = seconds(lambda: list(threads.map(lambda w: w.record_view("tea"), some)))
    Wallet.create(place, "passphrase", deployment).close()
    (stretching,) = _times([lambda: Wallet.open(place, "passphrase", deployment).close()])
    return {
        "create ms": round(statistics.median(creating), 1),
        "open ms": round(statistics.median(opening), 1),
        "open ms, 99th percentile": round(statistics.quantiles(opening, n=100)[-1], 1),
        "open ms, by passphrase": round(stretching),
        "record ms": round(statistics.median(recording), 2),
        "read ms": round(statistics.median(reading), 2),
        f"records a second, {_THREADS} threads": round(len(some) / elapsed),
        "MB more, all open": round(memory / 1e6, 1),
        "connections more": process.num_fds() - handles,
    }


def _services(places: dict[str, str], sandbox: Sandbox, count: int) -> list[Row]:
    """They take turns, so that a change in the machine's speed hits them alike."""
    with ExitStack() as stack:
        crowds = {}
        for name, place in places.items():
            s = open_campaign(sandbox, 64, lane="folded")
            served = stack.enter_context(services(s, place))
            claims = prove_claims(s, range(_EARLY_USERS + _ROUNDS * count), served.folder)
            served.rush(claims[:_EARLY_USERS])
            crowds[name] = served, claims[_EARLY_USERS:], cpu_seconds(*served.facilitator)
        rates: dict[str, list[float]] = {name: [] for name in places}
        for turn in range(_ROUNDS):
            for name, (served, claims, _) in crowds.items():
                rates[name].append(count / seconds(partial(served.rush, claims[turn::_ROUNDS])))
                served.require_lane()
        return [
            {
                "database": name,
                "claims a second": round(statistics.median(rates[name])),
                "slowest": round(min(rates[name])),
                "fastest": round(max(rates[name])),
                "facilitator CPU ms a claim": round(
                    1e3 * (cpu_seconds(*served.facilitator) - before) / len(claims), 1
                ),
            }
            for name, (served, claims, before) in crowds.items()
        ]


def _times(actions: Iterable[Callable[[], object]]) -> list[float]:
    return [1e3 * seconds(action) for action in actions]
