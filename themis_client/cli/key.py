"""`themis key`: standard keystore files."""

import json
import unicodedata
from pathlib import Path
from typing import Annotated

import typer

from themis_client.cli.shared import credentials
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.shared.role_options import Keystore, group
from themis_client.errors import InputError

app = group("Make a keystore file, or show a key's address.")


@app.command()
def create(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The keystore file to write.")],
    as_json: JsonFlag = False,
) -> None:
    """Write a new key, encrypted under THEMIS_KEYSTORE_PASSPHRASE."""
    from eth_account import Account

    from themis_client.common.saving import save

    if file.exists():
        raise InputError(f"{file} exists, and a key is never replaced. Choose another file.")
    passphrase = credentials.read_secret(
        credentials.KEYSTORE_PASSPHRASE, "keystore's passphrase", repeat=True
    )
    if not passphrase:
        raise InputError("A keystore needs a passphrase. Choose a long one.")
    # ethers opens a keystore under no other form, and most keyboards give this one.
    normal = unicodedata.normalize("NFKC", passphrase)
    try:
        normal.encode()
    except UnicodeEncodeError:
        raise InputError("The passphrase is not UTF-8 text. Choose one that is.") from None
    account = Account.create()
    save(file, json.dumps(Account.encrypt(account.key, normal)).encode())
    if normal != passphrase:
        note(
            "the passphrase was normalised to Unicode's NFKC. themis and ethers take it as you "
            "typed it; geth and eth-account need the normalised form"
        )
    show({"address": account.address, "keystore": str(file)}, as_json)


@app.command()
def address(keystore: Keystore = None, as_json: JsonFlag = False) -> None:
    """Show the address of the key that other commands would use."""
    show({"address": credentials.load_account(keystore).address}, as_json)
