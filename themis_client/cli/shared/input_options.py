"""Arguments and options shared by the commands that read ad lists and interaction logs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from themis_client.cli.shared.output import note
from themis_client.common.amounts import parse_amount
from themis_client.errors import InputError
from themis_client.planning import limits

if TYPE_CHECKING:
    from themis_client.files import Interactions
    from themis_client.planning.plan import Order

AdsFile = Annotated[
    Path,
    typer.Argument(metavar="ADS", help="Ad list: CSV, .xlsx or a Brave Ads catalog. - is stdin."),
]
_INTERACTIONS = typer.Argument(metavar="INTERACTIONS", help="Interaction log: CSV or .xlsx.")
InteractionsFile = Annotated[Path, _INTERACTIONS]
OptionalInteractionsFile = Annotated[Path | None, _INTERACTIONS]

DefaultReward = Annotated[
    str | None,
    typer.Option("--default-reward", metavar="TOKENS", help="Reward where the ad list has none."),
]
DefaultImpressions = Annotated[
    int | None,
    typer.Option(
        "--default-impressions", min=0, metavar="N", help="Impressions where the ad list has none."
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="Code page of files that are not Unicode, as cp1251."
    ),
]
DecimalMark = Annotated[
    str | None,
    typer.Option(
        "--decimal-mark", metavar="MARK", help="'.' or ',', where the files do not show which."
    ),
]
MaxPerAd = Annotated[
    int,
    typer.Option(
        "--max-per-ad",
        min=1,
        max=limits.MAX_PER_AD,
        metavar="N",
        help="Most events one claim counts in one slot.",
    ),
]
MaxInteractions = Annotated[
    int | None,
    typer.Option(
        "--max-interactions",
        min=1,
        max=limits.MAX_INTERACTIONS,
        metavar="N",
        help="Most events one claim counts in all. By default only --max-per-ad limits them.",
    ),
]
Lane = Annotated[
    Literal["folded", "direct"],
    typer.Option("--lane", help="Folded claims take a tenth of the gas, and need witnesses."),
]
MaxSlots = Annotated[
    int,
    typer.Option(
        "--max-slots",
        min=1,
        max=limits.MAX_SLOTS,
        metavar="N",
        help="Split the catalog into campaigns of at most this many slots.",
    ),
]


def read_inputs(
    ads: Path,
    interactions: Path | None,
    *,
    default_reward: str | None = None,
    default_impressions: int | None = None,
    encoding: str | None = None,
    decimal_mark: str | None = None,
) -> tuple[list["Order"], "Interactions"]:
    """Read both files as the options say. Without a log there are no interactions."""
    from themis_client.files import read_ads, read_interactions

    try:
        reward = None if default_reward is None else parse_amount(default_reward)
    except InputError as error:
        raise InputError(f"--default-reward: {error}") from None
    orders = read_ads(
        ads,
        default_reward=reward,
        default_impressions=default_impressions,
        encoding=encoding,
        decimal_mark=decimal_mark,
        notify=note,
    )
    if interactions is None:
        return orders, {}
    return orders, read_interactions(
        interactions, orders, encoding=encoding, decimal_mark=decimal_mark, notify=note
    )
