"""A typed handle on a token's vault."""

import random
import time
from functools import cached_property

from themis_client.chain.connection import Chain
from themis_client.chain.records import Call, Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.token import TokenContract
from themis_client.crypto.curve import Point, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Domain
from themis_client.errors import RevertError, StateError
from themis_client.proofs.join_split import JoinSplit

_ATTEMPTS = 16


class Vault:
    """The contract that holds one token's notes on one chain."""

    def __init__(self, chain: Chain, address: str, first_block: int) -> None:
        self.chain = chain
        self.contract = chain.contract("Vault", address)
        self.address = self.contract.address
        self.domain = Domain(chain.chain_id, self.address)
        # No note is older.
        self.first_block = first_block

    @cached_property
    def token(self) -> TokenContract:
        """The ERC-20 token that backs the notes."""
        return TokenContract(self.chain, self.contract.read("token"))

    def note_count(self, block: int) -> int:
        """How many notes had been made by then. They are numbered from 0."""
        if block < self.first_block:
            return 0
        # Before the vault exists, the answer is empty.
        return int.from_bytes(self.chain.simulate(self.contract.prepare("noteCount"), block=block))

    def holds(
        self, note_id: int, owner: str, commitment: Point, block: int | str = "latest"
    ) -> bool:
        """Whether this note exists and is unspent."""
        stored = self.contract.read("noteHash", note_id, block=block)
        return bool(stored == keccak(pack(owner, commitment)))

    def is_unspent(self, note_id: int) -> bool:
        """Whether a note of that number exists and is unspent, whoever owns it."""
        return any(self.contract.read("noteHash", note_id))

    def holdings(self) -> int:
        """The base units that back the notes, by the vault's own count."""
        return int(self.contract.read("holdings"))

    def join_split_call(self, split: JoinSplit) -> Call:
        """The transaction of a deposit, transfer, merge or withdrawal. It sends nothing."""
        return self.contract.prepare("joinSplit", *split.arguments)

    def pay_with(self, call: Call, amount: int, payer: Signer) -> Receipt:
        """Send a call that pulls `amount` of the token, or follow it if it is pending.

        An account has one allowance for each spender, so this process makes its payments in turn.
        If another process changes the allowance in between, it is set again.
        """
        assert call.to is not None
        with self.chain.exclusive(payer):
            attempt = 0
            while True:
                attempt, started = attempt + 1, time.monotonic()
                try:
                    if not any(map(call.same_as, self.chain.pending(payer))):
                        self.chain.await_pending(payer)
                        self.allow(call.to, amount, payer)
                    return self.chain.send(call, payer)
                except RevertError:
                    if attempt == _ATTEMPTS or self._fails_though_allowed(call, amount, payer):
                        raise
                # Longer than an attempt takes, so that one of the rivals gets through.
                time.sleep(random.uniform(0, min(2**attempt, 16)) * (time.monotonic() - started))

    def _fails_though_allowed(self, call: Call, amount: int, payer: Signer) -> bool:
        """Both are read in one block, since a rival may be changing the allowance right now."""
        block = self.chain.block_number()
        if self.token.read("allowance", payer.address, call.to, block=block) < amount:
            return False
        try:
            self.chain.simulate(call, payer.address, block=block)
        except RevertError:
            return True
        return False

    def allow(self, spender: str, amount: int, payer: Signer) -> None:
        """Let the vault or a fund pull `amount` of the token."""
        balance = self.token.balance_of(payer.address)
        if balance < amount:
            raise StateError(
                f"{payer.address} holds {self.token.describe(balance)} and needs "
                f"{self.token.describe(amount)}. Send it the difference, in the token "
                f"{self.token.address} on chain {self.domain.chain_id}."
            )
        for call in self.approvals(spender, amount, payer.address):
            self.chain.send(call, payer)

    def approvals(self, spender: str, amount: int, payer: str) -> list[Call]:
        """The calls that `allow` would send, in their order."""
        allowance = self.token.allowance(payer, spender)
        # Some tokens refuse to change one allowance straight into another.
        values = () if allowance >= amount else (0, amount) if allowance else (amount,)
        return [self.token.approve_call(spender, value) for value in values]

    def __repr__(self) -> str:
        return f"<Vault {self.address} on chain {self.domain.chain_id}>"
