"""The issuer: blind-signs one ticket for each verified person, campaign and kind."""

from dataclasses import dataclass
from pathlib import Path

from eth_account.signers.local import LocalAccount

from themis_client.chain.send.journal import Journal, JournalledSigner
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Phase
from themis_client.crypto.curve import G2
from themis_client.crypto.derive import derive_scalar
from themis_client.crypto.encoding import Reader
from themis_client.errors import InputError, StateError, UntrustedError
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.capture import abandoned_draws
from themis_client.protocol.steps import attempt
from themis_client.protocol.tickets import TicketRequest
from themis_client.roles.issuer.identity import IdentityCheck
from themis_client.storage.database import Database
from themis_client.storage.lead import Lead
from themis_client.storage.schemas import ISSUER


@dataclass(frozen=True, kw_only=True)
class IssuerLimits:
    """A campaign outside these gets no ticket keys, and so never opens. None is no limit."""

    # Seconds from the creation of a campaign to the end of its pool's registration.
    min_registration_window: int | None = None
    # Of the campaign's facilitator, in the last 30 days.
    max_abandoned_draws: int | None = None

    def __post_init__(self) -> None:
        if min(self.min_registration_window or 0, self.max_abandoned_draws or 0) < 0:
            raise InputError("An issuer's limits are zero or more.")

    def check(self, campaign: Campaign) -> None:
        """Raises UntrustedError, with the reason, unless the campaign is within them."""
        least, most, problem = self.min_registration_window, self.max_abandoned_draws, ""
        if least and (window := campaign.registration_window) < least:
            problem = f"pool members have {window:,} seconds to register, and need {least:,}"
        elif most is not None and (count := abandoned_draws(campaign)) > most:
            problem = f"its facilitator has lately abandoned {count} draws, and may {most}"
        if problem:
            raise UntrustedError(f"The issuer refuses campaign {campaign.address}: {problem}.")


class Issuer:
    """Checks that a user is one person, and blind-signs that person's tickets.

    `path`, a file or a PostgreSQL URL, is its record of who has had a ticket.

    Losing that lets everyone have a second. Replicas share it, and their `lead` says which of them
    publishes keys.
    """

    def __init__(
        self,
        deployment: Deployment,
        account: LocalAccount,
        identity: IdentityCheck,
        path: str | Path | None = None,
        *,
        limits: IssuerLimits | None = None,
    ) -> None:
        self.limits = limits or IssuerLimits()
        self.deployment = deployment
        self.address: str = account.address
        self._account, self._identity = account, identity
        self._db = Database(path, ISSUER)
        self._signer = JournalledSigner(account, Journal(self._db))
        chain_ids = [registry.chain.chain_id for registry in deployment.registries]
        self.lead = Lead(self._db, self.address, chain_ids)

    def publish_keys(self, campaign: Campaign) -> bool:
        """Put the campaign's two ticket keys on chain. False if they were there.

        Raises UntrustedError for a campaign outside the issuer's limits.
        """
        self._require_own(campaign)
        if campaign.policy.has_ticket_keys():
            return False
        self.limits.check(campaign)
        keys = [G2 * self._secret(campaign, kind) for kind in TicketKind]
        call = campaign.policy.store_ticket_keys_call(*keys)
        return attempt(campaign, call, self._signer) is not None

    def sign(self, request: TicketRequest) -> bytes:
        """A repeat of the same request gets the same answer; any other is refused."""
        with Reader(request.blinded, "ticket request") as reader:
            blinded = reader.key()
        campaign = self.deployment.campaign(request.campaign, request.chain_id)
        self._require_own(campaign)
        person = self._identity.identify(request)
        where = "person = ? AND chain_id = ? AND campaign = ? AND kind = ?"
        key = str(person), str(request.chain_id), campaign.address, int(request.kind)
        self._db.execute(
            "INSERT INTO tickets VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
            *key,
            request.blinded,
        )
        ((first,),) = self._db.execute(f"SELECT blinded FROM tickets WHERE {where}", *key)
        if first != request.blinded:
            raise StateError(
                "This person already has a ticket of this kind for the campaign. "
                "Use the wallet that asked for it."
            )
        return (blinded * self._secret(campaign, request.kind)).to_bytes()

    def waiting_campaigns(self) -> list[Campaign]:
        """Campaigns that name this issuer and still lack its keys."""
        return [
            campaign
            for campaign in self.deployment.campaigns()
            if campaign.terms.issuer == self.address
            and not campaign.policy.has_ticket_keys()
            and campaign.phase() == Phase.SETUP
        ]

    def close(self) -> None:
        """Close its database."""
        self._db.close()

    def _secret(self, campaign: Campaign, kind: TicketKind) -> int:
        return derive_scalar(bytes(self._account.key), "ticket-key", campaign.domain, kind)

    def _require_own(self, campaign: Campaign) -> None:
        if campaign.terms.issuer != self.address:
            raise InputError(f"Campaign {campaign.address} does not name this issuer. Ask its own.")
