"""Token amounts as text. Only integers are used, so nothing is ever rounded."""

import re

from themis_client.errors import InputError

_DECIMAL = re.compile(r"\+?(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]{1,9}))?")
_MAX_LENGTH = 200
_MAX_DIGITS = 78  # of a uint256


def format_amount(base_units: int, decimals: int = 18) -> str:
    """Write an amount in tokens as a plain decimal: no exponent and no trailing zeros."""
    whole, fraction = divmod(abs(base_units), 10**decimals)
    digits = f"{whole}.{fraction:0{decimals}d}".rstrip("0").rstrip(".")
    return f"-{digits}" if base_units < 0 else digits


def check_amount(text: str) -> str:
    """The same text. Raises InputError if it is an amount of no token, whatever its decimals."""
    _read(text)
    return text


def _read(text: str) -> tuple[re.Match[str], str]:
    """Its parts, and how an error quotes it."""
    text = text.strip()
    shown = repr(text if len(text) <= 40 else text[:40] + "…")
    if text.startswith("-") and _DECIMAL.fullmatch(text[1:]):
        raise InputError(f"{shown} is negative; an amount must be zero or more")
    match = _DECIMAL.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    if match is None:
        raise InputError(f"{shown} is not an amount; write a decimal number such as 0.013")
    return match, shown


def parse_amount(text: str, decimals: int = 18) -> int:
    """Read an amount in tokens, such as `0.013` or `1e-3`, as an exact number of base units."""
    match, shown = _read(text)
    fraction = match[2] or ""
    digits = (match[1] + fraction).lstrip("0")
    if not digits:
        return 0
    significant = digits.rstrip("0")
    shift = decimals + int(match[3] or 0) - len(fraction) + len(digits) - len(significant)
    if shift < 0:
        raise InputError(f"{shown} has more than the token's {decimals} decimal places; round it")
    # The length is tested first, so that a huge exponent is never expanded.
    if len(significant) + shift > _MAX_DIGITS or int(significant) * 10**shift >= 2**256:
        raise InputError(f"{shown} is too large for a token amount")
    return int(significant + "0" * shift)
