"""`themis check`: read and validate the input files, without a chain."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from themis_client.cli.shared import input_options as options
from themis_client.cli.shared.output import JsonFlag, note, print_json
from themis_client.cli.shared.tables import print_table
from themis_client.common.amounts import format_amount
from themis_client.planning import limits
from themis_client.planning.catalog import delivery_fields
from themis_client.planning.gas import estimate_gas

if TYPE_CHECKING:
    from themis_client.files import Interactions
    from themis_client.planning.plan import CampaignPlan, Order

_ASSUMED_CLAIMS = 1000
_SHOWN_ROWS = 600
_SLOT_KEYS = ("ad", "advertiser", "event", "reward", "impressions")


def check(
    ads: options.AdsFile,
    interactions: options.OptionalInteractionsFile = None,
    default_reward: options.DefaultReward = None,
    default_impressions: options.DefaultImpressions = None,
    encoding: options.Encoding = None,
    decimal_mark: options.DecimalMark = None,
    max_per_ad: options.MaxPerAd = limits.DEFAULT_MAX_PER_AD,
    max_interactions: options.MaxInteractions = None,
    max_slots: options.MaxSlots = limits.MAX_SLOTS,
    max_claims: Annotated[
        int | None,
        typer.Option(
            min=limits.MIN_CLAIMS,
            max=limits.MAX_CLAIMS,
            metavar="N",
            help=f"Claims to assume. By default the log's users, or {_ASSUMED_CLAIMS}.",
        ),
    ] = None,
    policy: Annotated[
        Literal["sealed", "open"], typer.Option(help="Policy to estimate gas for.")
    ] = "sealed",
    lane: options.Lane = "direct",
    as_json: JsonFlag = False,
) -> None:
    """Check an ad list and a log, without a chain.

    Shows slots, budgets, the reward unit and threshold, worst-case bills and estimated gas.
    """
    from themis_client.planning.plan import plan_campaigns

    orders, users = options.read_inputs(
        ads,
        interactions,
        default_reward=default_reward,
        default_impressions=default_impressions,
        encoding=encoding,
        decimal_mark=decimal_mark,
    )
    plans = plan_campaigns(
        orders, max_slots=max_slots, max_per_ad=max_per_ad, max_interactions=max_interactions
    )
    if interactions is not None and len(users) < limits.MIN_CLAIMS:
        note(f"a campaign needs {limits.MIN_CLAIMS} users to settle; the log has {len(users)}")
    claims = max_claims or (max(len(users), limits.MIN_CLAIMS) if users else _ASSUMED_CLAIMS)
    summary = _summarise(orders, users, plans, claims, policy, lane)
    if as_json:
        print_json(summary)
    else:
        _show(summary, with_log=interactions is not None)


def _summarise(
    orders: list["Order"],
    users: "Interactions",
    plans: list["CampaignPlan"],
    claims: int,
    policy: str,
    lane: str,
) -> dict[str, Any]:
    counted, spend = _forecast(users, plans)
    budgets: Counter[str] = Counter()
    overruns: Counter[str] = Counter()
    bills: Counter[str] = Counter()
    own_overruns: Counter[str] = Counter()
    gas: dict[str, int] = defaultdict(int)
    for part, plan in enumerate(plans):
        names = plan.catalog.advertisers
        worst = plan.worst_case_overrun(claims)
        own = plan.worst_case_bills(claims)
        for name, budget, overrun, bill in zip(names, plan.budgets, worst, own, strict=True):
            bills[name] += bill
            own_overruns[name] += max(0, bill - budget)
            budgets[name] += budget
            overruns[name] += overrun
            if spend[part, name] > budget:
                note(
                    f"this log overruns the budget of {name!r} by "
                    f"{format_amount(spend[part, name] - budget)} tokens"
                    + (f" in campaign {part + 1}" if len(plans) > 1 else "")
                )
        estimate: Any = estimate_gas(
            len(plan.prices),
            claims,
            len(names),
            policy == "sealed",
            plan.max_per_ad,
            folded=lane == "folded",
        )
        for step, amount in estimate.items():
            gas[step] += amount
    total = sum(sum(counts.values()) for counts in users.values())
    return {
        "slots": [
            {
                "ad": order.slot.ad,
                "advertiser": order.slot.advertiser,
                "event": order.slot.event,
                "reward": format_amount(order.reward),
                "impressions": order.impressions,
                **delivery_fields(order.slot),
            }
            for order in orders
        ],
        "interactions": total,
        "users": len(users),
        "carried_over": total - counted,
        "advertisers": {
            name: {
                "budget": format_amount(budget),
                "worst_case_overrun": format_amount(overruns[name]),
                "worst_case_bill": format_amount(bills[name]),
                "overrun_at_own_prices": format_amount(own_overruns[name]),
            }
            for name, budget in budgets.items()
        },
        "campaigns": [
            {
                "slots": len(plan.prices),
                "unit": format_amount(plan.unit),
                "max_reward": format_amount(plan.max_price * plan.unit),
                "max_per_ad": plan.max_per_ad,
                "max_interactions": plan.max_interactions,
                "reward_threshold": format_amount(plan.reward_threshold * plan.unit),
            }
            for plan in plans
        ],
        "max_claims": claims,
        "policy": policy,
        "estimated_gas": dict(gas),
    }


def _forecast(
    users: "Interactions", plans: list["CampaignPlan"]
) -> tuple[int, Counter[tuple[int, str]]]:
    """How many events fit the limits, and what they cost each advertiser in each campaign."""
    places = {
        (slot.ad, slot.event): (part, position)
        for part, plan in enumerate(plans)
        for position, slot in enumerate(plan.catalog.slots)
    }
    totals: Counter[tuple[int, int]] = Counter()
    for counts in users.values():
        claims: dict[int, dict[int, int]] = defaultdict(dict)
        for (part, position), count in sorted((places[key], n) for key, n in counts.items()):
            claims[part][position] = count
        for part, claim in claims.items():
            plan = plans[part]
            kept = limits.trim_counts(list(claim.values()), plan.max_per_ad, plan.max_interactions)
            for position, count in zip(claim, kept, strict=True):
                totals[part, position] += count
    spend: Counter[tuple[int, str]] = Counter()
    for (part, position), count in totals.items():
        plan = plans[part]
        advertiser = plan.catalog.slots[position].advertiser
        spend[part, advertiser] += count * plan.prices[position] * plan.unit
    return totals.total(), spend


def _show(summary: dict[str, Any], with_log: bool) -> None:
    claims = f"{summary['max_claims']:,} claims"
    _list(
        "Slots",
        ("Ad", "Advertiser", "Event"),
        ("Reward", "Impressions"),
        [[slot[key] for key in _SLOT_KEYS] for slot in summary["slots"]],
    )
    _show_delivery(summary["slots"])
    _list(
        f"Advertisers (amounts in tokens; worst cases at {claims})",
        ("Advertiser",),
        ("Budget", "Public overrun", "Bill at own prices", "Overrun at own prices"),
        [[name, *money.values()] for name, money in summary["advertisers"].items()],
    )
    _list(
        "Campaigns",
        (),
        ("#", "Slots", "Reward unit", "Max reward", "Max per ad", "Max total", "Reward threshold"),
        [[number, *campaign.values()] for number, campaign in enumerate(summary["campaigns"], 1)],
    )
    _list(
        f"Estimated gas ({summary['policy']} policy, {claims})",
        ("Step",),
        ("Gas",),
        [[step.replace("_", " "), gas] for step, gas in summary["estimated_gas"].items()],
    )
    if with_log:
        row = [summary["users"], summary["interactions"], summary["carried_over"]]
        _list("Log", (), ("Users", "Interactions", "Carried over"), [row])


def _show_delivery(slots: list[dict[str, Any]]) -> None:
    rows = {
        slot["ad"]: [
            slot["ad"],
            "; ".join(slot.get("segments", ())),
            slot.get("image", ""),
            slot.get("daily_cap", ""),
            f"{100 * slot.get('share', 1):g}%",
        ]
        for slot in slots
        if slot.keys() - _SLOT_KEYS
    }
    if rows:
        left, right = ("Ad", "Segments", "Image"), ("Daily cap", "Share")
        _list("How ads are shown", left, right, list(rows.values()))


def _list(title: str, left: tuple[str, ...], right: tuple[str, ...], rows: list[list[Any]]) -> None:
    if len(rows) > _SHOWN_ROWS:
        title += f": the first {_SHOWN_ROWS} of {len(rows):,}; --json lists all"
    shown = ([f"{c:,}" if isinstance(c, int) else c for c in row] for row in rows[:_SHOWN_ROWS])
    print_table(title, (*left, *right), shown, right=right)
