"""A vault operation balances, its outputs are in range, and its inputs' owners signed it.

See docs/wire-format.md, "Other proofs with layouts of their own".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from eth_abi.abi import decode, encode
from eth_abi.exceptions import DecodingError
from eth_utils.address import to_checksum_address

from themis_client.crypto.curve import IDENTITY, G, Point, keccak, random_scalar
from themis_client.crypto.encoding import ZERO_ADDRESS, coordinates, pack, point_at
from themis_client.crypto.generators import J
from themis_client.crypto.signing import typed_digest, verify_signature
from themis_client.crypto.transcript import Domain, Transcript
from themis_client.errors import DecodeError
from themis_client.proofs import note_range
from themis_client.proofs.same_log import SINGLE_BYTES, SameLog
from themis_client.proofs.sigma import Batch, Random

MAX_INPUTS = 16
MAX_OUTPUTS = 2
MAX_VALUE = 2**128 - 1

_MAX_BYTES = 16_384
_OPERATION = "((uint256,address,uint256[2])[],(address,uint256[2],bytes)[],uint128,uint128,address)"
_ARGUMENTS = [_OPERATION, "bytes", "bytes[]"]
_TYPE = (
    b"JoinSplit(uint256[] notes,uint256 amountIn,uint256 amountOut,address party,bytes32 operation)"
)


@dataclass(frozen=True)
class Input:
    """A note that an operation spends."""

    id: int
    owner: str
    commitment: Point


@dataclass(frozen=True)
class Output:
    """A note that an operation creates. The memo tells its owner how to open it."""

    owner: str
    commitment: Point
    memo: bytes


@dataclass(frozen=True)
class Operation:
    """What a transfer, deposit or withdrawal does to the vault."""

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    amount_in: int = 0
    amount_out: int = 0
    party: str = ZERO_ADDRESS  # who pays in, or receives

    @cached_property
    def as_struct(self) -> tuple[object, ...]:
        inputs = [(i.id, i.owner, coordinates(i.commitment)) for i in self.inputs]
        outputs = [(o.owner, coordinates(o.commitment), o.memo) for o in self.outputs]
        return inputs, outputs, self.amount_in, self.amount_out, self.party

    @classmethod
    def from_struct(cls, struct: Any) -> "Operation":
        inputs, outputs, amount_in, amount_out, party = struct
        return cls(
            tuple(Input(id_, to_checksum_address(o), point_at(xy)) for id_, o, xy in inputs),
            tuple(Output(to_checksum_address(o), point_at(xy), memo) for o, xy, memo in outputs),
            amount_in,
            amount_out,
            to_checksum_address(party),
        )

    @cached_property
    def digest(self) -> bytes:
        return keccak(encode([_OPERATION], [self.as_struct]))

    def signing_digest(self, vault: Domain) -> bytes:
        notes = keccak(pack(note.id for note in self.inputs))
        return typed_digest(
            vault, _TYPE, notes, self.amount_in, self.amount_out, self.party, self.digest
        )


@dataclass(frozen=True)
class JoinSplit:
    """A finished operation. Its encoding is the ABI encoding of `Vault.joinSplit`'s arguments."""

    operation: Operation
    proof: bytes
    signatures: tuple[bytes, ...]

    @property
    def arguments(self) -> tuple[object, ...]:
        return self.operation.as_struct, self.proof, list(self.signatures)

    def to_bytes(self) -> bytes:
        return encode(_ARGUMENTS, self.arguments)

    @classmethod
    def from_bytes(cls, data: bytes) -> "JoinSplit":
        if len(data) > _MAX_BYTES:
            raise DecodeError(f"A vault operation takes at most {_MAX_BYTES:,} bytes.")
        try:
            struct, proof, signatures = decode(_ARGUMENTS, data)
        except (DecodingError, OverflowError, ValueError):
            raise DecodeError("The vault operation is malformed. Build it with the SDK.") from None
        split = cls(Operation.from_struct(struct), proof, tuple(signatures))
        # ABI decoders overlook spare bytes and follow offsets that overlap.
        if split.to_bytes() != data:
            raise DecodeError("The vault operation is not encoded exactly. Build it with the SDK.")
        return split


def balance_statement(vault: Domain, op: Operation) -> SameLog:
    """Σ inputs - Σ outputs + (in - out)·G = z·J."""
    spent = sum((note.commitment for note in op.inputs), G * (op.amount_in - op.amount_out))
    excess = spent - sum((note.commitment for note in op.outputs), IDENTITY)
    return SameLog(vault, b"balance", op.digest, [J], [excess])


def outputs_transcript(vault: Domain, op: Operation) -> Transcript:
    return vault.transcript(b"outputs").absorb(op.digest)


def prove(
    vault: Domain,
    op: Operation,
    input_blindings: Sequence[int],
    outputs: Sequence[tuple[int, int]],
    rng: Random = random_scalar,
) -> bytes:
    """`outputs` holds each output's value and blinding."""
    excess = sum(input_blindings) - sum(blinding for _, blinding in outputs)
    proof = balance_statement(vault, op).prove(excess, rng)
    if not outputs:
        return proof
    witnesses = [note_range.make_witness(value, blinding, rng) for value, blinding in outputs]
    notes, commitments = [o.commitment for o in op.outputs], note_range.commit(witnesses)
    ranges = note_range.prove(outputs_transcript(vault, op), notes, commitments, witnesses, rng)
    return proof + ranges.to_bytes()


def verify_proof(vault: Domain, op: Operation, proof: bytes) -> None:
    split = SINGLE_BYTES if op.outputs else len(proof)
    with Batch() as batch:
        balance_statement(vault, op).check(batch, proof[:split])
        if op.outputs:
            notes = [output.commitment for output in op.outputs]
            note_range.check(outputs_transcript(vault, op), notes, batch, proof[split:])


def verify(vault: Domain, split: JoinSplit) -> None:
    """The proof and the signatures. Whether the inputs are unspent is the vault's knowledge."""
    op = split.operation
    if len(split.signatures) != len(op.inputs):
        raise DecodeError("A vault operation needs one signature for each input.")
    for note, signature in zip(op.inputs, split.signatures, strict=True):
        verify_signature(note.owner, op.signing_digest(vault), signature)
    verify_proof(vault, op, split.proof)
