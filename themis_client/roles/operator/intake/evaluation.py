"""Verifying claims and applying the prices to them. It touches no chain, so a worker can run it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from themis_client.crypto.curve import G, G2Point, Points, keccak, random_scalar
from themis_client.crypto.encoding import pack
from themis_client.crypto.sealing import SealingKey
from themis_client.errors import DecodeError, ProofError, ThemisError
from themis_client.proofs import aggregate, claim, fold, signed_claim, summary
from themis_client.proofs.aggregate import AggregateWitness
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.fold import Folding, FoldWitness
from themis_client.proofs.sigma import Batch, refusals, sift
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.proofs.summary import FoldStatement
from themis_client.protocol.summaries import Summary
from themis_client.roles.operator.state.allowances import FalseProofError


class Admission(NamedTuple):
    """A true claim is to be folded, or else has its aggregate: empty under an open policy."""

    folds: bool
    aggregate: bytes = b""


@dataclass(frozen=True, repr=False)
class FoldKeys:
    """What a facilitator folds with. The Qᵢ are those on chain."""

    statement: FoldStatement
    encrypted_prices: Points
    prices: tuple[int, ...]
    blinding: int  # β
    price_secret: int  # κ
    sealing_key: SealingKey

    @cached_property
    def statement_id(self) -> bytes:
        """Names all that a summary is verified against."""
        return keccak(pack(self.statement.encoded, self.encrypted_prices))

    def check(self, data: bytes, direct: SignedClaim) -> Batch | None:
        """The equations that are left, of a summary that passes all else."""
        s, batch = self.statement, Batch()
        try:
            own = Summary.from_bytes(data, s)
            head = own.head
            head.verify_signature(s)
            batch.require("same claim", head.is_of(direct.proof.commitments))
            batch.require("same ticket", head.ticket == direct.ticket)
            batch.require("shift", G * own.shift(self.sealing_key) == head.commitments.shift_key)
            summary.check(s, self.encrypted_prices, batch, head, own.responses)
        except (DecodeError, ProofError):
            return None
        return batch

    def fold(self, summaries: Sequence[bytes], ciphertexts: bytes) -> bytes:
        """Only for summaries that were verified under this `statement_id`, and pinned on disk."""
        own = [Summary.from_bytes(data, self.statement) for data in summaries]
        heads, shifts = [each.head for each in own], [each.shift(self.sealing_key) for each in own]
        pairs = zip(heads, shifts, strict=True)
        notes = [fold.make_note(head, self.price_secret, shift) for head, shift in pairs]
        responses = [each.responses for each in own]
        witness = FoldWitness(self.prices, self.blinding, self.price_secret, shifts, responses)
        return fold.prove(Folding(self.statement, heads, ciphertexts, notes), witness).to_bytes()


@dataclass(frozen=True, repr=False)
class Evaluator:
    """Verifies one campaign's claims, and applies its prices to them."""

    statement: ClaimStatement
    ticket_key: G2Point | None
    # None under an open policy, where the contract applies the prices.
    prices: tuple[int, ...] | None
    blinding: int
    fold_keys: FoldKeys | None = None

    def evaluate(self, data: bytes) -> bytes:
        """The aggregate with its proof. Each gives its user one equation in the prices."""
        (verdict,) = self.admit([(data, b"")])
        if isinstance(verdict, ThemisError):
            raise verdict
        return verdict.aggregate

    def admit(self, claims: Sequence[tuple[bytes, bytes]]) -> list[Admission | ThemisError]:
        """Judge each direct claim with its summary. All their equations share one sum."""
        verdicts: dict[int, Admission | ThemisError] = {}
        signed = self._signed([data for data, _ in claims], verdicts)
        batches: dict[tuple[int, str], Batch] = {}
        for i, each in signed.items():
            batches[i, "claim"] = Batch()
            claim.check(self.statement, batches[i, "claim"], each.proof)
            if self.fold_keys and (batch := self.fold_keys.check(claims[i][1], each)):
                batches[i, "summary"] = batch
        refused = refusals(batches)
        for i, each in signed.items():
            if (i, "claim") in refused:
                verdicts[i] = FalseProofError(str(refused[i, "claim"]))
            elif (i, "summary") in batches and (i, "summary") not in refused:
                verdicts[i] = Admission(folds=True)
            else:
                verdicts[i] = Admission(folds=False, aggregate=self._aggregate(each))
        return [verdicts[i] for i in range(len(claims))]

    def _signed(
        self, claims: Sequence[bytes], verdicts: dict[int, Admission | ThemisError]
    ) -> dict[int, SignedClaim]:
        """The cheap checks come first, so that a claim without a ticket costs little."""
        s, signed = self.statement, {}
        for i, data in enumerate(claims):
            try:
                each = SignedClaim.from_bytes(data, s)
                signed_claim.verify_payout_signature(s, each)
                signed[i] = each
            except (DecodeError, ProofError) as error:
                verdicts[i] = error
        verdicts |= sift(signed, lambda some: signed_claim.verify_tickets(s, self.ticket_key, some))
        return {i: each for i, each in signed.items() if i not in verdicts}

    def _aggregate(self, verified: SignedClaim) -> bytes:
        if self.prices is None:
            return b""
        witness = AggregateWitness(self.prices, self.blinding, random_scalar())
        result = aggregate.apply_prices(self.statement, verified, witness)
        return aggregate.prove(self.statement, verified, result, witness).to_bytes()
