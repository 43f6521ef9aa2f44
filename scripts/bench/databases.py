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
from themis_client import Deployment, Sandbox, Wallet
from throwaway_postgres import find_programs, throwaway_postgres

_THREADS = 8
# They warm the workers up.
_EARLY_USERS = 8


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
                {"database": name, **_wallets(place, sandbox.deployment, wallets, stack)}
                for name, (place, _) in places.items()
            ],
            "A facilitator's database, 64 slots": [
                {"database": name, **_service(place, sandbox, lane, count)}
                for lane, count in (("direct", claims), ("folded", 3 * claims))
                for name, (_, place) in places.items()
            ],
        }


def _wallets(place: str, deployment: Deployment, count: int, kept: ExitStack) -> Row:
    """They stay open to the end, so that the next ones cannot reuse their memory."""
    keys, process = {f"user-{n}": os.urandom(32) for n in range(count)}, psutil.Process()

    def once(make: Callable[..., Wallet], name: str) -> None:
        make(place, keys[name], deployment, name=name).close()

    creating = _times(partial(once, Wallet.create, name) for name in keys)
    opening = _times(partial(once, Wallet.open, name) for name in keys)
    memory, handles = process.memory_info().rss, process.num_fds()
    wallets = [
        kept.enter_context(Wallet.open(place, key, deployment, name=name))
        for name, key in keys.items()
    ]
    memory = process.memory_info().rss - memory
    recording = _times(partial(wallet.record_view, "tea") for wallet in wallets)
    reading = _times(wallet.unclaimed for wallet in wallets)
    with ThreadPoolExecutor(_THREADS) as threads:
        elapsed = seconds(lambda: list(threads.map(lambda w: w.record_view("tea"), wallets)))
    Wallet.create(place, "passphrase", deployment).close()
    (stretching,) = _times([lambda: Wallet.open(place, "passphrase", deployment).close()])
    return {
        "create ms": round(statistics.median(creating), 1),
        "open ms": round(statistics.median(opening), 1),
        "open ms, 99th percentile": round(statistics.quantiles(opening, n=100)[-1], 1),
        "open ms, by passphrase": round(stretching),
        "record ms": round(statistics.median(recording), 2),
        "read ms": round(statistics.median(reading), 2),
        f"records a second, {_THREADS} threads": round(count / elapsed),
        "MB more, all open": round(memory / 1e6, 1),
        "connections more": process.num_fds() - handles,
    }


def _service(place: str, sandbox: Sandbox, lane: str, count: int) -> Row:
    s = open_campaign(sandbox, 64, lane=lane)
    with services(s, place) as served:
        claims = prove_claims(s, range(_EARLY_USERS + count), served.folder)
        served.rush(claims[:_EARLY_USERS])
        before = cpu_seconds(*served.facilitator)
        elapsed = seconds(partial(served.rush, claims[_EARLY_USERS:]))
        spent = cpu_seconds(*served.facilitator) - before
        served.require_lane()
    return {
        "lane": lane,
        "claims": count,
        "claims a second": round(count / elapsed, 1),
        "facilitator CPU ms a claim": round(1e3 * spent / count, 1),
    }


def _times(actions: Iterable[Callable[[], object]]) -> list[float]:
    return [1e3 * seconds(action) for action in actions]
