"""The values that say to whom, how often and with what image an ad is shown, and their limits."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from themis_client.errors import InputError

MAX_SEGMENTS = 32
MAX_SEGMENT_LENGTH = 64
MAX_IMAGE_LENGTH = 2048
MAX_DAILY_CAP = 65_535
MILLION = 10**6
UNTARGETED = "untargeted"

# What each field is when an ad does not give it.
UNSET: dict[str, object] = {"segments": (), "image": "", "daily_cap": None, "share": 1.0}

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")


def checked_segments(value: object) -> tuple[str, ...]:
    """A bare string is one segment. A set is sorted, so that it always gives the same hash."""
    if isinstance(value, str):
        value = [value] if value else []
    if not isinstance(value, Iterable):
        raise InputError("segments must be a list of names, such as ['travel', 'food']")
    names = [_line("a segment", name, MAX_SEGMENT_LENGTH) for name in value]
    if len(names) > MAX_SEGMENTS:
        raise InputError(f"there are {len(names):,} segments; keep at most {MAX_SEGMENTS}")
    if not all(name.strip() for name in names):
        raise InputError("a segment is empty; name it, or leave it out")
    return tuple(sorted(names) if isinstance(value, set | frozenset) else names)


def checked_image(value: object) -> str:
    return _line("the image's address", value, MAX_IMAGE_LENGTH)


def checked_daily_cap(value: object) -> int | None:
    if value is None or (type(value) is int and 1 <= value <= MAX_DAILY_CAP):
        return value
    raise InputError(
        f"a daily cap must be a whole number from 1 to {MAX_DAILY_CAP:,}; leave it out for no "
        "cap, or set the share to 0 to show the ad to nobody"
    )


def checked_share(value: object) -> float:
    """Rounded to millionths, which is how a catalog stores it."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | Decimal | Fraction)
        or (isinstance(value, Decimal) and not value.is_finite())
        or not 0 <= value <= 1
    ):
        raise InputError("a share must be a number from 0 to 1, such as 0.25 for a quarter")
    return round(float(value) * MILLION) / MILLION


def segment_key(name: str) -> str:
    """The spelling under which segments and interests are compared."""
    return "-".join(part.strip() for part in name.casefold().split("-"))


def _line(what: str, value: object, limit: int) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text")
    if len(value) > limit:
        raise InputError(f"{what} has {len(value):,} characters; shorten it to {limit:,}")
    if _UNPRINTABLE.search(value):
        raise InputError(f"{what} holds a line break or another unprintable character; remove it")
    return value
