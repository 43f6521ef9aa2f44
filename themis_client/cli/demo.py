"""`themis demo`: a small campaign, and who learns what in it."""

from typing import TYPE_CHECKING, Any

from themis_client.cli.shared.outcome import as_json, print_tables, progress_bars
from themis_client.cli.shared.output import JsonFlag, print_json
from themis_client.cli.shared.tables import print_table, print_text
from themis_client.common.amounts import format_amount

if TYPE_CHECKING:
    from themis_client.dev.sandbox.run import RunOutcome
    from themis_client.dev.sandbox.scenario import Scenario


def demo(json: JsonFlag = False) -> None:
    """Run a small example campaign on an embedded chain, and show what each party learns."""
    from eth_account import Account

    from themis_client.dev.chains.development import DevelopmentChain
    from themis_client.dev.sandbox.run import run_campaign
    from themis_client.files.example import read_example

    orders, users = read_example()
    log: Any = users
    with progress_bars() as progress:
        outcome = run_campaign([DevelopmentChain.embedded()], orders, log, progress, lane="folded")
        scenario = outcome.scenario
        assert scenario is not None
        tick = progress("Withdraw through a relayer", 1)
        user, recipient = next(iter(users)), Account.create().address
        scenario.wallets[user].withdraw(recipient, outcome.rewards[user], scenario.sandbox.relayer)
        tick()
    if json:
        print_json(as_json(outcome))
        return
    print_tables(outcome)
    rows = [*_users(scenario, outcome, log), *_advertisers(scenario, outcome), *_others(scenario)]
    print_table("Who learns what", ["Party", "What it learns", "What the chain shows"], rows)
    payout = scenario.wallets[user].payout_address(scenario.campaign)
    received = format_amount(scenario.sandbox.token_balance(recipient))
    print_text(
        f"{user} then withdrew its reward: {recipient} now holds {received} tokens. A relayer paid "
        f"the gas: the note's owner has {scenario.campaign.chain.balance(payout)} wei."
    )


def _users(s: "Scenario", outcome: "RunOutcome", users: Any) -> list[tuple[str, str, str]]:
    c, rows = s.campaign, []
    for name, wallet in s.wallets.items():
        payout = wallet.payout_address(c)
        (note,) = c.events(c.vault.contract, "NoteMinted", owner=payout)
        seen = ", ".join(f"{ad} {event} ×{count}" for (ad, event), count in users[name].items())
        kept = sum(wallet.unclaimed().values())
        learns = f"Its own events ({seen}) and its reward, {format_amount(outcome.rewards[name])}"
        shows = f"One-time address {payout[:10]}…, note {_short(note.args['commitment'])}"
        rows.append((name, learns + f"; {kept} events carry over" * bool(kept), shows))
    return rows


def _advertisers(s: "Scenario", outcome: "RunOutcome") -> list[tuple[str, str, str]]:
    from themis_client.crypto.encoding import coordinates

    c, rows = s.campaign, []
    for name, advertiser in s.advertisers.items():
        index, amounts = advertiser.index(c), outcome.advertisers[name]
        prices = ", ".join(map(format_amount, advertiser.prices(c)))
        bill, refund = format_amount(amounts["spent"]), format_amount(amounts["refund"])
        shows = (
            f"Budget {format_amount(amounts['budget'])}, prices "
            f"{_short(coordinates(c.entry(index).prices))}, "
            f"bill {_short(coordinates(c.account(index).bill))}"
        )
        rows.append(
            (name, f"Its own prices ({prices}), its bill, {bill}, and its refund, {refund}", shows)
        )
    return rows


def _others(s: "Scenario") -> list[tuple[str, str, str]]:
    c = s.campaign
    claims, shares = c.claim_count(), c.pool.share_count()
    return [
        (
            "Facilitator, validator",
            "All prices; no user's counts or reward",
            f"{claims} hidden rewards, each proven; the sums of their ciphertexts",
        ),
        (
            "Pool members",
            "The key of the sum of all claims, and of no single one",
            f"{shares} proven shares; {sum(c.counts())} events in all",
        ),
        ("Issuer", "Who had a ticket; not which claim it became", f"{claims} valid tickets"),
    ]


def _short(point: tuple[int, int]) -> str:
    return f"0x{point[0]:064x}"[:10] + "…"
