"""Concurrent users through the services, in either lane, and several chains side by side."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import accumulate, pairwise
from pathlib import Path

import psutil

from bench.common import Row, Tables, add_claims, cpu_seconds, on_anvil, open_campaign, seconds
from bench.crowd import Services, counts_of, peak_megabytes, prove_claims, services, wait_until
from themis_client import Call, Phase
from themis_client.chain.limits import MAX_TRANSACTION_GAS
from themis_client.dev.sandbox.scenario import Scenario

# They warm the workers up.
_EARLY_USERS = 8


def measure_service(cases: list[tuple[str, int, list[int]]]) -> Tables:
    """Each case is a lane, a number of slots, and the sizes of its crowds."""
    rows, alone = [], []
    for lane, slots, crowds in cases:
        with on_anvil() as (sandbox, node):
            s = open_campaign(sandbox, slots, lane=lane)
            ends = list(accumulate([0, _EARLY_USERS, *crowds]))
            with services(s) as served:
                claims = prove_claims(s, range(ends[-1]), served.folder)
                served.rush(claims[:_EARLY_USERS])
                for start, end in pairwise(ends[1:]):
                    before = sandbox.chains[0].snapshot(), s.campaign.chain.block_number()
                    rows.append({"lane": lane, **_crowd(served, node, claims[start:end])})
            alone.append({"lane": lane, "slots": slots, **_replay(s, *before)})
    return {
        "Concurrent users, from first request to last block": rows,
        "The node alone, on finished batches": alone,
    }


def _crowd(served: Services, node: psutil.Process, claims: list[Path]) -> Row:
    parties = {
        "node": [node],
        "facilitator": served.facilitator,
        "witness": served.witness,
        "users": [psutil.Process()],
    }
    before = {name: cpu_seconds(*processes) for name, processes in parties.items()}
    elapsed, users = seconds(lambda: served.rush(claims)), len(claims)
    row: Row = {
        "slots": served.scenario.campaign.slots,
        "users": users,
        "seconds": round(elapsed, 2),
        "claims a second": round(users / elapsed, 1),
    }
    for name, processes in parties.items():
        used = cpu_seconds(*processes) - before[name]
        row[f"{name} CPU ms a claim"] = round(1e3 * used / users, 1)
    served.require_lane()
    return row


def _replay(s: Scenario, snapshot: int, last_block: int) -> Row:
    """The last crowd's transactions again, on the chain as it was before them."""
    c, (chain,) = s.campaign, s.sandbox.chains
    events = list(c.events(c.policy, c.claim_event_names, from_block=last_block + 1))
    hashes = dict.fromkeys(event.tx_hash for event in events)
    calls = [Call(c.address, chain.transaction_input(tx_hash)) for tx_hash in hashes]
    chain.revert(snapshot)
    sender, limits = s.sandbox.accounts["relayer"], [MAX_TRANSACTION_GAS] * len(calls)
    elapsed = seconds(lambda: chain.send_all(calls, sender, gas=limits))
    return {"claims": len(events), "claims a second": round(len(events) / elapsed, 1)}


def measure_scale(sizes: list[int]) -> Tables:
    return {
        "Folded claims of 256 slots through the services, to settlement": list(map(_scale, sizes))
    }


def _scale(users: int) -> Row:
    with on_anvil() as (sandbox, _):
        s = open_campaign(sandbox, 256, lane="folded")
        c = s.campaign
        with services(s) as served:
            claims = prove_claims(s, range(users), served.folder)
            claiming = seconds(lambda: served.rush(claims))

            def close() -> None:
                s.pass_deadline("claim_by")
                for member in s.members:
                    member.post_share(c)
                notes = users + len(c.bookings)
                wait_until(lambda: c.vault.note_count(c.chain.block_number()) == notes, 0.2)

            closing = seconds(close)
            served.require_lane()
            peaks = [peak_megabytes(party) for party in (served.facilitator, served.witness)]
        expected = map(sum, zip(*(counts_of(user, c.slots) for user in range(users)), strict=True))
        if (c.phase(), c.counts()) != (Phase.SETTLED, tuple(expected)):
            raise AssertionError("the campaign did not settle on the users' counts")
    return {
        "lane": "folded",
        "claims": users,
        "claiming s": round(claiming, 1),
        "closing s": round(closing, 1),
        "ms a claim": round(1e3 * (claiming + closing) / users, 1),
        "facilitator peak MB": peaks[0],
        "witness peak MB": peaks[1],
    }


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
                    "lane": "direct",
                    "chains": count,
                    "node CPU ms a claim": round(1e3 * each),
                    f"claims a second on {os.cpu_count()} cores": round(
                        count * claims / elapsed, 1
                    ),
                    "projected, a core a chain": round(count / each, 1),
                }
            )
    return {"Several chains, 256 slots": rows}
