"""A thousand wallets in one process: what they ask of the node, and a whole `themis run`."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import psutil

from bench.common import Row, Tables, on_anvil, seconds
from bench.race import release_1
from themis_client import Listing, Order, Phase, Slot
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.sandbox.crowd import Outbox

_SLOTS = 32


class _Service(Outbox):
    def __init__(self, listing: Listing) -> None:
        self._listing = listing

    def listings(self) -> list[Listing]:
        return [self._listing]


def measure_idle(count: int) -> Tables:
    """Half have a claim that awaits the settlement, and half wait for their time to claim."""
    orders = [Order(Slot("ad", "shop", "view"), 10**15, 10**6)]
    with on_anvil() as (sandbox, _):
        users = {f"user-{n}": {("ad", "view"): n % 16} for n in range(count // 2)}
        s = sandbox.launch(orders, users, lane="folded").advance_to(Phase.OPEN)
        s.claim()
        wallets, service = list(s.wallets.values()), _Service(s.listing)
        for _ in range(count - len(wallets)):
            wallets.append(sandbox.new_wallet())
            wallets[-1].get_tickets(s.listing, sandbox.issuer, sandbox.new_code())
        (chain,) = sandbox.chains

        def sync(number: int) -> Row:
            chain.mine()
            with patch.object(chain.rpc, "_send", wraps=chain.rpc._send) as send:
                elapsed = seconds(lambda: [w.sync(service, None) for w in wallets[:number]])
            return {
                "wallets": number,
                "RPC calls": send.call_count,
                "seconds": round(elapsed, 2),
                "process MB": round(psutil.Process().memory_info().rss / 1e6),
            }

        sync(count)
        return {"Idle wallets that sync, after a new block": [sync(1), sync(count)]}


def measure_run(users: int) -> Tables:
    rng, rows = random.Random(users), list[Row]()
    with tempfile.TemporaryDirectory() as scratch, release_1() as old:
        ads, log = Path(scratch, "ads.csv"), Path(scratch, "log.csv")
        slots = (f"ad-{i},shop-{i // 8},view,0.{i + 1:02},100000\n" for i in range(_SLOTS))
        ads.write_text("ad,advertiser,event,reward,impressions\n" + "".join(slots))
        views = [(user, ad) for user in range(users) for ad in rng.sample(range(_SLOTS), 5)]
        lines = (f"user-{user},ad-{ad},view,{rng.randint(1, 5)}\n" for user, ad in views)
        log.write_text("user,ad,event,count\n" + "".join(lines))
        rewards = []
        for code, lane, path in [("release 1", "direct", old), ("now", "folded", [])]:
            env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, path))} if path else None
            with anvil() as node:
                themis = [sys.executable, "-P", "-m", "themis_client.cli"]
                command = [*themis, "run", str(ads), str(log), "--rpc", node.url, "--json"]
                start = time.perf_counter()
                output = subprocess.check_output(command, env=env, stderr=subprocess.DEVNULL)
                elapsed = time.perf_counter() - start
            rewards.append(json.loads(output)["rewards"])
            rows.append({"code": code, "lane": lane, "users": users, "seconds": round(elapsed, 1)})
    if rewards[0] != rewards[1]:
        raise AssertionError("the two runs paid different rewards")
    for row in rows:
        row["ratio"] = round(rows[0]["seconds"] / row["seconds"], 1)
    return {f"themis run at {_SLOTS} slots, on Anvil": rows}
