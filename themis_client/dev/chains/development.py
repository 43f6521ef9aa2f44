"""Chains whose time and balances can be set: the embedded one, and nodes such as Anvil."""

import itertools
from typing import TYPE_CHECKING, Any, Literal, Self

from themis_client.chain.abi import checksum
from themis_client.chain.connection import Chain
from themis_client.chain.read.node import Confirmations
from themis_client.chain.transport.rpc import RefusedError, UnreachableError
from themis_client.errors import ChainError, InputError

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount
    from web3 import Web3

_GAS_MONEY = 10_000 * 10**18


class DevelopmentChain(Chain):
    """Both kinds follow the wall clock. The embedded one also adds at least a second a block."""

    def __init__(self, web3: "Web3", **settings: Any) -> None:
        super().__init__(web3, **settings)
        self._snapshots: dict[int, Any] = {}
        self._snapshot_ids = itertools.count(1)
        self._undone_to = -1
        # web3's own EthereumTesterProvider has its own ways to give money and to move time.
        self._tester: Any = getattr(web3.provider, "ethereum_tester", None)

    @classmethod
    def embedded(
        cls, stock_precompiles: bool = False, chain_id: int | None = None, **settings: Any
    ) -> Self:
        """A new chain in this process. `stock_precompiles` runs py-evm exactly as it ships."""
        from web3 import Web3

        from themis_client.dev.chains.embedded import EmbeddedProvider

        provider = EmbeddedProvider(stock_precompiles=stock_precompiles, chain_id=chain_id)
        return cls(Web3(provider), **settings)

    @classmethod
    def connect(cls, url: str, *, confirmations: Confirmations = 0, **settings: Any) -> Self:
        """Raises ChainError unless the node lets its time and balances be set."""
        chain = super().connect(url, confirmations=confirmations, **settings)
        try:
            chain._control("evm_snapshot")
        except UnreachableError:  # Hosted nodes answer an unknown method with an HTTP error.
            raise chain._not_for_development("evm_snapshot") from None
        return chain

    def _not_for_development(self, method: str) -> ChainError:
        return ChainError(
            f"{self.rpc.label} is not a development node: it refused {method}. "
            "Use Anvil or the embedded chain."
        )

    def _control(self, method: str, *params: Any) -> Any:
        try:
            return self.rpc.request(method, *params)
        except RefusedError:
            raise self._not_for_development(method) from None

    def set_balance(self, address: str, wei: int) -> None:
        """On a plain eth-tester this is a transfer, which can only raise a balance."""
        if self._tester is None:
            self._control("hardhat_setBalance", checksum(address), hex(wei))
            return
        richest = max(self._tester.get_accounts(), key=self._tester.get_balance)
        gift = {"from": richest, "to": checksum(address), "value": wei - self.balance(address)}
        self._tester.send_transaction({**gift, "gas": 21_000})

    def new_account(self) -> "LocalAccount":
        """A fresh random key with gas money."""
        from eth_account import Account

        account: LocalAccount = Account.create()
        self.set_balance(account.address, _GAS_MONEY)
        return account

    def mine(self, n: int = 1) -> None:
        """Mine `n` blocks."""
        for _ in range(n):
            self._control("evm_mine", *([1] if self._tester else []))

    def advance_to(self, timestamp: int) -> None:
        """Mine a block at or after the timestamp."""
        if not 0 <= timestamp < 1 << 63:
            raise InputError("A timestamp is a number of seconds since 1970, below 2^63.")
        if self.now() >= timestamp:
            self.mine()
            return
        if self._tester is not None:
            self._tester.time_travel(timestamp + 1)  # It mines a block one second earlier.
            return
        try:
            self.rpc.request("evm_mine", timestamp)
        except RefusedError:
            if self.now() < timestamp:  # Otherwise interval mining got there first.
                raise self._not_for_development("evm_mine") from None

    def snapshot(self) -> int:
        """Save the chain as it is, for `revert`."""
        snapshot = next(self._snapshot_ids)
        self._snapshots[snapshot] = self._control("evm_snapshot")
        return snapshot

    def check_block(self, number: int, block_hash: bytes) -> Literal["kept", "replaced", "unknown"]:
        """A block that `revert` has undone will not come back."""
        if self.block_number() < number <= self._undone_to:
            return "replaced"
        return super().check_block(number, block_hash)

    def revert(self, snapshot: int) -> None:
        """Go back to a snapshot. It stays usable; later ones do not."""
        self._undone_to = max(self._undone_to, self.block_number())
        if snapshot not in self._snapshots or not self._control(
            "evm_revert", self._snapshots[snapshot]
        ):
            raise InputError(f"Snapshot {snapshot} is unknown, or an earlier one was restored.")
        self._snapshots = {key: value for key, value in self._snapshots.items() if key < snapshot}
        self.journal.forget(i for i in self.journal.intents() if i.genesis == self.genesis)
        self.recent_hashes.clear()
        self._snapshots[snapshot] = self._control("evm_snapshot")
