"""Secrets in the environment, or in the files that it names."""

import os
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
        return read_small(Path(path)).decode("utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError):
        # The name is not shown, since the secret itself may have been put there by mistake.
        raise InputError(f"{variable}_FILE does not name a readable text file.") from None


def read_small(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError
    return data
