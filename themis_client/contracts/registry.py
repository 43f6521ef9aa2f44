"""A typed handle on one chain's registry, and the deployment of the chain-wide contracts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from typing import Any

from themis_client.chain.abi import checksum, created_address
from themis_client.chain.artifact import GENERATIONS, load_artifact
from themis_client.chain.connection import Chain
from themis_client.chain.rpc import to_int
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import FacilitatorRecord, Role, Windows
from themis_client.contracts.vault import Vault
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.errors import InputError, NotYetError, UntrustedError

MAX_VALIDATORS = 32
# At least these are created with each: its Policy, then its Fund and its Pool.
_CLONES_OF_A_CAMPAIGN = 3
_FILTERS: dict[str, Callable[[Campaign], object]] = {
    "campaign": attrgetter("address"),
    "facilitator": attrgetter("facilitator"),
    "series": attrgetter("terms.series"),
}
CLONED = ("Policy", "Fund", "Pool", "Vault")


class Registry:
    """`token` is the one that this chain's campaigns pay in."""

    def __init__(self, chain: Chain, address: str, token: str) -> None:
        self.chain = chain
        self.contract = chain.contract("Registry", address)
        self.address = self.contract.address
        self.token = checksum(token)
        self._campaigns: dict[str, Campaign] = {}
        self._vaults: dict[str, Vault] = {}

    @classmethod
    def deploy(
        cls,
        chain: Chain,
        deployer: Signer,
        validators: Sequence[str],
        *,
        token: str | None = None,
        windows: Windows | None = None,
    ) -> "Registry":
        """Without `token`, deploys a test token that anyone can mint."""
        validators, windows = [checksum(address) for address in validators], windows or Windows()
        if not 1 <= len(validators) == len(set(validators)) <= MAX_VALIDATORS:
            raise InputError(f"A registry needs 1 to {MAX_VALIDATORS} different validators.")
        if not all(0 < seconds < 2**32 for seconds in windows):
            raise InputError("Every window must be from 1 to 2^32 - 1 seconds long.")
        cls.check_chain(chain, token)
        token = token or chain.deploy("TestToken", sender=deployer).address
        generators = chain.deploy("Generators", sender=deployer).address
        code = tuple(chain.deploy(name, generators, sender=deployer).address for name in CLONED)
        contract = chain.deploy("Registry", code, validators, windows, sender=deployer)
        chain.send(contract.prepare("createVault", token), deployer)
        return cls(chain, contract.address, token)

    @staticmethod
    def check_chain(chain: Chain, token: str | None = None) -> None:
        """Raises InputError if a deployment there would fail. It costs no gas."""
        chain.require_cancun()
        chain.confirmed_block()
        if token is not None and not chain.code(token):
            raise InputError(f"There is no token at {token} on chain {chain.chain_id}.")

    @cached_property
    def generation(self) -> int:
        """Which released contracts it runs and clones. Raises UntrustedError if they are none."""
        candidates = self._matching("Registry", self.address, GENERATIONS)
        for name in CLONED:
            candidates = self._matching(
                name, self.contract.read(f"{name.upper()}_CODE"), candidates
            )
        return max(candidates)

    def _matching(self, name: str, address: str, generations: Sequence[int]) -> list[int]:
        code, found = self.chain.code(address), []
        for generation in generations:
            with suppress(UntrustedError):
                load_artifact(name, generation).match_code(code)
                found.append(generation)
        if not found:
            raise UntrustedError(
                f"The code at {address} is not a released {name}. Check the address and the "
                "chain, or upgrade themis-client."
            )
        return found

    @cached_property
    def deployed_at(self) -> int:
        return int(self.contract.read("DEPLOYED_AT"))

    @cached_property
    def validators(self) -> tuple[str, ...]:
        return tuple(self.contract.read("validators"))

    @cached_property
    def windows(self) -> Windows:
        return Windows(*self.contract.read("windows"))

    @cached_property
    def default_oracle(self) -> str:
        return str(self.contract.read("DEFAULT_ORACLE"))

    def is_approved(self, role: Role, subject: str) -> bool:
        return bool(self.contract.read("isApproved", int(role), subject))

    def record(self, facilitator: str) -> FacilitatorRecord:
        return FacilitatorRecord(*self.contract.read("records", facilitator))

    def encryption_key(self, account: str) -> bytes:
        key: bytes = self.contract.read("encryptionKey", account)
        if not any(key):
            raise NotYetError(
                f"{account} has published no encryption key on chain {self.chain.chain_id}. "
                "Ask it to run `themis validator register` or `themis facilitator register`."
            )
        return key

    def campaign(self, address: str) -> Campaign:
        """Raises UntrustedError unless this registry created the campaign."""
        address = checksum(address)
        if found := self._find(address, "latest"):
            return found
        raise UntrustedError(
            f"The registry {self.address} did not create a campaign at {address}. "
            "Check the address and the deployment file."
        )

    def campaigns(self, **filters: Any) -> list[Campaign]:
        """Oldest first; optionally only those of a `facilitator` or `series`, or a list of them."""
        found = self.campaigns_since(0, self.chain.block_number())[0]
        for name, wanted in filters.items():
            if name not in _FILTERS:
                raise InputError(f"Campaigns are filtered by {', '.join(_FILTERS)}, not by {name}.")
            if wanted is not None:
                options = wanted if isinstance(wanted, list | tuple | set | frozenset) else [wanted]
                options = {o if name == "series" else checksum(o) for o in options}
                found = [campaign for campaign in found if _FILTERS[name](campaign) in options]
        return found

    def campaigns_since(self, mark: int, block: int) -> tuple[list[Campaign], int]:
        """Those created after a mark, at first 0, and up to a block; and the next mark.

        The registry's nonce counts its clones and fixes their addresses. So this takes no logs:
        no node can leave a campaign out unnoticed, and empty blocks cost nothing.
        """
        end = to_int(self.chain.rpc.request("eth_getTransactionCount", self.address, hex(block)))
        found, nonce = [], max(mark, 1)
        while nonce < end:
            if campaign := self._find(created_address(self.address, nonce), block):
                found.append(campaign)
            nonce += _CLONES_OF_A_CAMPAIGN if campaign else 1
        return found, max(end, mark)

    def _find(self, address: str, block: int | str) -> Campaign | None:
        if address not in self._campaigns:
            if not (created_at := self.contract.read("createdAt", address, block=block)):
                return None
            self._campaigns.setdefault(address, Campaign(self, address, created_at))
        return self._campaigns[address]

    def vault(self, token: str | None = None) -> Vault:
        token = checksum(token or self.token)
        if token not in self._vaults:
            address = self.contract.read("vaultOf", token)
            if address == ZERO_ADDRESS:
                raise NotYetError(f"The token {token} has no vault yet: no campaign has used it.")
            self._vaults[token] = Vault(self.chain, address, self.deployed_at)
        return self._vaults[token]

    def __repr__(self) -> str:
        return f"<Registry {self.address} on chain {self.chain.chain_id}>"
