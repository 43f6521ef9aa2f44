"""Deploying a chain's registry, and finding its campaigns."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from themis_client.chain.abi import checksum, created_address
from themis_client.chain.connection import Chain
from themis_client.chain.read.suitability import require_suitable
from themis_client.chain.signer import Signer
from themis_client.chain.transport.rpc import to_int
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.registry_view import CLONED, RegistryView
from themis_client.contracts.terms import Windows
from themis_client.contracts.token import TokenContract
from themis_client.errors import InputError, UntrustedError

MAX_VALIDATORS = 32
# At least these are created with each: its Policy, then its Fund and its Pool.
_CLONES_OF_A_CAMPAIGN = 3
_FILTERS: dict[str, Callable[[Campaign], object]] = {
    "campaign": attrgetter("address"),
    "facilitator": attrgetter("facilitator"),
    "series": attrgetter("terms.series"),
}


class Registry(RegistryView):
    """One chain's root contract. `token` is the one that this chain's campaigns pay in."""

    def __init__(self, chain: Chain, address: str, token: str) -> None:
        super().__init__(chain, address, token)
        self._campaigns: dict[str, Campaign] = {}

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

    @classmethod
    def of(cls, campaign: Campaign) -> "Registry":
        """The registry that created a campaign."""
        view = campaign.registry
        return view if isinstance(view, Registry) else cls(view.chain, view.address, view.token)

    @staticmethod
    def check_chain(chain: Chain, token: str | None = None) -> None:
        """Raises InputError if a deployment there would fail. It costs no gas."""
        require_suitable(chain)
        chain.confirmed_block()
        if token is not None and not TokenContract(chain, token).is_erc20():
            raise InputError(
                f"There is no token at {token} on chain {chain.chain_id}. Give the address of an "
                "ERC-20 contract there."
            )

    def campaign(self, address: str, block: int | str = "latest") -> Campaign:
        """Raises UntrustedError unless this registry had created the campaign by that block."""
        if (address := checksum(address)) not in self._campaigns:
            created = Campaign(self, address, self.created_at(address, block))
            self._campaigns.setdefault(address, created)
        return self._campaigns[address]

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
        """Those created up to a block, and a `mark` from which the next call goes on. Begin at 0.

        The registry's nonce counts its clones and fixes their addresses. So this takes no logs:
        no node can leave a campaign out unnoticed, and empty blocks cost nothing.
        """
        end = self._nonce_at(block)
        found, nonce, ends_unknown = [], max(mark, 1), False
        while nonce < end:
            try:
                found.append(self.campaign(created_address(self.address, nonce), block))
                nonce, ends_unknown = nonce + _CLONES_OF_A_CAMPAIGN, False
            except UntrustedError:
                nonce, ends_unknown = nonce + 1, True
        if ends_unknown:  # While it mines, Anvil can answer with the next block's nonce.
            end = min(end, self._nonce_at(block, again=True))
        return found, max(end, mark)

    def _nonce_at(self, block: int, *, again: bool = False) -> int:
        """In another spelling it is a new request, so the cached answer is not used."""
        address = self.address.lower() if again else self.address
        return to_int(self.chain.rpc.request("eth_getTransactionCount", address, hex(block)))
