"""The arithmetic of wallets and facilitators, without a chain."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from bench.common import Row, Tables, median_ms, seconds
from bench.contender import DOMAIN, Parties
from themis_client.crypto.curve import G, random_scalar
from themis_client.crypto.generators import commit
from themis_client.crypto.sealing import SealingKey
from themis_client.proofs import payment
from themis_client.proofs.payment import Aggregate, RewardStatement
from themis_client.proofs.summary import FoldStatement, encrypt_prices
from themis_client.roles.wallet.claims.proving import FoldOffer
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.services.workers import WorkerPool


def measure_client(sizes: list[int], repeats: int) -> Tables:
    claims = _claims(sizes, repeats)
    native = next(row["prove ms"] for row in claims if row["slots"] == 256)
    reference = _reference_ms()
    return {
        "A claim": claims,
        "Proving 256 slots, by curve back end": [
            {"native ms": native, "py_ecc ms": reference, "ratio": round(reference / native, 1)}
        ],
        "Decrypting and requesting payment": [_payment(bits, repeats) for bits in (20, 24, 28, 32)],
        "Evaluating 256 slots in workers": [_workers(n, 3 * repeats) for n in (1, 2)],
    }


def _claims(sizes: list[int], repeats: int) -> list[Row]:
    """The measurements take turns, so that a change in the machine's speed hits them all alike."""
    actions: dict[tuple[int, str], Callable[[], object]] = {}
    for slots in sizes:
        parties = Parties(slots)
        actions[slots, "prove"] = parties.prove
        actions[slots, "evaluate"] = partial(parties.evaluator.evaluate, parties.prove())
        key, encrypted = encrypt_prices(parties.prices, random_scalar())
        facilitator = SealingKey(os.urandom(32)).public
        offer = FoldOffer(FoldStatement(parties.statement, key), encrypted, facilitator)
        actions[slots, "prove with summary"] = partial(parties.prove, offer=offer)
    rounds = [
        {key: median_ms(action, 1) for key, action in actions.items()} for _ in range(repeats)
    ]
    rows: dict[int, Row] = {slots: {"slots": slots} for slots in sizes}
    for slots, name in actions:
        wall, cpu = zip(*(each[slots, name] for each in rounds), strict=True)
        rows[slots] |= {f"{name} ms": median(wall), f"{name} CPU ms": median(cpu)}
    return list(rows.values())


def _reference_ms() -> float:
    """In a process of its own, since the back end is chosen at import."""
    code = "from bench.client import *; print(json.dumps(median_ms(Parties(256).prove, 1)))"
    env = {**os.environ, "THEMIS_CURVE_BACKEND": "reference"}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=env, cwd=Path(__file__).parents[1]
    )
    return float(json.loads(output)[0])


def _payment(bits: int, repeats: int) -> Row:
    """The work depends on the campaign's public threshold, and not on the reward."""
    keys, key, c = PayoutKeys(os.urandom(32), DOMAIN), random_scalar(), G * random_scalar()
    aggregate = Aggregate(G * key, c, G * (2**bits - 1) + c * key)
    s = RewardStatement(DOMAIN, bytes(32), keys.address, aggregate)

    def request() -> None:
        reward, blinding = aggregate.decrypt(key, 2**bits - 1), random_scalar()
        proof = payment.prove(s, commit(reward, blinding), key, reward, blinding)
        payment.sign(s, proof, keys.signer).to_bytes()

    first = round(1e3 * seconds(request), 1)
    return {"threshold": f"2^{bits}", "first ms": first, "later ms": median_ms(request, repeats)[0]}


def _workers(count: int, claims: int) -> Row:
    parties = Parties(256)
    claim, evaluate = parties.prove(), parties.evaluator.evaluate
    with WorkerPool(count) as pool:
        list(pool.map(evaluate, [claim] * 2 * count))
        elapsed = seconds(lambda: list(pool.map(evaluate, [claim] * claims)))
    return {"workers": count, "claims a second": round(claims / elapsed, 1)}
