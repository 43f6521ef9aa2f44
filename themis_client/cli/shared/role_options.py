"""Options that the roles' commands share, and what they stand for."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.shared.output import note
from themis_client.common.amounts import format_amount, parse_amount
from themis_client.common.durations import parse_duration
from themis_client.errors import InputError
from themis_client.storage.location import Location, is_url

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.deployment import Deployment
    from themis_client.contracts.vault import Vault

DEPLOYMENT = Path("deployment.json")
DeploymentFile = Annotated[
    Path,
    typer.Option(
        "--deployment", envvar="THEMIS_DEPLOYMENT", metavar="FILE", help="The deployment file."
    ),
]
Keystore = Annotated[
    Path | None,
    typer.Option(
        "--keystore",
        envvar="THEMIS_KEYSTORE",
        metavar="FILE",
        help="A keystore file. Without one the key comes from THEMIS_PRIVATE_KEY.",
    ),
]
ListingSource = Annotated[
    str,
    typer.Argument(
        metavar="LISTING",
        help="A listing file; or a facilitator's URL, for the listing in which "
        "this step is due; or URL#NUMBER.",
    ),
]
CampaignAddress = Annotated[str, typer.Argument(metavar="CAMPAIGN", help="A campaign's address.")]
ChainId = Annotated[
    int | None, typer.Option("--chain-id", metavar="ID", help="The chain, if there are several.")
]
Recipient = Annotated[
    str | None,
    typer.Option(
        "--to", metavar="ADDRESS", help="Who gets the tokens. By default the key's owner."
    ),
]
MaxOverrun = Annotated[
    str | None,
    typer.Option(metavar="TOKENS", help="Refuse a campaign whose worst-case overrun is higher."),
]
RefuseFolded = Annotated[
    bool,
    typer.Option("--refuse-folded", help="Refuse a campaign whose tally rests on witnesses."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Host = Annotated[str, typer.Option("--host", metavar="HOST", help="The address to listen on.")]
Port = Annotated[
    int, typer.Option("--port", min=0, max=65_535, metavar="PORT", help="0 takes a free one.")
]
Poll = Annotated[
    float,
    typer.Option("--poll", min=0.01, max=3_600, metavar="SECONDS", help="Pause between polls."),
]


def _duration(text: str | int) -> int:
    try:
        return parse_duration(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def duration_option(help: str) -> Any:
    return typer.Option(parser=_duration, metavar="TIME", help=help)


def database_option(help: str, flag: str = "--database", envvar: str = "THEMIS_DATABASE") -> Any:
    """For a parameter of type `str`, since a `Path` would mangle a URL."""
    return typer.Option(flag, envvar=envvar, metavar="FILE|URL", help=help, callback=_location)


def _location(text: str) -> str:
    is_url(text)  # A bad one is refused before a passphrase is asked for.
    return text


def group(help: str) -> typer.Typer:
    return typer.Typer(help=help, no_args_is_help=True, rich_markup_mode=None)


def given(**values: Any) -> dict[str, Any]:
    """The options that were set, so that the SDK's defaults hold for the rest."""
    return {name: value for name, value in values.items() if value is not None}


def require_new(path: Path, force: bool) -> None:
    """Checked before any gas is spent."""
    if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}. Choose a file in a writable folder.")
    if path.is_file() and not force:
        raise InputError(f"{path} exists. Choose another file, or pass --force to replace it.")


def load_deployment(path: Path) -> "Deployment":
    """It connects when a chain is first needed, so some commands work without a node."""
    from themis_client.contracts.deployment import LazyDeployment

    return LazyDeployment(path, journal_of(path))


def journal_of(deployment: Path) -> Location | None:
    """Where commands write their transactions down, so that the next one can follow them."""
    if chosen := os.environ.get("THEMIS_JOURNAL"):
        return chosen
    try:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "themis"
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(state, os.W_OK):
            name = hashlib.sha256(os.fsencode(deployment.resolve())).hexdigest()[:16]
            return state / f"journal-{name}.db"
    except (OSError, RuntimeError):
        pass
    note("transactions are not written down, for lack of a writable folder; set THEMIS_JOURNAL")
    return None


def vault_on(deployment: "Deployment", chain_id: int | None) -> "Vault | None":
    for vault in deployment.vaults:
        if vault.domain.chain_id == chain_id:
            return vault
    if chain_id is not None:
        raise InputError(f"The deployment has no chain {chain_id}. See `themis status`.")
    return None


def base_units(deployment: "Deployment", text: str | None) -> int | None:
    return None if text is None else parse_amount(text, deployment.decimals)


def tokens(deployment: "Deployment", amount: int) -> str:
    return format_amount(amount, deployment.decimals)


def place(campaign: "Campaign") -> dict[str, Any]:
    return {"campaign": campaign.address, "chain_id": campaign.domain.chain_id}
