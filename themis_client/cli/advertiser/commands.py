"""`themis advertiser`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.chain.send.collecting import collect_transactions
from themis_client.cli.advertiser import money as advertiser_money
from themis_client.cli.advertiser import report as advertiser_report
from themis_client.cli.advertiser.calls import (
    PRINT_CALL,
    PayingAccount,
    calls_of,
    open_advertiser,
    show_calls,
)
from themis_client.cli.advertiser.money import note_missed_payment, own_listing
from themis_client.cli.shared import input_options
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.shared.serving import log_progress, until_stopped, wait_forever
from themis_client.errors import InputError

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.terms import FundAccount
    from themis_client.planning.plan import Order
    from themis_client.roles.advertiser.advertiser import Advertiser

app = options.group("Propose ads, fund a campaign, get a report and a refund.")

# Those of `AdvertiserLimits`, which is slow to import.
_MAX_FEE_BPS, _MAX_DURATION = 500, 90 * 86_400
_Name = Annotated[
    str | None,
    typer.Option("--name", metavar="NAME", help="Use only this advertiser's rows of the file."),
]
_MaxFee = Annotated[
    int, typer.Option(min=0, metavar="N", help="Most fees, in basis points of the budget.")
]
_AllowOpen = Annotated[
    bool, typer.Option("--allow-open-policy", help="Accept that the prices are public.")
]
_AllowNoTickets = Annotated[
    bool,
    typer.Option("--allow-no-tickets", help="Accept claims without an issuer's ticket."),
]
_MaxDuration = Annotated[
    int, options.duration_option("Longest time until the settlement deadline.")
]
_MaxBill = Annotated[
    str | None,
    typer.Option(metavar="TOKENS", help="Refuse a campaign in which your bill could be higher."),
]
_AllowPacing = Annotated[
    bool, typer.Option("--pacing", help="Accept lower shares, as a proposal with --pacing asks.")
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
    pacing: Annotated[
        bool, typer.Option("--pacing", help="Ask a programme to keep the bill within the budget.")
    ] = False,
    name: _Name = None,
    default_reward: input_options.DefaultReward = None,
    default_impressions: input_options.DefaultImpressions = None,
    encoding: input_options.Encoding = None,
    decimal_mark: input_options.DecimalMark = None,
    account: PayingAccount = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Seal an ad list to a facilitator. It costs nothing."""
    from themis_client.planning.plan import plan_campaigns

    options.require_new(out, force)
    advertiser = open_advertiser(deployment, keystore, account)
    orders = _read_orders(
        advertiser, ads, name, default_reward, default_impressions, encoding, decimal_mark
    )
    budget = sum(sum(plan.budgets) for plan in plan_campaigns(orders))
    advertiser.propose(orders, facilitator, pacing=pacing).save(out)
    result = {"proposal": str(out), "address": advertiser.address, "slots": len(orders)}
    show({**result, "budget": options.tokens(advertiser.deployment, budget)}, as_json)


def _awaits_deposit(campaign: "Campaign", account: "FundAccount") -> bool:
    return not account.deposited and not campaign.cannot_open()


def _add_check(command: str, help: str, *, pays: bool) -> None:
    @app.command(command, help=help)
    def check(
        listing: options.ListingSource,
        ads: input_options.AdsFile,
        max_fee_bps: _MaxFee = _MAX_FEE_BPS,
        max_overrun: options.MaxOverrun = None,
        allow_open_policy: _AllowOpen = False,
        allow_no_tickets: _AllowNoTickets = False,
        refuse_folded: options.RefuseFolded = False,
        max_duration: _MaxDuration = _MAX_DURATION,
        max_bill: _MaxBill = None,
        pacing: _AllowPacing = False,
        print_call: Annotated[
            bool, typer.Option("--print-call", hidden=not pays, help=PRINT_CALL)
        ] = False,
        name: _Name = None,
        default_reward: input_options.DefaultReward = None,
        default_impressions: input_options.DefaultImpressions = None,
        encoding: input_options.Encoding = None,
        decimal_mark: input_options.DecimalMark = None,
        account: PayingAccount = None,
        deployment: options.DeploymentFile = options.DEPLOYMENT,
        keystore: options.Keystore = None,
        as_json: JsonFlag = False,
    ) -> None:
        from themis_client.roles.advertiser.advertiser import AdvertiserLimits

        advertiser = open_advertiser(deployment, keystore, account)
        loaded = own_listing(advertiser, listing, due=_awaits_deposit, shown=lambda *_: True)
        if all(c.phase().name != "SETUP" for c, _ in advertiser.campaigns(loaded)):
            note(
                "this period is past its setup. A proposal that is newer than it takes effect "
                "when the next period is created"
            )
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
            max_bill=options.base_units(system, max_bill),
            allow_pacing=pacing,
            allow_folded=not refuse_folded,
        )
        if pays:
            note_missed_payment(advertiser, loaded)
        if pays and print_call:
            return show_calls(
                advertiser, calls_of(advertiser).deposit(loaded, orders, limits), as_json
            )
        paid = 0
        with collect_transactions() as sent:
            if pays:
                paid = advertiser.deposit(loaded, orders, limits)
            else:
                advertiser.verify(loaded, orders, limits)
        rows = []
        for campaign, _ in advertiser.campaigns(loaded):
            booked = campaign.account(advertiser.index(campaign))
            worst = advertiser.worst_case_bill(campaign)
            if campaign.cannot_open():
                note(f"campaign {campaign.address} can no longer open, so its ads will not run")
            elif pays and not paid:
                note(f"nothing was sent: campaign {campaign.address} has the deposit already")
            rows.append(
                {
                    **options.place(campaign),
                    "budget": options.tokens(system, booked.budget),
                    "fee": options.tokens(system, booked.fee),
                    "deposited": booked.deposited,
                    "worst_case_bill": options.tokens(system, worst),
                    "worst_case_overrun": options.tokens(system, max(worst - booked.budget, 0)),
                }
            )
        result = {"verified": True, "paid": options.tokens(system, paid), "campaigns": rows}
        return show({**result, "transactions": sent} if pays else result, as_json)


