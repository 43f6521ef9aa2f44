"""An advertiser's commands once the claims are in: bill, top-up and refund."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.chain.send.collecting import collect_transactions
from themis_client.cli.advertiser.calls import (
    PayingAccount,
    PrintCall,
    calls_of,
    open_advertiser,
    show_calls,
)
from themis_client.cli.listings import load_listing
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.errors import InputError, NotYetError, StateError

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.listing import Listing
    from themis_client.contracts.terms import FundAccount
    from themis_client.roles.advertiser.advertiser import Advertiser

ToWallet = Annotated[
    str | None,
    typer.Option(metavar="VAULT_ADDRESS", help="Move the refund to a wallet, still hidden."),
]
_HEX = r"(0x)?([0-9a-fA-F]{2})+"
_Test = Callable[["Campaign", "FundAccount"], object]


def own_listing(
    advertiser: "Advertiser", source: str, *, due: _Test | None = None, shown: _Test | None = None
) -> "Listing":
    """As `load_listing`, among the campaigns that book the advertiser, with its account in each."""

    def own(test: _Test | None) -> Callable[["Campaign"], object]:
        return lambda campaign: (
            test
            and any(booking.account == advertiser.address for booking in campaign.bookings)
            and test(campaign, campaign.account(advertiser.index(campaign)))
        )

    missing = NotYetError(
        f"No period of this facilitator has ads of {advertiser.address} yet. A proposal takes "
        "effect when the next period is created: try again then. If that has happened, check the "
        "key, and ask the facilitator whether it skipped the proposal or left you out."
    )
    return load_listing(
        source,
        advertiser.deployment,
        due=own(due),
        shown=own(shown or _is_tallied),
        required=(own(lambda *_: True), missing),
    )


def note_missed_payment(advertiser: "Advertiser", listing: "Listing") -> None:
    """It explains why the newest listing with the advertiser's ads is an old one."""
    for campaign, _ in advertiser.campaigns(listing):
        account, times = campaign.account(advertiser.index(campaign)), campaign.terms.schedule
        is_owing = not account.deposited or account.shortfall > account.top_up
        deadline = times.top_up_by if account.deposited else times.open_by
        if is_owing and campaign.chain.now() > deadline:
            note(
                f"you missed a payment to campaign {campaign.address}, so you may be left out of "
                f"new periods until the facilitator runs `themis facilitator readmit "
                f"{advertiser.address}`"
            )


def _is_tallied(campaign: "Campaign", _: "FundAccount") -> bool:
    return bool(campaign.counts())


def _is_billing(campaign: "Campaign", _: "FundAccount") -> bool:
    return campaign.phase().name == "BILLING"


def _can_top_up(campaign: "Campaign", account: "FundAccount") -> bool:
    in_time = campaign.chain.now() <= campaign.terms.schedule.top_up_by
    return account.shortfall > account.top_up and in_time and _is_billing(campaign, account)


def _can_open_bill(campaign: "Campaign", _: "FundAccount") -> bool:
    return campaign.chain.now() <= campaign.fund.complain_by() and bool(campaign.counts())


def _bill_to_come(advertiser: "Advertiser", campaign: "Campaign") -> str:
    """Why the chain cannot tell the shortfall yet. Empty if it can."""
    from themis_client.protocol.agenda import why_never_tallied

    account, phase = campaign.account(advertiser.index(campaign)), campaign.phase().name
    if phase == "TALLYING" and (reason := why_never_tallied(campaign)):
        return reason
    if phase in ("SETUP", "OPEN", "TALLYING") and not campaign.cannot_open():
        return f"Campaign {campaign.address} has no tally yet, so no bill. See `themis status`."
    if phase == "BILLING" and not account.billed and advertiser.spent(campaign) > account.budget:
        return (
            f"The bill of campaign {campaign.address} is above the budget, and is not posted yet. "
            "Run `themis advertiser bill`, and then top up."
        )
    return ""


