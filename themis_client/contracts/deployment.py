"""The chains that a THEMIS system runs on, and the registry trusted on each."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from themis_client.chain.abi import checksum
from themis_client.chain.connection import Chain
from themis_client.chain.read.node import Confirmations, check_confirmations
from themis_client.common.documents import (
    decode_document,
    encode_document,
    read_document,
)
from themis_client.common.saving import save
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.registry import Registry
from themis_client.contracts.vault import Vault
from themis_client.errors import InputError, UntrustedError

if TYPE_CHECKING:
    from web3 import Web3

# Version 2 lets `confirmations` be a tag. A file without one is still written as version 1.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class ChainEntry:
    """One chain of a deployment file."""

    chain_id: int
    rpc_url: str
    registry: str
    token: str
    confirmations: Confirmations = 0

    @property
    def url(self) -> str:
        """Each party may have a node of its own."""
        return os.environ.get(f"THEMIS_RPC_URL_{self.chain_id}", self.rpc_url)


def read_entries(path: str | Path) -> list[ChainEntry]:
    with decode_document(read_document(path), "deployment", FORMAT_VERSION) as document:
        return [
            ChainEntry(
                int(entry["chain_id"]),
                str(entry["rpc_url"]),
                checksum(entry["registry"]),
                checksum(entry["token"]),
                check_confirmations(entry.get("confirmations", 0)),
            )
            for entry in document["chains"]
        ]


def write_entries(path: str | Path, entries: Sequence[ChainEntry]) -> None:
    chains = [asdict(entry) for entry in entries]
    version = 1 if all(isinstance(e.confirmations, int) for e in entries) else FORMAT_VERSION
    save(path, encode_document("deployment", version, chains=chains))


class Deployment:
    """One registry on each of its chains. Safe to share between threads and wallets."""

    def __init__(self, registries: Sequence[Registry]) -> None:
        if not registries:
            raise InputError("A deployment needs at least one chain. Run `themis deploy`.")
        if len({registry.chain.chain_id for registry in registries}) < len(registries):
            raise InputError("Two chains have the same id. A deployment lists each chain once.")
        self._registries = tuple(registries)

    @property
    def registries(self) -> tuple[Registry, ...]:
        """In the order of the deployment file."""
        return self._registries

    @property
    def is_connected(self) -> bool:
        """False only for a deployment that connects on first use, until then."""
        return True

    @classmethod
    def load(
        cls,
        path: str | Path,
        *,
        web3: "Web3 | Mapping[int, Web3] | None" = None,
        confirmations: Confirmations | None = None,
        journal: str | Path | None = None,
    ) -> "Deployment":
        """Connect to each chain of a deployment file, and check its id and its registry's code.

        A chain is reached through `web3` (one, or one for each chain id), else through the URL
        in the variable THEMIS_RPC_URL_<chain id>, else through the URL in the file.
        `journal` is the file or URL in which transactions are written down, for a restart to find.
        """
        if web3 is not None and not isinstance(web3, Mapping):
            web3 = {Chain(web3).chain_id: web3}
        entries, own = read_entries(path), web3 or {}
        if strangers := set(own) - {entry.chain_id for entry in entries}:
            raise InputError(f"{path} lists no chain {min(strangers)}. Check the Web3 you passed.")
        registries = []
        for entry in entries:
            depth = entry.confirmations if confirmations is None else confirmations
            if entry.chain_id in own:
                chain = Chain(own[entry.chain_id], confirmations=depth, journal=journal)
            else:
                chain = Chain.connect(entry.url, confirmations=depth, journal=journal)
            if chain.chain_id != entry.chain_id:
                raise UntrustedError(
                    f"{path} expects chain {entry.chain_id}, but its node is on chain "
                    f"{chain.chain_id}. Correct the RPC URL."
                )
            registries.append(Registry(chain, entry.registry, entry.token))
            _ = registries[-1].generation
        return cls(registries)

    @property
    def vaults(self) -> tuple[Vault, ...]:
        """The vault of each chain's token."""
        return tuple(registry.vault() for registry in self.registries)

    @cached_property
    def decimals(self) -> int:
        """The token's. One catalog's prices hold on all chains, so their tokens must agree."""
        found = {vault.token.decimals() for vault in self.vaults}
        if len(found) > 1:
            raise InputError(
                "The deployment's tokens have different decimals. Give each a deployment file."
            )
        return found.pop()

    def campaign(self, address: str, chain_id: int | None = None) -> Campaign:
        """Raises UntrustedError unless one of the deployment's registries created it."""
        found, refusal = [], UntrustedError(f"The deployment has no chain {chain_id}.")
        for registry in self._on(chain_id):
            try:
                found.append(registry.campaign(address))
            except UntrustedError as error:
                refusal = error
        if not found:
            raise refusal
        if len(found) > 1:
            raise InputError(f"Several chains have a campaign at {address}. Give the chain id.")
        return found[0]

    def campaigns(self) -> list[Campaign]:
        """All its registries' campaigns, chain by chain and oldest first."""
        return [campaign for registry in self.registries for campaign in registry.campaigns()]

    def vault(self, address: str, chain_id: int | None = None) -> Vault:
        """Raises UntrustedError unless that is the vault of one of the deployment's tokens."""
        for registry in self._on(chain_id):
            if registry.vault().address == checksum(address):
                return registry.vault()
        raise UntrustedError(f"{address} is not the vault of a token in this deployment.")

    def _on(self, chain_id: int | None) -> list[Registry]:
        return [r for r in self.registries if chain_id in (None, r.chain.chain_id)]


class LazyDeployment(Deployment):
    """Loads its file when a chain is first needed."""

    def __init__(self, path: str | Path, journal: str | Path | None = None) -> None:
        self._path, self._journal = path, journal

    @property
    def is_connected(self) -> bool:
        return "registries" in vars(self)

    @cached_property
    def registries(self) -> tuple[Registry, ...]:
        if not Path(self._path).exists():
            raise InputError(
                f"There is no deployment file at {self._path}. Pass --deployment FILE, or run "
                "`themis deploy`."
            )
        return Deployment.load(self._path, journal=self._journal).registries
