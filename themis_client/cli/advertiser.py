"""`themis advertiser`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.cli import advertiser_money, input_options
from themis_client.cli import role_options as options
from themis_client.cli.advertiser_money import open_advertiser
from themis_client.cli.output import JsonFlag, note
from themis_client.cli.results import show
from themis_client.errors import InputError

if TYPE_CHECKING:
    from themis_client.planning.plan import Order
    from themis_client.roles.advertiser import Advertiser

app = options.group("Propose ads, fund a campaign, get a report and a refund.")

_Name = Annotated[
    str | None,
    typer.Option("--name", metavar="NAME", help="Use only this advertiser's rows of the file."),
]


def _read_orders(
    advertiser: "Advertiser",
    ads: Path,
    name: str | None,
    default_reward: str | None,
    default_impressions: int | None,
    encoding: str | None,
    decimal_mark: str | None,
) -> list["Order"]:
    from themis_client.files import read_ads

    orders = read_ads(
        ads,
        default_reward=options.base_units(advertiser.deployment, default_reward),
        default_impressions=default_impressions,
        encoding=encoding,
        decimal_mark=decimal_mark,
        decimals=advertiser.deployment.decimals,
        notify=note,
    )
    own = [order for order in orders if name in (None, order.slot.advertiser)]
    if not own:
        raise InputError(f"{ads} has no rows of {name!r}. Check --name.")
    if len({order.slot.advertiser for order in own}) > 1:
        raise InputError(f"{ads} holds several advertisers' rows. Choose yours with --name.")
    return own


@app.command()
def propose(
    ads: input_options.AdsFile,
    facilitator: Annotated[str, typer.Option(metavar="ADDRESS", help="Who alone can read it.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "proposal.json"
    ),
    force: options.Force = False,
    name: _Name = None,
    default_reward: input_options.DefaultReward = None,
    default_impressions: input_options.DefaultImpressions = None,
    encoding: input_options.Encoding = None,
    decimal_mark: input_options.DecimalMark = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Seal an ad list to a facilitator. It costs nothing."""
    from themis_client.chain.abi import checksum
    from themis_client.planning.plan import plan_campaigns

    options.require_new(out, force)
    advertiser = open_advertiser(deployment, keystore)
    orders = _read_orders(
        advertiser, ads, name, default_reward, default_impressions, encoding, decimal_mark
    )
    budget = sum(sum(plan.budgets) for plan in plan_campaigns(orders))
    advertiser.propose(orders, checksum(facilitator)).save(out)
    result = {"proposal": str(out), "address": advertiser.address, "slots": len(orders)}
    show({**result, "budget": options.tokens(advertiser.deployment, budget)}, as_json)


def _add_check(command: str, help: str, *, pays: bool) -> None:
    @app.command(command, help=help)
    def check(
        listing: options.ListingSource,
        ads: input_options.AdsFile,
        max_fee_bps: Annotated[
            int, typer.Option(min=0, metavar="N", help="Most fees, in basis points of the budget.")
        ] = 500,
        max_overrun: options.MaxOverrun = None,
        allow_open_policy: Annotated[
            bool, typer.Option("--allow-open-policy", help="Accept that the prices are public.")
        ] = False,
        allow_no_tickets: Annotated[
            bool,
            typer.Option("--allow-no-tickets", help="Accept claims without an issuer's ticket."),
        ] = False,
        max_duration: Annotated[
            int, options.duration_option("Longest time until the settlement deadline.")
        ] = 90 * 86_400,
        name: _Name = None,
        default_reward: input_options.DefaultReward = None,
        default_impressions: input_options.DefaultImpressions = None,
        encoding: input_options.Encoding = None,
        decimal_mark: input_options.DecimalMark = None,
        deployment: options.DeploymentFile = options.DEPLOYMENT,
        keystore: options.Keystore = None,
        as_json: JsonFlag = False,
    ) -> None:
        from themis_client.roles.advertiser import AdvertiserLimits

        advertiser, loaded = open_advertiser(deployment, keystore), options.load_listing(listing)
        system = advertiser.deployment
        orders = _read_orders(
            advertiser, ads, name, default_reward, default_impressions, encoding, decimal_mark
        )
        limits = AdvertiserLimits(
            max_fee_bps=max_fee_bps,
            max_overrun=options.base_units(system, max_overrun),
            allow_open_policy=allow_open_policy,
            allow_no_tickets=allow_no_tickets,
            max_duration=max_duration,
        )
        paid = 0
        if pays:
            paid = advertiser.deposit(loaded, orders, limits)
        else:
            advertiser.verify(loaded, orders, limits)
        rows = []
        for campaign, _ in advertiser.campaigns(loaded):
            account = campaign.account(advertiser.index(campaign))
            rows.append(
                {
                    **options.place(campaign),
                    "budget": options.tokens(system, account.budget),
                    "fee": options.tokens(system, account.fee),
                    "deposited": account.deposited,
                    "worst_case_overrun": options.tokens(system, campaign.worst_case_overrun),
                }
            )
        show({"verified": True, "paid": options.tokens(system, paid), "campaigns": rows}, as_json)


_add_check("verify", "Check that the campaigns hold exactly this ad list.", pays=False)
_add_check("deposit", "Verify, then deposit the budget and the fee.", pays=True)
advertiser_money.add_commands(app)