@app.command()
@until_stopped()
def follow(
    facilitator: Annotated[str, typer.Argument(metavar="URL", help="The facilitator's service.")],
    ads: input_options.AdsFile,
    reports: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Gets each period's listing and report.")
    ] = Path("reports"),
    max_top_up: Annotated[
        str | None,
        typer.Option(metavar="TOKENS", help="In one period. By default a tenth of its budget."),
    ] = None,
    max_total: Annotated[
        str | None, typer.Option(metavar="TOKENS", help="Of all periods' deposits and top-ups.")
    ] = None,
    min_period: Annotated[
        int, options.duration_option("Pay for no two periods that end closer together. Default 1d.")
    ] = 86_400,
    to: options.Recipient = None,
    to_wallet: advertiser_money.ToWallet = None,
    max_fee_bps: _MaxFee = _MAX_FEE_BPS,
    max_overrun: options.MaxOverrun = None,
    allow_open_policy: _AllowOpen = False,
    allow_no_tickets: _AllowNoTickets = False,
    refuse_folded: options.RefuseFolded = False,
    max_duration: _MaxDuration = _MAX_DURATION,
    max_bill: _MaxBill = None,
    pacing: _AllowPacing = False,
    name: _Name = None,
    default_reward: input_options.DefaultReward = None,
    default_impressions: input_options.DefaultImpressions = None,
    encoding: input_options.Encoding = None,
    decimal_mark: input_options.DecimalMark = None,
    poll: options.Poll = 10.0,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """In every period: verify, deposit, top up, take the refund and write a report.

    It runs until it is stopped, and reads the ad list again before each deposit.
    """
    from themis_client.report.collect import write_period
    from themis_client.roles.advertiser.advertiser import AdvertiserLimits
    from themis_client.services.clients import FacilitatorClient
    from themis_client.services.daemons.standing_order import SpendingLimits, StandingOrder
    from themis_client.services.daemons.tasks import Tasks

    advertiser, tasks = open_advertiser(deployment, keystore), Tasks()
    system, reading = (
        advertiser.deployment,
        (default_reward, default_impressions, encoding, decimal_mark),
    )
    orders = partial(_read_orders, advertiser, ads, name, *reading)
    orders()
    if not ads.is_file():
        raise InputError("The ad list is read again in each period, so it must be a file.")
    reports.mkdir(parents=True, exist_ok=True)
    write_report = partial(write_period, advertiser)
    limits = AdvertiserLimits(
        max_fee_bps=max_fee_bps,
        max_overrun=options.base_units(system, max_overrun),
        allow_open_policy=allow_open_policy,
        allow_no_tickets=allow_no_tickets,
        max_duration=max_duration,
        max_bill=options.base_units(system, max_bill),
        allow_pacing=pacing,
        allow_folded=not refuse_folded,
    )
    spending = SpendingLimits(
        max_top_up=options.base_units(system, max_top_up),
        min_period=min_period,
        max_total=options.base_units(system, max_total),
    )
    log_progress()
    with FacilitatorClient(facilitator) as client, ExitStack() as stack:
        order = StandingOrder(
            advertiser, client, orders, reports, write_report, limits, spending, to, to_wallet
        )
        stack.callback(tasks.stop)
        tasks.repeat("following", partial(order.step, tasks), poll)
        fields = {"address": advertiser.address, "reports": str(reports)}
        wait_forever(fields, f"Following as {advertiser.address}; reports go to {reports}", as_json)


_add_check("verify", "Check that the campaigns hold exactly this ad list.", pays=False)
_add_check("deposit", "Verify, then deposit the budget and the fee.", pays=True)
advertiser_money.add_commands(app)
app.command()(advertiser_report.report)
