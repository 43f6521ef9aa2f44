"""How the wallet's commands find their file, their relay and what to trust."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.listings import Test, load_listing
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account, read_secret
from themis_client.common.environment import find_secret
from themis_client.errors import InputError, StorageError
from themis_client.storage.location import shown

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.listing import Listing
    from themis_client.protocol.messages import Relay
    from themis_client.roles.wallet.wallet import Wallet

WALLET = "wallet.db"
# Those of `Trust`, which is slow to import.
MIN_THRESHOLD, MIN_CLAIMS = 3, 10
WalletFile = Annotated[
    str,
    options.database_option(
        "The wallet's database. If it holds several, THEMIS_WALLET_NAME says which.",
        "--wallet",
        "THEMIS_WALLET",
    ),
]
FacilitatorUrl = Annotated[
    str | None,
    typer.Option(
        "--facilitator",
        envvar="THEMIS_FACILITATOR_URL",
        metavar="URL",
        help="The service of a facilitator or a validator.",
    ),
]
SelfRelay = Annotated[
    bool,
    typer.Option("--self-relay", help="Pay the gas with your own key, which the chain then shows."),
]
ListingOption = Annotated[
    str | None,
    typer.Option(
        "--listing",
        metavar="LISTING",
        help="A file, or a number of the facilitator's. By default the one that is due.",
    ),
]
TrustedIssuers = Annotated[
    list[str] | None,
    typer.Option(
        "--trust-issuer",
        envvar="THEMIS_TRUSTED_ISSUERS",
        metavar="ADDRESS",
        help="An issuer that you trust. Repeat for more.",
    ),
]
MinThreshold = Annotated[
    int,
    typer.Option(
        envvar="THEMIS_MIN_THRESHOLD", metavar="N", help="Fewest pool members that can decrypt."
    ),
]
MinClaims = Annotated[
    int, typer.Option(envvar="THEMIS_MIN_CLAIMS", metavar="N", help="Fewest claims in a tally.")
]
TrustAny = Annotated[
    bool, typer.Option("--trust-any", help="Waive these checks, and with them your privacy.")
]
Strict = Annotated[
    bool,
    typer.Option(
        envvar="THEMIS_STRICT", help="Refuse a pool that is easy to capture, as `sync` does."
    ),
]
Colluders = Annotated[
    int | None,
    typer.Option(
        envvar="THEMIS_COLLUDERS",
        min=0,
        metavar="N",
        help="People who may try to capture the pool. Default 10.",
    ),
]
MaxCaptureChance = Annotated[
    float | None,
    typer.Option(
        envvar="THEMIS_MAX_CAPTURE_CHANCE",
        min=0,
        max=1,
        metavar="CHANCE",
        help="That they do. Default 0.01.",
    ),
]
MinRegistration = Annotated[
    int | None, options.duration_option("Least time for the pool to register. Default 12h.")
]
MinMaxClaims = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Least room for claims. Default 1000.")
]


def name() -> str:
    return os.environ.get("THEMIS_WALLET_NAME", "")


def secret(*, repeat: bool = False) -> str | bytes:
    """The wallet's key if one is set, and otherwise its passphrase."""
    if (key := find_secret("THEMIS_WALLET_KEY")) is None:
        return read_secret("THEMIS_WALLET_PASSPHRASE", "wallet's passphrase", repeat=repeat)
    if not (digits := re.fullmatch(r"(?:0x)?([0-9a-fA-F]{64})", key.strip())):
        raise InputError("THEMIS_WALLET_KEY is not a key of 64 hexadecimal digits.")
    return bytes.fromhex(digits[1])


def open_wallet(path: str, deployment: Path) -> "Wallet":
    from themis_client.roles.wallet.wallet import Wallet
    from themis_client.storage import schemas
    from themis_client.storage.database import Database

    missing = StorageError(f"There is no wallet at {shown(path)}. Run `themis wallet create`.")
    Database(path, schemas.WALLET, if_missing=missing).close()  # Before a passphrase is asked for.
    return Wallet.open(path, secret(), options.load_deployment(deployment), name=name())


def set_trust(
    wallet: "Wallet",
    issuers: list[str] | None,
    min_threshold: int,
    min_claims: int,
    max_overrun: str | None,
    trust_any: bool,
    **floors: Any,
) -> None:
    from themis_client.roles.wallet.trust import Trust

    if not issuers and not trust_any:
        raise InputError(
            "The wallet trusts no issuer yet. Pass --trust-issuer ADDRESS, or set "
            "THEMIS_TRUSTED_ISSUERS."
        )
    wallet.trust = Trust(
        issuers=issuers or (),
        min_threshold=min_threshold,
        min_claims=min_claims,
        max_overrun=options.base_units(wallet.deployment, max_overrun),
        enforce=not trust_any,
        **floors,
    )


def find_listing(
    wallet: "Wallet", listing: str | None, facilitator: str | None, due: "Test"
) -> "Listing":
    source = listing or facilitator
    if not source:
        raise InputError("Say which campaign: pass --facilitator URL or --listing FILE.")
    if source.isdecimal() and facilitator and not Path(source).exists():
        source = f"{facilitator}#{source}"
    return load_listing(source, wallet.deployment, due=due, shown=_takes_claims)


def _takes_claims(campaign: "Campaign") -> bool:
    return campaign.phase().name in ("SETUP", "OPEN") and not campaign.cannot_open()


def is_open(campaign: "Campaign") -> bool:
    """Also once the wallet has claimed in it, so that a repeat does not spend the next period's."""
    return campaign.phase().name == "OPEN"


def lacks_ticket(wallet: "Wallet", campaign: "Campaign") -> bool:
    return _takes_claims(campaign) and campaign.ticketed and not wallet.has_ticket(campaign)


@contextmanager
def relay(
    wallet: "Wallet", facilitator: str | None, self_relay: bool, keystore: Path | None
) -> Iterator["Relay"]:
    from themis_client.roles.relayer import Relayer
    from themis_client.services.clients import FacilitatorClient

    if self_relay:
        yield Relayer(wallet.deployment, load_account(keystore))
    elif facilitator:
        with FacilitatorClient(facilitator) as client:
            yield client
    else:
        raise InputError("Someone must pay the gas. Pass --facilitator URL or --self-relay.")
