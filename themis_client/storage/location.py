"""Where a database is: a file's path, or a PostgreSQL URL, which may hold a password."""

import re
from pathlib import Path
from urllib.parse import unquote

from themis_client.errors import InputError

Location = str | Path

# As libpq splits it, but not where it would quote a part of a password as a host or a database.
_HOST = r"(?:[^@/?:,\[\]]*|\[[^@/?\]]+\])(?::(?:\d|%3\d)*)?"
_URL = re.compile(
    rf"postgres(?:ql)?://(?![^@/]*[?&]\w*password=[^@/]*@)(?P<user>[^@/]*@)?+"
    rf"(?P<hosts>{_HOST}(?:,{_HOST})*)(?P<name>/[^?]*)?(?:\?(?P<options>[\w%]+=.*)?)?"
)
# Any other URL, one that went through `Path`, or libpq's other way to name a database.
_NOT_A_PATH = re.compile(
    r"://|postgres(ql)?(\+\w+)?:[/\\]|(^|\s)(password|dbname|host|service)\s*=", re.I
)
_SECRETS = re.compile(r"(?<=:[/\\])([/\\]?[^/\\:\s]*:)\S*(?=@)|(password\s*(?:=|%3D)\s*)\S+", re.I)
_STRAY_PASSWORD = re.compile(r"(pass(word|wd)?|pwd)\s*=", re.I)
BAD_URL = (
    "A database is a file, or a URL like postgresql://user@host:5432/name, given as text and not "
    "as a Path. Percent-encode any special character in it, or put the password in "
    "THEMIS_DATABASE_PASSWORD."
)


def is_url(location: Location | None) -> bool:
    """Raises InputError, which does not quote it, for what is neither a path nor a good URL."""
    if location is None:
        return False
    if isinstance(location, str) and (url := _URL.fullmatch(location)) and _is_clear(url):
        return True
    if _NOT_A_PATH.search(str(location)):
        raise InputError(BAD_URL)
    return False


def _is_clear(url: re.Match[str]) -> bool:
    """Whether a password can only be where libpq reads one, since errors quote the other parts."""
    options = [o for o in (url["options"] or "").split("&") if not re.match("(ssl)?password=", o)]
    parts = [(url["user"] or "").partition(":")[0], url["hosts"], url["name"] or "", *options]
    if any(_STRAY_PASSWORD.search(unquote(unquote(part))) for part in parts):
        return False
    # An @ in a database's name can also be the end of a password that has a / in it.
    has_port = ":" in url["hosts"].rpartition("]")[2]
    return "@" not in (url["name"] or "") or has_port == (":" in (url["user"] or ""))


def shown(location: Location) -> str:
    """A path as it is, and a URL without its user, password and options."""
    if is_url(location) and (match := _URL.fullmatch(str(location))):
        return f"postgresql://{match['hosts']}{match['name'] or ''}"
    return str(location)


def without_passwords(text: str) -> str:
    """For a message that quotes what was typed, in case that was a URL in the wrong place."""
    return _SECRETS.sub(lambda match: f"{match[1] or match[2]}***", text)


def check_wallet_name(name: str) -> str:
    if not (isinstance(name, str) and len(name) <= 200 and name.isprintable()):
        raise InputError("A wallet's name is text of up to 200 printable characters.")
    return name
