"""Secrets come from the environment, a file or a prompt. Others can read a command line."""

import getpass
import sys
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from themis_client.common.environment import find_secret, read_small
from themis_client.common.nesting import load_json
from themis_client.errors import InputError

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

PRIVATE_KEY = "THEMIS_PRIVATE_KEY"
KEYSTORE_PASSPHRASE = "THEMIS_KEYSTORE_PASSPHRASE"
HOW_TO_GIVE_A_KEY = (
    f"Pass --keystore FILE (`themis key create` makes one), or set {PRIVATE_KEY} or "
    f"{PRIVATE_KEY}_FILE."
)


def read_secret(variable: str, what: str, *, repeat: bool = False) -> str:
    if (value := find_secret(variable)) is not None:
        return value
    missing = InputError(f"The {what} is needed. Set {variable} or {variable}_FILE.")
    if not sys.stdin.isatty():
        raise missing
    try:
        value = getpass.getpass(f"Enter the {what}: ")
        if repeat and getpass.getpass("Enter it again: ") != value:
            raise InputError("The two entries differ. Run the command again.")
    except EOFError:
        raise missing from None
    return value


def enrolment_code(*, ask: bool) -> str:
    variable = "THEMIS_ENROLMENT_CODE"
    if ask and sys.stdin.isatty():
        return read_secret(variable, "enrolment code")
    return find_secret(variable) or ""


def find_account(keystore: Path | None) -> "LocalAccount | None":
    if keystore is not None:
        return _account(_decrypt(keystore))
    if (key := find_secret(PRIVATE_KEY)) is None:
        return None
    try:
        secret = bytes.fromhex(key.strip().removeprefix("0x"))
        if len(secret) != 32 or not any(secret):
            raise ValueError
        return _account(secret)
    except Exception:  # The library's errors are of several types, and can quote the key.
        raise InputError(f"{PRIVATE_KEY} is not a private key of 64 hexadecimal digits.") from None


def load_account(keystore: Path | None) -> "LocalAccount":
    account = find_account(keystore)
    if account is None:
        raise InputError(f"This command needs a key. {HOW_TO_GIVE_A_KEY}")
    return account


def _account(secret: bytes) -> "LocalAccount":
    from eth_account import Account

    account: LocalAccount = Account.from_key(secret)
    return account


def _decrypt(keystore: Path) -> bytes:
    from eth_account import Account

    try:
        document = load_json(read_small(keystore))
        if not isinstance(document, dict) or not {"crypto", "Crypto"} & set(document):
            raise ValueError
    except (RecursionError, ValueError):
        raise InputError(f"{keystore} is not a keystore file. Check the path.") from None
    passphrase = read_secret(KEYSTORE_PASSPHRASE, "keystore's passphrase")
    for spelling in _spellings(passphrase):
        with suppress(Exception):  # The library's errors are of several types.
            # It takes bytes too, though its annotation says text.
            return bytes(Account.decrypt(document, spelling))  # type: ignore[arg-type]
    raise InputError(f"The passphrase is wrong, or {keystore} is damaged.")


def _spellings(passphrase: str) -> list[bytes]:
    """The bytes that a keystore's writer may have made of this text. ASCII has one spelling.

    ethers applies NFKC. geth and eth-account take what the terminal gave them, which may have been
    composed or decomposed, or no UTF-8 at all.
    """
    forms = (unicodedata.normalize(form, passphrase) for form in ("NFKC", "NFC", "NFD"))
    return [text.encode(errors="surrogateescape") for text in dict.fromkeys([passphrase, *forms])]
