"""A connection to one chain: reading, sending, and handles on its contracts."""

from pathlib import Path
from typing import Any, Self

from themis_client.chain.artifact import Artifact, load_artifact
from themis_client.chain.contract import Contract
from themis_client.chain.read.node import Confirmations
from themis_client.chain.records import (
    MAX_TRANSACTION_BYTES,
    MAX_TRANSACTION_GAS,
    Call,
    Receipt,
)
from themis_client.chain.send.node import SendingNode
from themis_client.chain.signer import Signer
from themis_client.common.urls import is_http
from themis_client.errors import ChainError, InputError

__all__ = ["MAX_TRANSACTION_BYTES", "MAX_TRANSACTION_GAS", "Chain", "Receipt"]


class Chain(SendingNode):
    """Reads, and sends locally signed transactions. Safe to share between threads.

    `confirmations` says when a block is relied on. `journal` is the file or URL in which
    transactions are written down before they are sent; without one only this object follows them.

    Times are in seconds. A send reports its transaction as pending after `timeout` without
    progress, or once the node has refused it for `refusal_timeout`; it broadcasts again every
    `resend_after`. A request is tried `attempts` times, with pauses that double from `backoff`.
    """

    @classmethod
    def connect(cls, url: str, *, confirmations: Confirmations = 0, **settings: Any) -> Self:
        """Connect over HTTP, and check that a node answers."""
        from web3 import Web3
        from web3.middleware import ExtraDataToPOAMiddleware

        from themis_client.chain.transport.http import QuickProvider

        if not is_http(url):
            raise InputError("An RPC URL looks like http://host:port or https://host/path.")
        web3 = Web3(QuickProvider(url))
        web3.middleware_onion.inject(ExtraDataToPOAMiddleware, layer=0)  # For users of `.web3`.
        chain = cls(web3, confirmations=confirmations, **settings)
        _ = chain.chain_id
        return chain

    def contract(self, name: str | Path | Artifact, address: str) -> Contract:
        """A handle on a contract: a shipped one by its name, or any other by its artifact."""
        return Contract(self, load_artifact(name), address)

    def deploy(
        self, name: str | Path | Artifact, *args: Any, sender: Signer, gas: int | None = None
    ) -> Contract:
        """Create a contract with these constructor arguments, and return its handle."""
        artifact = load_artifact(name)
        code = artifact.bytecode + artifact.entry("constructor", "constructor").encode(args)
        receipt = self.send(Call(None, code, artifact=artifact), sender, gas=gas)
        if receipt.contract_address is None:
            raise ChainError(f"{self.rpc.label} gave no address for the new {artifact.name}.")
        return Contract(self, artifact, receipt.contract_address, receipt)
