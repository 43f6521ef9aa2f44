"""The route on which a validator witnesses folded batches."""

from concurrent.futures import Executor
from functools import partial

from fastapi import FastAPI
from pydantic import BaseModel, Field

from themis_client.chain.abi import checksum
from themis_client.protocol.witnessing import WitnessRequest
from themis_client.roles.operator.validator import Validator
from themis_client.services.http.app import Address, ChainId, Hex
from themis_client.services.http.guards import Gate

ROUTE = "/v1/witness"
# The direct claims of the largest batch, in hexadecimal, with room to spare.
MAX_REQUEST_BYTES = 4 * 2**20
_AT_ONCE = 16


class Batch(BaseModel):
    """A batch of claims for a validator to witness."""

    chain_id: ChainId
    campaign: Address
    claims: Hex = Field(description="The direct claims, one after another.")
    heads: Hex = Field(description="Their summaries' heads, in the same order.")
    ciphertexts: Hex = Field(description="The sums of the claims' ciphertexts.")
    signature: Hex = Field(description="The facilitator's `WitnessRequest`.")


class Testimony(BaseModel):
    """A witness's signature of a batch."""

    signature: str = Field(description="The validator's `FoldedBatch`.")


def add_witness_route(app: FastAPI, validator: Validator, workers: Executor) -> None:
    gate = Gate(_AT_ONCE)

    @app.post(ROUTE)
    async def witness(batch: Batch) -> Testimony:
        """Verify every claim of a batch, and sign its sums. Only its facilitator may ask."""
        parts = batch.claims, batch.heads, batch.ciphertexts, batch.signature
        request = WitnessRequest(batch.chain_id, checksum(batch.campaign), *parts)
        signature = await gate.run(partial(validator.witness, request, workers))
        return Testimony(signature=signature.hex())
