"""Verifying a claim and applying the prices to it. It touches no chain, so a worker can run it."""

from dataclasses import dataclass

from themis_client.crypto.curve import G2Point, random_scalar
from themis_client.proofs import aggregate, signed_claim
from themis_client.proofs.aggregate import AggregateWitness
from themis_client.proofs.claim import ClaimStatement, check
from themis_client.proofs.sigma import Batch
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.roles.operator.allowances import signed_by_owner


@dataclass(frozen=True, repr=False)
class Evaluator:
    statement: ClaimStatement
    ticket_key: G2Point | None
    # None under an open policy, where the contract applies the prices.
    prices: tuple[int, ...] | None
    blinding: int

    def evaluate(self, data: bytes) -> bytes:
        """The aggregate with its proof. Each gives its user one equation in the prices."""
        claim = SignedClaim.from_bytes(data, self.statement)
        signed_claim.verify_sender(self.statement, self.ticket_key, claim)
        with signed_by_owner(), Batch() as batch:
            check(self.statement, batch, claim.proof)
        if self.prices is None:
            return b""
        witness = AggregateWitness(self.prices, self.blinding, random_scalar())
        result = aggregate.apply_prices(self.statement, claim, witness)
        return aggregate.prove(self.statement, claim, result, witness).to_bytes()
