"""Secrets in the environment, or in the files that it names."""

import os
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path

from themis_client.errors import InputError

_MAX_BYTES = 65_536


def find_secret(variable: str) -> str | None:
    """The variable, else the text of the file that `variable`_FILE names."""
    if value := os.environ.get(variable):
        return value
    if not (path := os.environ.get(f"{variable}_FILE")):
        return None
    try:
        data = read_small(Path(path))
        is_utf_16 = data.startswith((BOM_UTF16_LE, BOM_UTF16_BE))  # PowerShell's `>` writes it.
        return data.decode("utf-16" if is_utf_16 else "utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError):
        # The name is not shown, since the secret itself may have been put there by mistake.
        raise InputError(f"{variable}_FILE does not name a readable text file.") from None


def read_small(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError
    return data
