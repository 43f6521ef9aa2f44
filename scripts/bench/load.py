"""Concurrent users through the service, and several chains side by side."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil

from bench.common import Row, Tables, add_claims, cpu_seconds, on_anvil, open_campaign, seconds
from themis_client import Envelope, FacilitatorClient
from themis_client.services.facilitator import ServiceSettings, serve_operator
from themis_client.simulation.scenario import Scenario

_PATIENCE = 300


def measure_service(sizes: list[int], crowds: list[int]) -> Tables:
    rows = []
    for slots in sizes:
        with on_anvil() as (sandbox, node):
            s = open_campaign(sandbox, slots)
            settings = ServiceSettings(linger=0.2, poll_interval=0.1, max_pending=max(crowds))
            with serve_operator(sandbox.facilitator, settings) as url:
                client = FacilitatorClient(url)
                _rush(s, client, add_claims(s, 4))  # Warms the workers up.
                rows += [_crowd(s, client, node, users) for users in crowds]
    return {"Concurrent users, from first request to last block": rows}


def _crowd(s: Scenario, client: FacilitatorClient, node: psutil.Process, users: int) -> Row:
    claims = add_claims(s, users)
    ours = [p for p in (psutil.Process(), *psutil.Process().children()) if p.pid != node.pid]
    before = cpu_seconds(node), cpu_seconds(*ours)
    elapsed = seconds(lambda: _rush(s, client, claims))
    return {
        "slots": s.campaign.slots,
        "users": users,
        "seconds": round(elapsed, 2),
        "claims a second": round(users / elapsed, 1),
        "node CPU ms a claim": round(1e3 * (cpu_seconds(node) - before[0]) / users),
        "Python CPU ms a claim": round(1e3 * (cpu_seconds(*ours) - before[1]) / users),
    }


def _rush(s: Scenario, client: FacilitatorClient, claims: list[Envelope]) -> None:
    target, deadline = s.campaign.claim_count() + len(claims), time.monotonic() + _PATIENCE
    with ThreadPoolExecutor(len(claims)) as users:
        list(users.map(client.submit, claims))
    while s.campaign.claim_count() < target:
        if time.monotonic() > deadline:
            raise TimeoutError("the service did not put every claim on chain")
        time.sleep(0.03)


def measure_chains(claims: int) -> Tables:
    """Each chain takes its own evaluated claims of 256 slots."""
    rows = []
    with ExitStack() as stack:
        chains = [stack.enter_context(on_anvil(901 + n)) for n in range(3)]
        scenarios = [open_campaign(sandbox, 256) for sandbox, _ in chains]
        for count in (1, 2, 3):
            nodes = [node for _, node in chains[:count]]
            for s in scenarios[:count]:
                for claim in add_claims(s, claims):
                    s.sandbox.facilitator.submit(claim)
            before, start = cpu_seconds(*nodes), time.perf_counter()
            with ThreadPoolExecutor(count) as senders:
                list(senders.map(lambda s: s.sandbox.facilitator.flush(), scenarios[:count]))
            elapsed = time.perf_counter() - start
            each = (cpu_seconds(*nodes) - before) / (count * claims)
            rows.append(
                {
                    "chains": count,
                    "node CPU ms a claim": round(1e3 * each),
                    f"claims a second on {os.cpu_count()} cores": round(
                        count * claims / elapsed, 1
                    ),
                    "projected, a core a chain": round(count / each, 1),
                }
            )
    return {"Several chains, 256 slots": rows}
