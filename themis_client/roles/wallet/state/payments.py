"""What a wallet stores of each payment, and the states that a payment can be in.

    waiting ──its own output appears──▶ confirmed ──a reorg──▶ waiting
       └──an input is spent by another operation, or replaced in a reorg──▶ void

A payment is *pending*, in any of these states, until a caller has received its outcome. One that
is confirmed also gets a record of its own, which is never deleted.
"""

import time
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

from themis_client.chain.records import Call
from themis_client.contracts.vault import Vault
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import coordinates
from themis_client.proofs.join_split import Input, JoinSplit
from themis_client.roles.wallet.state.notes import Inclusion, VaultScan
from themis_client.roles.wallet.state.store import Json, Store
from themis_client.roles.wallet.state.table import Table

PaymentKind = Literal["transfer", "withdrawal", "deposit", "merge"]
PaymentState = Literal["waiting", "confirmed", "void"]


class Request(NamedTuple):
    """What a caller asked for. `party` is the recipient, or a deposit's payer."""

    kind: PaymentKind
    party: str
    amount: int
    reference: str

    @property
    def key(self) -> tuple[object, ...]:
        """Requests with the same key can be one payment."""
        return self.kind, self.party, self.reference or self.amount


@dataclass(repr=False)
class PaymentRecord:
    """One signed vault operation, and what has come of it."""

    id: str
    vault: str
    request: Request
    inputs: list[int]
    operation: bytes
    # For each call that is working on it, the time by which that call will have ended.
    calls: dict[str, float] = field(default_factory=dict)
    # The transactions of the merges and token approvals that it needed.
    preparations: list[str] = field(default_factory=list)
    # Once it is confirmed: where, and for a deposit the journal's entry, in case of a reorg.
    inclusion: Inclusion | None = None
    intent: bytes = b""

    @property
    def in_flight(self) -> bool:
        return any(time.time() < end for end in self.calls.values())

    def call(self, vault: Vault) -> Call:
        return vault.join_split_call(JoinSplit.from_bytes(self.operation))

    def spent_notes(self) -> tuple[Input, ...]:
        return JoinSplit.from_bytes(self.operation).operation.inputs

    def state_in(self, scan: VaultScan) -> PaymentState:
        """It is void only on evidence, since a void payment is made anew."""
        if self.id in scan.payments:
            return "confirmed"
        return "void" if any(map(scan.shows_gone, self.spent_notes())) else "waiting"

    def confirmed(self, inclusion: Inclusion | None, intent: bytes) -> Self:
        return replace(self, calls={}, inclusion=inclusion, intent=intent)

    def reopened(self) -> Self:
        """As it was before it was confirmed."""
        return replace(self, inclusion=None, intent=b"")

    @classmethod
    def from_json(cls, fields: Json) -> Self:
        typed: Json = {
            "request": Request(*fields["request"]),
            "operation": bytes.fromhex(fields["operation"]),
            "inclusion": fields["inclusion"] and Inclusion(*fields["inclusion"]),
            "intent": bytes.fromhex(fields["intent"]),
        }
        return cls(**fields | typed)

    def to_json(self) -> Json:
        return vars(self) | {"operation": self.operation.hex(), "intent": self.intent.hex()}


def payment_id(own_output: Point) -> str:
    """From the commitment of the payer's own note, which nobody else can put in a note."""
    return f"{coordinates(own_output)[0]:064x}"


def pending_payments(store: Store) -> Table[PaymentRecord]:
    """By id."""
    return Table(store, "payments", PaymentRecord)
