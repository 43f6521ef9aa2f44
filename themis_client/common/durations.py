"""Lengths of time, as people write them."""

import re

from themis_client.errors import InputError

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}


def parse_duration(text: object) -> int:
    """In seconds."""
    match = re.fullmatch(r"([0-9]{1,10}) ?([smhdw]?)", str(text).strip())
    if not match:
        raise InputError("write seconds, or a time such as 10m, 2h or 7d")
    return int(match[1]) * _SECONDS[match[2]]


def format_duration(seconds: int) -> str:
    """In the largest unit that is exact, as `parse_duration` reads it."""
    unit = next(unit for unit in "dhms" if seconds % _SECONDS[unit] == 0)
    return f"{seconds // _SECONDS[unit]}{unit}"
