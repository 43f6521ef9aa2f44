"""`themis deploy` and `themis faucet`."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from ipaddress import ip_address
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from themis_client.cli.shared import credentials
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.shared.role_options import duration_option, given
from themis_client.common.amounts import parse_amount
from themis_client.errors import InputError, RevertError, ThemisError

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

    from themis_client.chain.connection import Chain

# Anvil and Hardhat fund the accounts of these words, which everyone knows.
_DEVELOPMENT_WORDS = "test " * 11 + "junk"


def _check_confirmations(text: str) -> str:
    if not re.fullmatch(r"[0-9]{1,9}|finalized|safe", text):
        raise typer.BadParameter("write a number of blocks, `finalized` or `safe`")
    return text


def deploy(
    rpc: Annotated[
        list[str], typer.Option("--rpc", metavar="URL", help="A chain's node. Repeat for more.")
    ],
    validator: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="Repeat for each. By default the deployer alone."),
    ] = None,
    token: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="An ERC-20 for each --rpc. By default a test token."),
    ] = None,
    confirmations: Annotated[
        str,
        typer.Option(
            metavar="N",
            callback=_check_confirmations,
            help="Blocks on top of one before it is relied on, or `finalized` or `safe`.",
        ),
    ] = "0",
    min_registration_window: Annotated[int | None, duration_option("Default 10m.")] = None,
    min_pool_window: Annotated[int | None, duration_option("Default 5m.")] = None,
    min_claim_window: Annotated[int | None, duration_option("Default 1h.")] = None,
    min_share_window: Annotated[int | None, duration_option("Default 10m.")] = None,
    min_top_up_window: Annotated[int | None, duration_option("Default 10m.")] = None,
    min_settlement_window: Annotated[int | None, duration_option("Default 10m.")] = None,
    complaint_window: Annotated[int | None, duration_option("Exact length. Default 3d.")] = None,
    append: Annotated[
        bool, typer.Option("--append", help="Add the chains to an existing deployment file.")
    ] = False,
    force: options.Force = False,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Deploy the contracts and write a deployment file.

    Validators and windows are fixed for good. Without a key it works only on a development node
    on this machine.
    """
    from themis_client.chain.connection import Chain
    from themis_client.chain.read.node import check_confirmations
    from themis_client.contracts.deployment import (
        ChainEntry,
        Deployment,
        read_entries,
        write_entries,
    )
    from themis_client.contracts.registry import Registry
    from themis_client.contracts.terms import Windows
    from themis_client.contracts.token import TokenContract
    from themis_client.roles.operator.validator import Validator

    options.require_new(deployment, force or append)
    entries = read_entries(deployment) if append else []
    if token and len(token) != len(rpc):
        raise InputError("Give one --token for each --rpc, in the same order, or none.")
    tokens: Sequence[str | None] = token or [None] * len(rpc)
    windows = Windows(
        **given(
            registration=min_registration_window,
            pool_step=min_pool_window,
            claims=min_claim_window,
            shares=min_share_window,
            top_up=min_top_up_window,
            settlement=min_settlement_window,
            complaints=complaint_window,
        )
    )
    depth, journal = check_confirmations(confirmations), options.journal_of(deployment)
    chains = [Chain.connect(url, confirmations=depth, journal=journal) for url in rpc]
    ids = [entry.chain_id for entry in entries] + [chain.chain_id for chain in chains]
    if len(set(ids)) < len(ids):
        raise InputError("Two chains have the same id. A deployment lists each chain once.")
    for chain, address in zip(chains, tokens, strict=True):
        Registry.check_chain(chain, address)
        if address and not TokenContract(chain, address).decimals():
            note(f"{address} states no decimals, so all amounts are whole numbers of base units")
    account = credentials.find_account(keystore) or _development_account(rpc, chains)
    validators = validator or [account.address]
    if not token:
        note("no --token was given, so rewards are paid in a test token that anyone can mint")

    for number, (url, chain, address) in enumerate(zip(rpc, chains, tokens, strict=True)):
        try:
            registry = Registry.deploy(chain, account, validators, token=address, windows=windows)
        except ThemisError:
            if number:
                note(f"{deployment} holds the chains before this one; add the rest with --append")
            raise
        entries.append(ChainEntry(chain.chain_id, url, registry.address, registry.token, depth))
        write_entries(deployment, entries)
        if account.address in validators:
            Validator(Deployment([registry]), account).publish_key()
    # A URL can hold an API key.
    shown = [{k: v for k, v in asdict(entry).items() if k != "rpc_url"} for entry in entries]
    show({"deployment": str(deployment), "validators": validators, "chains": shown}, as_json)


def faucet(
    addresses: Annotated[list[str], typer.Argument(metavar="ADDRESS", help="Who is paid.")],
    tokens: Annotated[str, typer.Option(metavar="AMOUNT", help="Test tokens for each.")] = "0",
    gas: Annotated[str, typer.Option(metavar="AMOUNT", help="Gas money for each.")] = "1",
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Give out gas money and test tokens on a test network.

    The key pays the gas money, on every chain. If there is none, or it has too little, the first
    key of a development node on this machine pays.
    """
    from themis_client.chain.records import Call
    from themis_client.contracts.deployment import read_entries

    system = options.load_deployment(deployment)
    amount, wei = parse_amount(tokens, system.decimals), parse_amount(gas)
    urls, chains = [e.url for e in read_entries(deployment)], [v.chain for v in system.vaults]
    account = credentials.find_account(keystore)
    if account is None:
        account = _development_account(urls, chains)
    elif any(chain.balance(account.address) <= wei * len(addresses) for chain in chains):
        account = _development_account(urls, chains, f"{account.address} has too little gas money")
    elif wei and account.address in addresses:
        note(f"{account.address} is the key that pays, so it gains no gas money")
    batches = []
    for vault in system.vaults:
        mints = [vault.token.mint_call(to, amount) for to in addresses if amount]
        gifts = [Call(to, b"", wei) for to in addresses if wei]
        for call in mints[:1] + gifts:
            try:
                vault.chain.simulate(call, account.address)
            except RevertError:
                raise InputError(
                    f"{call.to} is a contract that does not accept gas money, so nothing was sent. "
                    "Pass --gas 0 to give it only tokens."
                    if call.value
                    else "The token is not a test token. Leave out --tokens."
                ) from None
        batches.append((vault.chain, mints + gifts))
    sent = ["0x" + r.tx_hash.hex() for on, calls in batches for r in on.send_all(calls, account)]
    result = {"addresses": addresses, "tokens": tokens, "gas": gas}
    show({**result, "from": account.address, "transactions": sent}, as_json)


def _development_account(
    urls: Sequence[str], chains: Sequence["Chain"], why: str = "No key is set"
) -> "LocalAccount":
    from eth_account import Account
    from eth_account.hdaccount import ETHEREUM_DEFAULT_PATH, key_from_seed, seed_from_mnemonic

    key = key_from_seed(seed_from_mnemonic(_DEVELOPMENT_WORDS, ""), ETHEREUM_DEFAULT_PATH)
    account: LocalAccount = Account.from_key(key)
    if not all(map(is_loopback, urls)) or not all(c.balance(account.address) for c in chains):
        raise InputError(
            f"{why}, and this is not a development node on this machine. A funded key must pay. "
            + credentials.HOW_TO_GIVE_A_KEY
        )
    note(
        f"{why[0].lower()}{why[1:]}, so this signs with the first development key "
        f"({account.address}). Everyone knows that key: never let it guard anything of value"
    )
    return account


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
