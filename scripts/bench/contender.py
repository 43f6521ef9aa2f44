"""Reads the name of a task from each line, and prints its CPU time in milliseconds.

It runs on today's package and on release 1's, so it uses only what both have.
"""

import os
import random
import sys
import time
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from itertools import cycle, islice
from typing import Any

from themis_client.crypto import dlog
from themis_client.crypto.curve import G2, G, Point, random_scalar
from themis_client.crypto.encoding import pack
from themis_client.crypto.generators import commit_vector
from themis_client.crypto.transcript import Domain
from themis_client.proofs import signed_claim, tally, ticket
from themis_client.proofs.claim import CHUNKS, ClaimStatement
from themis_client.proofs.sigma import Batch
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.roles.wallet.keys import PayoutKeys

DOMAIN = Domain(1, "0x" + "11" * 20)
BATCH = 32
_IS_RELEASE_1 = find_spec("themis_client.crypto.backend") is None
_EVALUATION = "themis_client.roles" + (
    ".evaluation" if _IS_RELEASE_1 else ".operator.intake.evaluation"
)
_PROVING = "themis_client.roles.wallet.claims" + ("" if _IS_RELEASE_1 else ".proving")
build_claim: Callable[..., bytes] = import_module(_PROVING).build_claim


class Parties:
    """Wallets and a facilitator of a sealed campaign with tickets."""

    def __init__(self, slots: int) -> None:
        rng, blinding, self._issuer = random.Random(slots), random_scalar(), random_scalar()
        prices = tuple(rng.randrange(4_096) for _ in range(slots))
        commitment, pool_key = commit_vector(prices, blinding), G * random_scalar()
        self.prices = prices
        self.statement = ClaimStatement(
            DOMAIN, bytes(32), slots, 15, 15 * slots, pool_key, commitment
        )
        self.ticket_key = G2 * self._issuer
        evaluator = import_module(_EVALUATION).Evaluator
        self.evaluator = evaluator(self.statement, self.ticket_key, prices, blinding)
        self._counts = [rng.randrange(16) for _ in range(slots)]
        self._wallet = self._new_wallet()

    def _new_wallet(self) -> tuple[PayoutKeys, Point]:
        keys = PayoutKeys(os.urandom(32), DOMAIN)
        return keys, ticket.message(DOMAIN, ticket.TicketKind.CLAIM, keys.address) * self._issuer

    def prove(self, wallet: tuple[PayoutKeys, Point] | None = None, **more: Any) -> bytes:
        keys, own_ticket = wallet or self._wallet
        return build_claim(self.statement, keys, self._counts, own_ticket, **more)

    @cached_property
    def claims(self) -> list[bytes]:
        return [self.prove(self._new_wallet()) for _ in range(BATCH)]

    def verify_batch(self) -> None:
        claims = [SignedClaim.from_bytes(data, self.statement) for data in self.claims]
        if not _IS_RELEASE_1:
            return signed_claim.verify(self.statement, self.ticket_key, *claims)
        with Batch() as batch:
            for claim in claims:
                signed_claim.check(self.statement, self.ticket_key, batch, claim)
        return None


def tasks() -> dict[str, Callable[[], object]]:
    parties, rng = Parties(256), random.Random(0)
    messages = [SignedClaim.from_bytes(c, parties.statement).proof for c in parties.claims]
    logs = [pack(m.commitments.escrow, m.commitments.ciphertexts) for m in messages]
    sums = [G * rng.randrange(0xFFFF * 10**6) for _ in range(CHUNKS)]
    reward = G * (2**32 - 1)

    def first_search(points: list[Point], bound: int) -> None:
        dlog._baby_steps.cache_clear()
        dlog.discrete_logs(points, bound)

    return {
        "prove": parties.prove,
        "evaluate": lambda: parties.evaluator.evaluate(parties.claims[0]),
        "batch": parties.verify_batch,
        "tally": lambda: tally.sum_claims(islice(cycle(logs), 10_000), 256),
        "key": lambda: first_search(sums, 0xFFFF * 10**6),
        "decrypt": lambda: first_search([reward], 2**32 - 1),
    }


if __name__ == "__main__":
    known = tasks()
    for line in sys.stdin:
        start = time.process_time()
        known[line.strip()]()
        print(1e3 * (time.process_time() - start), flush=True)
