"""`themis keeper`: the steps that need no secret, for anyone with gas money."""

from themis_client.chain.send.collecting import collect_transactions
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show

app = options.group("Take a campaign's public steps. Anyone may.")


@app.command()
def step(
    campaign: options.CampaignAddress,
    chain_id: options.ChainId = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Take every step that is due.

    Those are: advance the pool, open, cancel, tally, settle, release payments, fail a campaign
    that has no tally by its deadline, and close complaints.
    """
    from themis_client.contracts.terms import Phase
    from themis_client.protocol.agenda import why_never_tallied
    from themis_client.roles.keeper import Keeper

    found = options.load_deployment(deployment).campaign(campaign, chain_id)
    keeper = Keeper(load_account(keystore))
    done = keeper.step(found)
    if found.phase() == Phase.SETTLED and keeper.release(found):
        done.append("release")
    show({**options.place(found), "done": done, "phase": found.phase().name.lower()}, as_json)
    if not done and (reason := why_never_tallied(found)):
        note(reason)


@app.command()
def fail(
    campaign: options.CampaignAddress,
    chain_id: options.ChainId = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Fail a campaign that has not settled by its deadline."""
    from themis_client.roles.keeper import Keeper

    found = options.load_deployment(deployment).campaign(campaign, chain_id)
    Keeper(load_account(keystore)).fail(found)
    show({**options.place(found), "done": ["fail"], "phase": found.phase().name.lower()}, as_json)


@app.command()
def withdraw(
    campaign: options.CampaignAddress,
    to: options.Recipient = None,
    chain_id: options.ChainId = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Take out the plain tokens that a campaign owes this key."""
    from themis_client.roles.keeper import Keeper

    system = options.load_deployment(deployment)
    found = system.campaign(campaign, chain_id)
    account = load_account(keystore)
    with collect_transactions() as sent:
        amount = Keeper(account).withdraw(found, to)
    paid = {"withdrawn": options.tokens(system, amount), "to": to or account.address}
    show({**options.place(found), **paid, "transactions": sent}, as_json)
    if not amount:
        note(f"nothing was sent: the campaign owes {account.address} no plain tokens now")
