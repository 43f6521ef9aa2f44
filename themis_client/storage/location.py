"""Where a database is: a file's path, or a PostgreSQL URL, which may hold a password."""

import re
from pathlib import Path

from themis_client.errors import InputError

Location = str | Path

# Strict, since a reader that splits a URL elsewhere would quote a part of the password as a host.
_HOST = r"(?:[^@/?:,\[\]\s]*|\[[^@/?\]]+\])(?::\d+)?"
_URL = re.compile(
    rf"postgres(?:ql)?://(?:[^@/?]*@)?(?P<place>{_HOST}(?:,{_HOST})*(?:/[^@/?\s]*)?)(?:\?[^@]*)?"
)
# Any other URL, one that went through `Path`, or libpq's other way to name a database.
_NOT_A_PATH = re.compile(r"://|postgres(ql)?(\+\w+)?:[/\\]|(^|\s)(password|dbname)\s*=", re.I)
_SECRETS = re.compile(r"(?<=:[/\\])([/\\]?[^/\\:\s]*:)\S*(?=@)|(password\s*=\s*)\S+", re.I)
BAD_URL = (
    "A database is a file, or a URL like postgresql://user@host:5432/name, given as text and not "
    "as a Path. Percent-encode any special character in it, or put the password in "
    "THEMIS_DATABASE_PASSWORD."
)


def is_url(location: Location | None) -> bool:
    """Raises InputError, which does not quote it, for what is neither a path nor a good URL."""
    if location is None:
        return False
    if isinstance(location, str) and _URL.fullmatch(location):
        return True
    if _NOT_A_PATH.search(str(location)):
        raise InputError(BAD_URL)
    return False


def shown(location: Location) -> str:
    """A path as it is, and a URL without its user, password and options."""
    if is_url(location) and (match := _URL.fullmatch(str(location))):
        return f"postgresql://{match['place']}"
    return str(location)


def without_passwords(text: str) -> str:
    """For a message that quotes what was typed, in case that was a URL in the wrong place."""
    return _SECRETS.sub(lambda match: f"{match[1] or match[2]}***", text)


def check_wallet_name(name: str) -> str:
    if not (isinstance(name, str) and len(name) <= 200 and name.isprintable()):
        raise InputError("A wallet's name is text of up to 200 printable characters.")
    return name
