"""Campaigns and claims of any size, and clocks."""

import random
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil

from themis_client import Envelope, Order, Phase, Slot
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.crowd import Outbox
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.dev.sandbox.scenario import Scenario

Row = dict[str, Any]
Tables = dict[str, list[Row]]


@contextmanager
def on_anvil(chain_id: int | None = None) -> Iterator[tuple[Sandbox, psutil.Process]]:
    with anvil(chain_id=chain_id) as node:
        yield Sandbox.deploy(DevelopmentChain.connect(node.url)), psutil.Process(node.pid)


def open_campaign(sandbox: Sandbox, slots: int, **settings: Any) -> Scenario:
    """Four advertisers, prices of up to 4,095 units, and budgets that cannot run out."""
    orders = [
        Order(Slot(f"ad-{i}", f"shop-{4 * i // slots}", "view"), (4_095 - i) * 10**15, 10**6)
        for i in range(slots)
    ]
    return sandbox.launch(orders, **settings).advance_to(Phase.OPEN)


def add_claims(s: Scenario, users: int) -> list[Envelope]:
    """New wallets with random counts, and their claims, which no relay has seen yet."""
    outbox, rng = Outbox(), random.Random(len(s.wallets))
    for _ in range(users):
        wallet = s.wallets[f"user-{len(s.wallets)}"] = s.sandbox.new_wallet()
        wallet.record(
            {(slot.ad, "view"): rng.randrange(16) for slot in s.listing.parts[0].catalog.slots}
        )
        wallet.get_tickets(s.listing, s.sandbox.issuer, s.sandbox.new_code())
        wallet.claim(s.listing, outbox)
    return outbox


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def median_ms(action: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Wall time, and CPU time over all threads, after one run to warm up."""
    action()
    start = time.process_time()
    wall = statistics.median(seconds(action) for _ in range(repeats))
    return round(1e3 * wall, 1), round(1e3 * (time.process_time() - start) / repeats, 1)


def cpu_seconds(*processes: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)
