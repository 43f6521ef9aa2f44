"""A deployed system with a validator, a facilitator and an issuer."""

from collections.abc import Sequence

from eth_account import Account
from eth_account.signers.local import LocalAccount

from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Role
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.roles.issuer.identity import EnrolmentCodes
from themis_client.roles.issuer.issuer import Issuer
from themis_client.roles.keeper import Keeper
from themis_client.roles.operator.facilitator import Facilitator
from themis_client.roles.operator.validator import Validator
from themis_client.roles.relayer import Relayer
from themis_client.roles.wallet.trust import Trust
from themis_client.roles.wallet.wallet import Wallet

_GAS_MONEY = 10_000 * 10**18


class Cast:
    """A deployed system with a validator, a facilitator and an issuer.

    Each role is an object of its own with a fresh key; `accounts` holds the keys by role.
    """

    def __init__(
        self, chains: Sequence[DevelopmentChain], deployment: Deployment, validator: LocalAccount
    ) -> None:
        self.chains, self.deployment = tuple(chains), deployment
        self.accounts = {name: self.new_account() for name in ("facilitator", "issuer", "relayer")}
        self.accounts["validator"] = validator
        self.codes = EnrolmentCodes()
        self.issuer = Issuer(deployment, self.accounts["issuer"], self.codes)
        self.facilitator = Facilitator(deployment, self.accounts["facilitator"])
        self.validator = Validator(deployment, validator)
        self.facilitator.witnesses = [self.validator]
        self.relayer = Relayer(deployment, self.accounts["relayer"])
        self.keeper = Keeper(self.accounts["relayer"])
        self.trust = Trust(issuers=[self.issuer.address], min_threshold=2, min_claims=2)
        self.validator.publish_key()
        self.validator.approve(Role.FACILITATOR, self.facilitator.address)
        self.validator.approve(Role.ISSUER, self.issuer.address)
        self.facilitator.publish_key()

    def new_account(self, tokens: int = 0) -> LocalAccount:
        """A fresh key with gas money, and test tokens, on every chain."""
        account = funded_account(self.chains)
        if tokens:
            self.mint(account.address, tokens)
        return account

    def mint(self, recipient: str, amount: int) -> None:
        """Give an address test tokens on every chain."""
        for vault in self.deployment.vaults:
            vault.chain.send(vault.token.mint_call(recipient, amount), self.accounts["relayer"])

    def token_balance(self, address: str) -> int:
        """Plain tokens, over all chains."""
        return sum(vault.token.balance_of(address) for vault in self.deployment.vaults)

    def new_wallet(self) -> Wallet:
        """In memory, and trusting this sandbox's issuer."""
        return Wallet.create(None, "", self.deployment, trust=self.trust)

    def new_code(self) -> str:
        """An enrolment code of one more verified person."""
        return self.codes.create()[0]

    def travel(self, seconds: int) -> None:
        """Move every chain's clock forward."""
        for chain in self.chains:
            chain.advance_to(chain.now() + seconds)


def funded_account(chains: Sequence[DevelopmentChain]) -> LocalAccount:
    account: LocalAccount = Account.create()
    for chain in chains:
        chain.set_balance(account.address, _GAS_MONEY)
    return account
