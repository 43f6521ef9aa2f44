"""Start a state on a new chain, and save that chain beside the parties' files."""

import json
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eth_account import Account

from pinning import command_line
from pinning.clock import wall_clock
from pinning.node import running_node, save_chain
from pinning.parties import CHAIN, DEPLOYMENT, MANIFEST, NO_URL, Parties
from themis_client.chain.development import DevelopmentChain

_ROLES = ("validator", "facilitator", "issuer", "keeper")


@contextmanager
def new_state(folder: Path, accounts: Iterable[str], **facts: Any) -> Iterator[Parties]:
    """`accounts` get keys and gas money. `facts` start the manifest, which the block may extend."""
    folder.mkdir()
    manifest = {
        "note": "These keys, codes and this passphrase are public. They guard nothing.",
        "keys": {name: Account.create().key.hex() for name in (*_ROLES, *accounts)},
        "passphrase": secrets.token_hex(8),
        **facts,
    }
    with wall_clock(), running_node() as (url, chain):
        _deploy(folder, url, chain, manifest["keys"])
        with Parties(folder, chain, manifest) as parties:
            yield parties
        save_chain(chain, folder / CHAIN)
    deployment = folder / DEPLOYMENT
    deployment.write_text(deployment.read_text("utf-8").replace(url, NO_URL), "utf-8")
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", "utf-8")


def wallet_keys(users: Iterable[str]) -> dict[str, str]:
    """As the manifest's `wallet_keys`, they put these users' wallets into one database."""
    return {user: secrets.token_hex(32) for user in users}


def _deploy(folder: Path, url: str, chain: DevelopmentChain, keys: dict[str, str]) -> None:
    def run(role: str, *arguments: str) -> None:
        file = str(folder / DEPLOYMENT)
        command_line.run(*arguments, THEMIS_DEPLOYMENT=file, THEMIS_PRIVATE_KEY=keys[role])

    addresses = {name: Account.from_key(key).address for name, key in keys.items()}
    for address in addresses.values():
        chain.set_balance(address, 10**22)
    run("validator", "deploy", "--rpc", url)
    for role in ("facilitator", "issuer"):
        run("validator", "validator", "approve", role, addresses[role])
    run("facilitator", "facilitator", "register")
