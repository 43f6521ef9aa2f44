"""A typed handle on a registry: all of it that its campaigns need."""

from collections.abc import Sequence
from functools import cached_property

from themis_client.chain.abi import checksum
from themis_client.chain.connection import Chain
from themis_client.chain.contract import Block
from themis_client.chain.records import Call
from themis_client.contracts.generations import generations_at
from themis_client.contracts.terms import Booking, FacilitatorRecord, Role, Terms, Windows
from themis_client.contracts.vault import Vault
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.errors import NotYetError, UntrustedError

CLONED = ("Policy", "Fund", "Pool", "Vault")


class RegistryView:
    """What can be read from one chain's registry.

    `token` is the one that this chain's campaigns pay in.

    A method that ends in `_call` gives the transaction and sends nothing.
    """

    def __init__(self, chain: Chain, address: str, token: str) -> None:
        self.chain = chain
        self.contract = chain.contract("Registry", address)
        self.address = self.contract.address
        self.token = checksum(token)
        self._vaults: dict[str, Vault] = {}

    @cached_property
    def generation(self) -> int:
        """Which released contracts it runs and clones. Raises UntrustedError if they are none."""
        candidates = generations_at(self.chain, "Registry", self.address)
        for name in CLONED:
            implementation = self.contract.read(f"{name.upper()}_CODE")
            candidates = generations_at(self.chain, name, implementation, candidates)
        return max(candidates)

    @property
    def can_fold(self) -> bool:
        """Whether its campaigns can take folded batches, which those of generation 1 cannot."""
        return self.generation > 1

    def created_at(self, campaign: str, block: Block = "latest") -> int:
        """The block in which it created a campaign. Raises UntrustedError for any other address."""
        if created_at := self.contract.read("createdAt", campaign, block=block):
            return int(created_at)
        raise UntrustedError(
            f"The registry {self.address} did not create a campaign at {campaign}. "
            "Check the address and the deployment file."
        )

    def has_approved(self, role: Role, subject: str, validator: str) -> bool:
        """One validator's vote."""
        return bool(self.contract.read("hasApproved", int(role), subject, validator))

    def publishes_key(self, account: str, key: bytes) -> bool:
        """Whether that is the account's encryption key."""
        return bool(self.contract.read("encryptionKey", account) == key)

    @cached_property
    def deployed_at(self) -> int:
        """The number of the block that created it."""
        return int(self.contract.read("DEPLOYED_AT"))

    @cached_property
    def validators(self) -> tuple[str, ...]:
        """Their addresses, which never change."""
        return tuple(self.contract.read("validators"))

    @cached_property
    def windows(self) -> Windows:
        """The shortest windows that a campaign may have."""
        return Windows(*self.contract.read("windows"))

    @cached_property
    def default_oracle(self) -> str:
        """The oracle that gives a block's hash as the seed, and needs no approval."""
        return str(self.contract.read("DEFAULT_ORACLE"))

    def is_approved(self, role: Role, subject: str) -> bool:
        """Whether more than half of the validators approve."""
        return bool(self.contract.read("isApproved", int(role), subject))

    def record(self, facilitator: str) -> FacilitatorRecord:
        """How many campaigns a facilitator has created, settled and let fail."""
        return FacilitatorRecord(*self.contract.read("records", facilitator))

    def encryption_key(self, account: str) -> bytes:
        """The X25519 key of a facilitator or validator. Raises NotYetError without one."""
        key: bytes = self.contract.read("encryptionKey", account)
        if not any(key):
            raise NotYetError(
                f"{account} has published no encryption key on chain {self.chain.chain_id}. "
                "Ask it to run `themis validator register` or `themis facilitator register`."
            )
        return key

    def vault(self, token: str | None = None) -> Vault:
        """A token's vault, by default that of `token`. Raises NotYetError without one."""
        token = checksum(token or self.token)
        if token not in self._vaults:
            address = self.contract.read("vaultOf", token)
            if address == ZERO_ADDRESS:
                raise NotYetError(f"The token {token} has no vault yet: no campaign has used it.")
            self._vaults[token] = Vault(self.chain, address, self.deployed_at)
        return self._vaults[token]

    def __repr__(self) -> str:
        return f"<Registry {self.address} on chain {self.chain.chain_id}>"

    def set_encryption_key_call(self, key: bytes) -> Call:
        """Publishes the sender's X25519 key."""
        return self.contract.prepare("setEncryptionKey", key)

    def set_approval_call(self, role: Role, subject: str, approved: bool) -> Call:
        """A validator's vote."""
        return self.contract.prepare("setApproval", int(role), subject, approved)

    def create_campaign_call(
        self, terms: Terms, bookings: Sequence[Booking], *, folds: bool = False
    ) -> Call:
        """Creates a campaign whose facilitator is the sender. It `folds` only if `can_fold`."""
        function = "createFoldingCampaign" if folds else "createCampaign"
        return self.contract.prepare(function, terms, bookings)
