"""THEMIS: private ad rewards with verifiable reports, on any EVM chain.

The public API is the names below and the modules `errors`, `testing` and `centralized`. Everything
else is internal. Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from themis_client.chain.connection import Chain as Chain
    from themis_client.chain.signer import Signer as Signer
    from themis_client.common.amounts import format_amount as format_amount
    from themis_client.common.amounts import parse_amount as parse_amount
    from themis_client.contracts.campaign import Campaign as Campaign
    from themis_client.contracts.deployment import Deployment as Deployment
    from themis_client.contracts.listing import Listing as Listing
    from themis_client.contracts.registry import Registry as Registry
    from themis_client.contracts.terms import Phase as Phase
    from themis_client.contracts.terms import PoolStage as PoolStage
    from themis_client.contracts.terms import Role as Role
    from themis_client.contracts.terms import Windows as Windows
    from themis_client.contracts.vault import Vault as Vault
    from themis_client.errors import ThemisError as ThemisError
    from themis_client.files import read_ads as read_ads
    from themis_client.files import read_interactions as read_interactions
    from themis_client.planning.catalog import Catalog as Catalog
    from themis_client.planning.catalog import Slot as Slot
    from themis_client.planning.plan import Order as Order
    from themis_client.protocol.messages import Envelope as Envelope
    from themis_client.protocol.messages import Relay as Relay
    from themis_client.protocol.proposals import Proposal as Proposal
    from themis_client.protocol.settings import CampaignSettings as CampaignSettings
    from themis_client.protocol.tickets import TicketRequest as TicketRequest
    from themis_client.protocol.tickets import TicketSource as TicketSource
    from themis_client.roles.advertiser import Advertiser as Advertiser
    from themis_client.roles.advertiser import AdvertiserLimits as AdvertiserLimits
    from themis_client.roles.auditor.auditor import Auditor as Auditor
    from themis_client.roles.issuer.identity import EnrolmentCodes as EnrolmentCodes
    from themis_client.roles.issuer.identity import IdentityCheck as IdentityCheck
    from themis_client.roles.issuer.issuer import Issuer as Issuer
    from themis_client.roles.keeper import Keeper as Keeper
    from themis_client.roles.operator.facilitator import Facilitator as Facilitator
    from themis_client.roles.operator.validator import Validator as Validator
    from themis_client.roles.pool_member import PoolMember as PoolMember
    from themis_client.roles.relayer import Relayer as Relayer
    from themis_client.roles.wallet.asynchronous import AsyncWallet as AsyncWallet
    from themis_client.roles.wallet.payments import PendingPayment as PendingPayment
    from themis_client.roles.wallet.status import ClaimState as ClaimState
    from themis_client.roles.wallet.status import ClaimStatus as ClaimStatus
    from themis_client.roles.wallet.trust import Trust as Trust
    from themis_client.roles.wallet.wallet import Wallet as Wallet
    from themis_client.services.clients import FacilitatorClient as FacilitatorClient
    from themis_client.services.clients import IssuerClient as IssuerClient

_MODULES = {
    "Advertiser": "roles.advertiser",
    "AdvertiserLimits": "roles.advertiser",
    "AsyncWallet": "roles.wallet.asynchronous",
    "Auditor": "roles.auditor.auditor",
    "Campaign": "contracts.campaign",
    "CampaignSettings": "protocol.settings",
    "Catalog": "planning.catalog",
    "Chain": "chain.connection",
    "ClaimState": "roles.wallet.status",
    "ClaimStatus": "roles.wallet.status",
    "Deployment": "contracts.deployment",
    "EnrolmentCodes": "roles.issuer.identity",
    "Envelope": "protocol.messages",
    "Facilitator": "roles.operator.facilitator",
    "FacilitatorClient": "services.clients",
    "IdentityCheck": "roles.issuer.identity",
    "Issuer": "roles.issuer.issuer",
    "IssuerClient": "services.clients",
    "Keeper": "roles.keeper",
    "Listing": "contracts.listing",
    "Order": "planning.plan",
    "PendingPayment": "roles.wallet.payments",
    "Phase": "contracts.terms",
    "PoolMember": "roles.pool_member",
    "PoolStage": "contracts.terms",
    "Proposal": "protocol.proposals",
    "Registry": "contracts.registry",
    "Relay": "protocol.messages",
    "Relayer": "roles.relayer",
    "Role": "contracts.terms",
    "Signer": "chain.signer",
    "Slot": "planning.catalog",
    "ThemisError": "errors",
    "TicketRequest": "protocol.tickets",
    "TicketSource": "protocol.tickets",
    "Trust": "roles.wallet.trust",
    "Validator": "roles.operator.validator",
    "Vault": "contracts.vault",
    "Wallet": "roles.wallet.wallet",
    "Windows": "contracts.terms",
    "format_amount": "common.amounts",
    "parse_amount": "common.amounts",
    "read_ads": "files",
    "read_interactions": "files",
}

if not TYPE_CHECKING:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_MODULES]
