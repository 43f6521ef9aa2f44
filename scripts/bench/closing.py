"""The tally, the settlement, and a wallet's search for its notes."""

import tracemalloc
from functools import partial
from itertools import cycle, islice

from bench.common import Row, Tables, add_claims, on_anvil, open_campaign, seconds
from themis_client.crypto.curve import G, random_scalar
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Domain
from themis_client.dev.sandbox.crowd import Outbox
from themis_client.dev.sandbox.scenario import Scenario
from themis_client.proofs import claim, tally
from themis_client.proofs.claim import CHUNKS, ClaimCommitments, ClaimStatement
from themis_client.protocol.steps import compute_tally

_SLOTS, _DISTINCT = 256, 20


def measure_settlement(sizes: list[int]) -> Tables:
    """One campaign of 4 slots grows to each size, settles, and is rolled back."""
    rows = []
    with on_anvil() as (sandbox, _):
        s, facilitator = open_campaign(sandbox, 4), sandbox.facilitator
        for size in sizes:
            known = len(s.wallets)
            for each in add_claims(s, size - known):
                facilitator.submit(each)
            facilitator.flush()
            requests = Outbox()
            for wallet in islice(s.wallets.values(), known, None):
                wallet.collect(requests)
            for request in requests:
                facilitator.submit(request)
            facilitator.flush()
            before = sandbox.chains[0].snapshot()
            rows.append(_settle(s))
            if size != sizes[-1]:
                sandbox.chains[0].revert(before)
                s.members = [type(m)(s.accounts[m.address]) for m in s.members]
        return {"Closing a campaign": rows, "Finding a wallet's notes": [_notes(s)]}


def _settle(s: Scenario) -> Row:
    c, keeper = s.campaign, s.sandbox.keeper
    s.tally()
    recount = seconds(lambda: compute_tally(c))
    s.sandbox.facilitator.post_bills(c)
    elapsed = seconds(lambda: (keeper.settle(c), keeper.release(c)))
    minted = sum(1 for _ in c.events(c.vault.contract, "NoteMinted")) - len(c.bookings)
    return {
        "payments": minted,
        "tally from logs s": round(recount, 2),
        "settle and release s": round(elapsed, 2),
    }


def _notes(s: Scenario) -> Row:
    wallet, *others = s.wallets.values()
    for other in others[:50]:
        other.transfer(other.address, 1, s.sandbox.relayer)
    wallet.balance()
    whole = seconds(wallet.rescan)
    s.sandbox.chains[0].mine()
    return {
        "blocks": s.campaign.chain.block_number(),
        "whole chain ms": round(1e3 * whole),
        "since the last look ms": round(1e3 * seconds(wallet.balance)),
    }


def measure_tally(sizes: list[int]) -> Tables:
    """Twenty real claims of 256 slots, streamed over and over as if from the logs."""
    secret = random_scalar()
    s = ClaimStatement(Domain(1, "0x" + "11" * 20), bytes(32), _SLOTS, 15, 3_840, G * secret, G)
    witnesses = [
        claim.make_witness(s, [(i + n) % 16 for i in range(_SLOTS)], random_scalar())
        for n in range(_DISTINCT)
    ]
    claims = [claim.commit(s, s.domain.address, bytes(32), witness) for witness in witnesses]
    logs = [pack(m.escrow, m.ciphertexts) for m in claims]
    rows = []
    for size in sizes:
        elapsed = seconds(partial(tally.sum_claims, islice(cycle(logs), size), _SLOTS))
        tracemalloc.start()
        tally.sum_claims(islice(cycle(logs), size), _SLOTS)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append({"claims": size, "seconds": round(elapsed, 2), "peak KiB": peak // 1024})
    expected = [sum(w.counts[i] for w in witnesses) for i in range(_SLOTS)]
    return {
        "Adding up claims of 256 slots": rows,
        "Recovering the sums of a million claims": [_recover(claims, logs, secret, expected)],
    }


def _recover(
    claims: list[ClaimCommitments], logs: list[bytes], secret: int, expected: list[int]
) -> Row:
    times = 10**6 // _DISTINCT
    sums = [total * times for total in tally.sum_claims(logs, _SLOTS)[1]]
    escrow_keys = [sum((m.escrow_keys[j] for m in claims), G * 0) * times for j in range(CHUNKS)]
    shares = {seat: [key * (secret + 7 * seat) for key in escrow_keys] for seat in (1, 2)}
    found: list[int] = []
    key = seconds(lambda: found.append(tally.recover_key_sum(sums[:CHUNKS], shares, 10**6)))
    counts = seconds(
        lambda: found.extend(tally.recover_counts(sums[CHUNKS:], found[0], 15 * 10**6))
    )
    if found[1:] != [count * times for count in expected]:
        raise AssertionError("the recovered counts are wrong")
    return {"key s": round(key, 2), "256 counts s": round(counts, 2)}
