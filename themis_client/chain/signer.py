"""What the chain layer needs from a key. eth_account's LocalAccount satisfies it."""

from typing import Any, Protocol


class SignedTransaction(Protocol):
    """What a `Signer` returns."""

    @property
    def raw_transaction(self) -> bytes: ...


class Signer(Protocol):
    """Signs transactions locally, in a hardware module or through a key service."""

    @property
    def address(self) -> str:
        """The account that pays for the gas."""

    def sign_transaction(self, transaction: dict[str, Any], /) -> SignedTransaction:
        """Sign these fields, which are those that eth_account takes."""
