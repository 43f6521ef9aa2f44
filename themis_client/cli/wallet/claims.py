"""`themis wallet`: tickets, claims and their collection, by hand or all in one."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import enrolment_code
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.wallet import options as own
from themis_client.errors import InputError, ThemisError

if TYPE_CHECKING:
    from themis_client.roles.wallet.claims.status import ClaimStatus
    from themis_client.roles.wallet.wallet import Wallet


def count_rows(counts: Mapping[tuple[str, str], int]) -> list[dict[str, Any]]:
    return [{"ad": ad, "event": event, "count": n} for (ad, event), n in sorted(counts.items())]


def _claim_rows(wallet: "Wallet", statuses: list["ClaimStatus"]) -> list[dict[str, Any]]:
    from themis_client.protocol.agenda import moment

    return [
        {
            **options.place(s.campaign),
            "state": str(s.state),
            "reward": None if s.reward is None else options.tokens(wallet.deployment, s.reward),
            "deadline": s.deadline and moment(s.deadline),
            "error": s.error and str(s.error),
        }
        for s in statuses
    ]


def sync(
    facilitator: own.FacilitatorUrl = None,
    issuer: Annotated[
        str | None,
        typer.Option(envvar="THEMIS_ISSUER_URL", metavar="URL", help="The issuer's service."),
    ] = None,
    trust_issuer: own.TrustedIssuers = None,
    min_threshold: own.MinThreshold = own.MIN_THRESHOLD,
    min_claims: own.MinClaims = own.MIN_CLAIMS,
    max_overrun: options.MaxOverrun = None,
    colluders: own.Colluders = None,
    max_capture_chance: own.MaxCaptureChance = None,
    min_registration_window: own.MinRegistration = None,
    min_max_claims: own.MinMaxClaims = None,
    refuse_folded: options.RefuseFolded = False,
    trust_any: own.TrustAny = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Do all that is due in every period. Run it on a timer.

    It gets tickets, claims at a random later time, and collects. The first ticket needs
    THEMIS_ENROLMENT_CODE. The exit status is 1 if a step failed.
    """
    from themis_client.protocol.agenda import moment
    from themis_client.services.clients import FacilitatorClient, IssuerClient

    if not facilitator:
        raise InputError("Name the service: pass --facilitator URL, or set THEMIS_FACILITATOR_URL.")
    with own.open_wallet(file, deployment) as wallet, ExitStack() as stack:
        own.set_trust(
            wallet,
            *(trust_issuer, min_threshold, min_claims, max_overrun, trust_any),
            colluders=colluders,
            max_capture_chance=max_capture_chance,
            min_registration_window=min_registration_window,
            min_max_claims=min_max_claims,
            allow_folded=not refuse_folded,
        )
        _ = wallet.deployment.registries
        relay = stack.enter_context(FacilitatorClient(facilitator))
        tickets = stack.enter_context(IssuerClient(issuer)) if issuer else None
        report = wallet.sync(relay, tickets, enrolment_code(ask=False))
        notices = [
            {
                "kind": notice.kind,
                "message": notice.message,
                "campaign": notice.campaign and notice.campaign.address,
                "deadline": notice.deadline and moment(notice.deadline),
            }
            for notice in report.notices
        ]
        next_claim = report.next_claim_at and moment(report.next_claim_at)
        rows = _claim_rows(wallet, report.claims)
        show({"claims": rows, "next_claim": next_claim, "notices": notices}, as_json)
    for notice in (notice for notice in report.notices if notice.kind in ("error", "enrol")):
        raise ThemisError(notice.message)


def preview(
    facilitator: own.FacilitatorUrl = None,
    listing: own.ListingOption = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Show what the next claim would take and leave."""
    from themis_client.roles.wallet.sync import unknown_ads_message

    with own.open_wallet(file, deployment) as wallet:
        found = own.find_listing(
            wallet, listing, facilitator, lambda c: own.is_open(c) and not wallet.has_claim(c)
        )
        result = wallet.preview(found)
    show({name: count_rows(counts) for name, counts in vars(result).items()}, as_json)
    if result.unknown:
        note(unknown_ads_message(result.unknown))


def ticket(
    issuer: Annotated[
        str, typer.Option(envvar="THEMIS_ISSUER_URL", metavar="URL", help="The issuer's service.")
    ],
    facilitator: own.FacilitatorUrl = None,
    listing: own.ListingOption = None,
    trust_issuer: own.TrustedIssuers = None,
    min_threshold: own.MinThreshold = own.MIN_THRESHOLD,
    min_claims: own.MinClaims = own.MIN_CLAIMS,
    max_overrun: options.MaxOverrun = None,
    refuse_folded: options.RefuseFolded = False,
    trust_any: own.TrustAny = False,
    strict: own.Strict = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Get a listing's tickets, well before claiming.

    The first time needs THEMIS_ENROLMENT_CODE. After that the issuer knows the wallet.
    """
    from themis_client.services.clients import IssuerClient

    with own.open_wallet(file, deployment) as wallet, IssuerClient(issuer) as client:
        own.set_trust(
            wallet,
            trust_issuer,
            min_threshold,
            min_claims,
            max_overrun,
            trust_any,
            strict=strict,
            allow_folded=not refuse_folded,
        )
        found = own.find_listing(wallet, listing, facilitator, partial(own.lacks_ticket, wallet))
        campaigns = [c for c, _ in found.resolve(wallet.deployment) if c.ticketed]
        wallet.get_tickets(found, client, enrolment_code(ask=bool(campaigns)))
    show({"tickets": list(map(options.place, campaigns))}, as_json)


def claim(
    facilitator: own.FacilitatorUrl = None,
    listing: own.ListingOption = None,
    self_relay: own.SelfRelay = False,
    trust_issuer: own.TrustedIssuers = None,
    min_threshold: own.MinThreshold = own.MIN_THRESHOLD,
    min_claims: own.MinClaims = own.MIN_CLAIMS,
    max_overrun: options.MaxOverrun = None,
    refuse_folded: options.RefuseFolded = False,
    trust_any: own.TrustAny = False,
    strict: own.Strict = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Claim the counts, once a listing. A repeat is harmless."""
    from themis_client.roles.wallet.sync import unknown_ads_message

    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        own.set_trust(
            wallet,
            trust_issuer,
            min_threshold,
            min_claims,
            max_overrun,
            trust_any,
            strict=strict,
            allow_folded=not refuse_folded,
        )
        found = own.find_listing(wallet, listing, facilitator, own.is_open)
        wallet.claim(found, relay)
        if unknown := wallet.preview(found).unknown:
            note(unknown_ads_message(unknown))
        claims = []
        for campaign, _ in found.resolve(wallet.deployment):
            if wallet.has_claim(campaign):
                claims.append(options.place(campaign))
            else:
                note(f"campaign {campaign.address} takes no more claims; its counts are kept")
        show({"claims": claims, "carried_over": sum(wallet.unclaimed().values())}, as_json)


def collect(
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Move each claim one step toward payment. Run it on a timer."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        statuses = wallet.collect(relay)
        rows = _claim_rows(wallet, statuses)
    show({"claims": rows}, as_json)
    for row in (row for row in rows if row["state"] == "failed"):
        note(f"to be paid, run `themis wallet complain {row['campaign']}` by {row['deadline']}")
    for error in (status.error for status in statuses if status.error):
        raise error


def add_commands(app: typer.Typer) -> None:
    for command in (sync, preview, ticket, claim, collect):
        app.command()(command)