def bill(
    listing: options.ListingSource,
    account: PayingAccount = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the bill, and post it if the facilitator has not."""
    advertiser, rows = open_advertiser(deployment, keystore, account), []
    found, waits = own_listing(advertiser, listing, due=_is_billing), []
    for campaign, _ in advertiser.campaigns(found):
        counted = bool(campaign.counts())
        spent = advertiser.spent(campaign) if counted else None
        posted = counted and advertiser.post_bill(campaign)
        short = options.tokens(advertiser.deployment, advertiser.shortfall(campaign))
        waits.append(_bill_to_come(advertiser, campaign))
        rows.append(
            {
                **options.place(campaign),
                "posted_now": posted,
                "spent": None if spent is None else options.tokens(advertiser.deployment, spent),
                "shortfall": None if waits[-1] else short,
            }
        )
    if all(row["spent"] is None for row in rows):
        if any(waits):
            raise NotYetError(max(waits))
        raise StateError("There is no tally, and there will be no bill. Take the refund.")
    show({"campaigns": rows}, as_json)


def top_up(
    listing: options.ListingSource,
    at_most: Annotated[
        str | None, typer.Option(metavar="TOKENS", help="By default the whole shortfall is paid.")
    ] = None,
    print_call: PrintCall = False,
    account: PayingAccount = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Pay what the bill is above the budget."""
    advertiser, rows = open_advertiser(deployment, keystore, account), []
    system = advertiser.deployment
    limit, total = options.base_units(system, at_most), 0
    found = own_listing(advertiser, listing, due=_can_top_up)
    own = {c: _bill_to_come(advertiser, c) for c, _ in advertiser.campaigns(found)}
    if all(own.values()):
        raise NotYetError(max(own.values()))
    calls = []
    with collect_transactions() as sent:
        for campaign, wait in own.items():
            short = advertiser.shortfall(campaign)
            paid = short if limit is None else min(short, limit - total)
            if paid and not _can_top_up(campaign, campaign.account(advertiser.index(campaign))):
                raise StateError(
                    f"The time for top-ups has passed in campaign {campaign.address}, so "
                    f"{campaign.vault.token.describe(short)} of the bill cannot be paid any more."
                )
            if print_call:
                calls += calls_of(advertiser).top_up(campaign, paid)
            else:
                advertiser.top_up(campaign, paid)
            total += paid
            left = None if wait else options.tokens(system, short - paid)
            rows.append({**options.place(campaign), "shortfall": left})
    if print_call:
        show_calls(advertiser, calls, as_json)
    else:
        result = {"paid": options.tokens(system, total), "transactions": sent}
        show({**result, "campaigns": rows}, as_json)
    for wait in filter(None, own.values()):
        note(wait)


def refund(
    listing: options.ListingSource,
    to: options.Recipient = None,
    to_wallet: ToWallet = None,
    signature: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEX", help="With --print-call: the account's, of each refund's digest in turn."
        ),
    ] = None,
    print_call: PrintCall = False,
    account: PayingAccount = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Take out what ended campaigns owe.

    Withdrawing a refund as plain tokens shows the bill to everyone. --to-wallet does not.
    """
    from themis_client.contracts.terms import Phase

    given = signature or []
    if given and not (print_call and not to_wallet and all(re.fullmatch(_HEX, s) for s in given)):
        raise InputError(
            "--signature is hexadecimal, and goes with --print-call but not --to-wallet."
        )
    if to and to_wallet:
        raise InputError("The refund goes to one place. Give --to or --to-wallet, not both.")
    advertiser, rows, total = open_advertiser(deployment, keystore, account), [], 0
    signatures, calls, sent = (bytes.fromhex(s.removeprefix("0x")) for s in given), [], []
    digests = 0
    found = own_listing(
        advertiser,
        listing,
        due=lambda c, _: advertiser.is_owed(c),
        shown=lambda c, _: c.has_ended(c.phase()),
    )
    for campaign, _ in advertiser.campaigns(found):
        phase = campaign.phase()
        ended = campaign.has_ended(phase)
        if ended and to_wallet and phase != Phase.SETTLED and campaign.owed(advertiser.address):
            raise InputError(f"{campaign.address} repays in plain tokens. Leave out --to-wallet.")
        hidden = to_wallet if phase == Phase.SETTLED else None
        if ended and print_call and hidden:
            calls += calls_of(advertiser).transfer_refund(campaign, hidden)
        elif ended and print_call:
            unsent = calls_of(advertiser).withdraw(campaign, to)
            if given and any(call.approve for call in unsent):
                digests, signed = digests + 1, next(signatures, b"")
                unsent = calls_of(advertiser).withdraw(campaign, to, signature=signed)
            calls += unsent
        elif ended:
            with collect_transactions() as own:
                if hidden:
                    total += advertiser.transfer_refund(campaign, hidden)
                else:
                    total += advertiser.withdraw(campaign, to)
            sent += own
        rows.append({**options.place(campaign), "phase": phase.name.lower(), "ended": ended})
    if not any(row["ended"] for row in rows):
        from themis_client.protocol.agenda import why_never_tallied

        causes = (why_never_tallied(campaign) for campaign, _ in advertiser.campaigns(found))
        raise NotYetError(
            "Refunds are due once a campaign has settled, been cancelled, or failed and closed "
            f"its complaints. {next(filter(None, causes), 'See `themis status`.')}"
        )
    if digests != len(given):
        raise InputError(
            f"Give one --signature for each digest to approve: {digests}, not {len(given)}. "
            "Without --signature the command prints the digests, in their order."
        )
    if print_call:
        return show_calls(advertiser, calls, as_json)
    if not total:
        note("nothing was sent: the refund has been taken already, or the budget was used up")
    paid = {"refunded": options.tokens(advertiser.deployment, total)}
    recipient = to_wallet or to or advertiser.address
    return show({**paid, "to": recipient, "transactions": sent, "campaigns": rows}, as_json)


def claim_insufficient_refund(
    listing: options.ListingSource,
    print_call: PrintCall = False,
    account: PayingAccount = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """After a failure, publish the bill to be charged no more."""
    from themis_client.contracts.terms import Phase

    advertiser, rows = open_advertiser(deployment, keystore, account), []
    found = own_listing(advertiser, listing, due=_can_open_bill)
    failed = [c for c, _ in advertiser.campaigns(found) if c.phase() == Phase.FAILED and c.counts()]
    if not failed:
        raise StateError("No campaign has failed with a tally, so there is no bill to open.")
    if print_call:
        each = map(calls_of(advertiser).claim_insufficient_refund, failed)
        return show_calls(advertiser, (call for calls in each for call in calls), as_json)
    for campaign in failed:
        advertiser.claim_insufficient_refund(campaign)
        cap = campaign.account(advertiser.index(campaign)).cap
        rows.append({**options.place(campaign), "cap": options.tokens(advertiser.deployment, cap)})
    return show({"campaigns": rows}, as_json)


def add_commands(app: typer.Typer) -> None:
    for command in (bill, top_up, refund, claim_insufficient_refund):
        app.command()(command)
