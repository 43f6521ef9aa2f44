"""`themis status`: what the chains say, for anyone."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.registry import Registry

_DEADLINES = ("register_by", "open_by", "claim_by", "shares_by", "top_up_by", "settle_by")


def status(
    campaign: Annotated[
        str | None, typer.Argument(metavar="CAMPAIGN", help="Only the campaign at this address.")
    ] = None,
    last: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many of each chain's campaigns to show.")
    ] = 10,
    colluders: Annotated[
        int, typer.Option(min=0, metavar="N", help="For the chance that they capture the pool.")
    ] = 10,
    chain_id: options.ChainId = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Show chains and campaigns: phases, who must act next and by when, and risks."""
    system = options.load_deployment(deployment)
    options.vault_on(system, chain_id)
    registries = [r for r in system.registries if chain_id in (None, r.chain.chain_id)]
    if campaign:
        campaigns = [system.campaign(campaign, chain_id)]
    else:
        campaigns = [each for registry in registries for each in registry.campaigns()[-last:]]
    rows = [_describe(each, colluders) for each in campaigns]
    show({"chains": list(map(_chain, registries)), "campaigns": rows}, as_json)
    for row in rows:
        for duty in (duty for duty in row["next"] if duty["warning"]):
            by = f" by {duty['by']}" if duty["by"] else ""
            note(f"{row['campaign']}: {duty['who']} must {duty['action']}{by}: {duty['warning']}")


def _chain(registry: "Registry") -> dict[str, Any]:

    from themis_client.protocol.agenda import moment

    chain = registry.chain
    return {
        "chain_id": chain.chain_id,
        "block": chain.block_number(),
        "time": moment(chain.now()),
        "confirmations": chain.confirmations,
        "registry": registry.address,
        "token": registry.token,
        "decimals": registry.vault().token.decimals(),
        "vault": registry.vault().address,
        "validators": list(registry.validators),
        "minimum_windows": registry.windows._asdict(),
    }


def _describe(campaign: "Campaign", colluders: int) -> dict[str, Any]:
    from themis_client.common.amounts import format_amount
    from themis_client.contracts.terms import Phase, PoolStage
    from themis_client.protocol.agenda import duties, moment
    from themis_client.protocol.capture import capture_risk

    terms, phase, stage = campaign.terms, campaign.phase(), campaign.pool_stage()
    decimals = campaign.vault.token.decimals()
    deadlines = {name: moment(getattr(terms.schedule, name)) for name in _DEADLINES}
    if phase == Phase.FAILED:
        deadlines["complain_by"] = moment(campaign.fund.complain_by())
    accounts = [campaign.account(a) for a in range(len(campaign.bookings))]
    shortfall = sum(account.shortfall - account.top_up for account in accounts)
    is_billed = all(account.billed for account in accounts)
    return {
        **options.place(campaign),
        "part": terms.part + 1,
        "parts": terms.parts,
        "phase": phase.name.lower(),
        "next": [{**vars(duty), "by": duty.by and moment(duty.by)} for duty in duties(campaign)],
        "policy": "sealed" if terms.sealed else "open",
        "lane": "folded" if campaign.folds else "direct",
        "policy_frozen": campaign.policy.is_frozen(),
        "token": terms.token,
        "issuer": terms.issuer if campaign.ticketed else None,
        "slots": campaign.slots,
        "claims": campaign.claim_count(),
        "min_claims": terms.min_claims,
        "max_claims": terms.max_claims,
        "advertisers": len(accounts),
        "deposited": sum(account.deposited for account in accounts),
        "billed": sum(account.billed for account in accounts),
        "budget": format_amount(sum(account.budget for account in accounts), decimals),
        "shortfall": format_amount(shortfall, decimals) if shortfall or is_billed else None,
        "worst_case_overrun": format_amount(campaign.worst_case_overrun, decimals),
        "pool": {
            "stage": stage.name.lower(),
            "stage_ends": (moment(campaign.pool.stage_end()) if stage < PoolStage.READY else None),
            "threshold": terms.threshold,
            "registered": campaign.pool.registered(),
            "seated": len(campaign.seats()),
            "shares": campaign.pool.share_count(),
            "capture": (risk := capture_risk(campaign, colluders)) and vars(risk),
        },
        "deadlines": deadlines,
        "facilitator": {
            "address": campaign.facilitator,
            **campaign.registry.record(campaign.facilitator)._asdict(),
        },
    }
