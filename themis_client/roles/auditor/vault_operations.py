"""Verifies the vault's operations again, also those that came through a multisig."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice

from themis_client.chain import abi
from themis_client.chain.calldata import decode_call
from themis_client.chain.records import Event
from themis_client.chain.transport.rpc import RefusedError, to_bytes
from themis_client.contracts.contract_account import approves
from themis_client.contracts.vault import Vault
from themis_client.crypto.encoding import coordinates
from themis_client.crypto.signing import signer_of
from themis_client.errors import DecodeError, ProofError
from themis_client.proofs import join_split
from themis_client.proofs.join_split import JoinSplit, Operation
from themis_client.roles.auditor.record import MismatchError, expect, expect_logs

# Anyone can pad a transaction with what looks like calls, so the search for them is bounded.
_MAX_INNER_CALLS, _MAX_CALL_BYTES = 64, 16_384


def verify_transaction(
    vault: Vault, transaction: abi.Json, logs: Sequence[Event], notes: Mapping[int, Event]
) -> str:
    """Raises if an operation is false. Returns what could not be seen, if anything.

    `logs` are those of the transaction's operations. `notes` has the log that made each input.
    """
    entry = vault.contract.artifact.entry("function", "joinSplit")
    data, block = to_bytes(transaction["input"]), logs[0].block_number
    if (transaction["to"] or "").lower() == vault.address.lower() and data[:4] == entry.selector:
        split = _join_split(*decode_call(entry, data).values())
        paid_out = any(log.name == "Withdrawn" for log in logs)
        expect_logs(paid_out or not split.operation.amount_out, "some withdrawals")
        join_split.verify_proof(vault.domain, split.operation, split.proof)
        return "" if _is_approved(vault, split, block) else "was approved by a contract"

    # Calldata does not show which inner calls ran, so each must account for the next logs.
    for split in _inner_calls(entry, data):
        count = _matching_logs(split.operation, logs, notes)
        if count and _holds(vault, split, block):
            logs = logs[count:]
    return "went through another contract, which hides its proof or approval" if logs else ""


def _join_split(struct: object, proof: bytes, signatures: Sequence[bytes]) -> JoinSplit:
    return JoinSplit(Operation.from_struct(struct), proof, tuple(signatures))


def _inner_calls(entry: abi.Entry, data: bytes) -> Iterator[JoinSplit]:
    """A Safe, a batch and an ERC-4337 bundle all carry the calls that they make unchanged."""
    for match in islice(re.finditer(re.escape(entry.selector), data), _MAX_INNER_CALLS):
        with suppress(DecodeError):
            arguments = data[match.end() : match.end() + _MAX_CALL_BYTES]
            yield _join_split(*abi.decode(entry.inputs, arguments))


def _matching_logs(op: Operation, logs: Sequence[Event], notes: Mapping[int, Event]) -> int:
    """How many of the first logs the operation writes. Zero if they are not its logs."""
    expected: list[tuple[Event | None, str, dict[str, object]]] = []
    following = iter(logs)
    for note in op.inputs:
        made = {"owner": note.owner, "commitment": coordinates(note.commitment)}
        if note.id not in notes or not made.items() <= notes[note.id].args.items():
            return 0
        expected.append((next(following, None), "NoteSpent", {"id": note.id}))
    for output in op.outputs:
        made = {"owner": output.owner, "commitment": coordinates(output.commitment)}
        expected.append((next(following, None), "NoteCreated", made | {"memo": output.memo}))
    if op.amount_in:
        paid = {"payer": op.party, "amount": op.amount_in}
        expected.append((next(following, None), "Deposited", paid))
    if op.amount_out:
        paid = {"recipient": op.party, "amount": op.amount_out}
        expected.append((next(following, None), "Withdrawn", paid))
    return len(expected) * all(
        log and log.name == name and args.items() <= log.args.items()
        for log, name, args in expected
    )


def _holds(vault: Vault, split: JoinSplit, block: int) -> bool:
    """A false inner call may be one that never ran, so it proves nothing either way."""
    try:
        join_split.verify_proof(vault.domain, split.operation, split.proof)
        return _is_approved(vault, split, block)
    except (DecodeError, MismatchError, ProofError):
        return False


def _is_approved(vault: Vault, split: JoinSplit, block: int) -> bool:
    """False if an owner is a contract that does not repeat its approval when it is asked."""
    op, chain = split.operation, vault.chain
    expect(len(split.signatures) == len(op.inputs), "it lacks a signature")
    digest, confirmed = op.signing_digest(vault.domain), True
    for note, signature in zip(op.inputs, split.signatures, strict=True):
        if signer_of(digest, signature) == note.owner.lower():
            continue
        answers = []
        for number in (chain.block_number(), block):
            with suppress(RefusedError):  # The node may have dropped the older state.
                if to_bytes(chain.rpc.request("eth_getCode", note.owner, hex(number))):
                    asked = note.owner, digest, signature
                    answers.append(approves(chain, *asked, caller=vault.address, block=number))
        expect(answers, f"its signature is not that of {note.owner}")
        confirmed &= any(answers)
    return confirmed
