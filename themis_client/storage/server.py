"""One connection to whichever of a URL's PostgreSQL servers takes writes.

No setting or lock outlasts a transaction, and statements are prepared only on a direct connection.
So a pooler may lend the server's session to another program between any two transactions.
"""

import os
import re
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any
from urllib.parse import unquote

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_attempts, conninfo_to_dict, make_conninfo

from themis_client.common import forks
from themis_client.common.environment import find_secret
from themis_client.errors import InputError, StorageError
from themis_client.storage.location import BAD_URL, shown

Connection = psycopg.Connection[Any]

# The user can override these. Without them a server that has vanished would be awaited for hours.
_DEFAULTS = {
    "fallback_application_name": "themis",
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
# libpq goes by what a connection was told at its start, which a pooler repeats from its cache.
_READ_ONLY = "pg_is_in_recovery() OR current_setting('default_transaction_read_only')::bool"
# By ALTER DATABASE or ALTER ROLE, which running sessions do not notice.
_MADE_READ_ONLY = """(
    SELECT split_part(setting, '=', 2)::bool FROM pg_db_role_setting, unnest(setconfig) setting
    WHERE starts_with(setting, 'default_transaction_read_only=')
    AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
    AND setrole IN (0, quote_ident(session_user)::regrole)
    ORDER BY setrole DESC, setdatabase DESC LIMIT 1) IS TRUE"""
# A pooler's session keeps such a default after it is lifted. Once ended, it is replaced.
_END_IF_OUTDATED = f"""SELECT pg_terminate_backend(pg_backend_pid()) FROM pg_settings
    WHERE name = 'default_transaction_read_only' AND setting = 'on'
    AND source IN ('global', 'database', 'user', 'database user') AND NOT {_MADE_READ_ONLY}"""
_STANDBY = ("read-only", "standby")
_TARGETS = ("any", "read-write", "primary", "prefer-standby", *_STANDBY)
_REMEDIES = {
    r"(Peer|Ident) authentication": (
        "Run as the system user of that name, map yours in pg_ident.conf, or connect another way."
    ),
    r"(certificate|GSSAPI|SSPI) authentication": "Check the user and its certificate or ticket.",
    r"outdated session": "Try again, or run RECONNECT on the pooler to replace them all.",
    r"authentication failed|no password|role .* does not": "Check the user and the password.",
    r"database .* does not exist|no such database": "Create the database, or correct its name.",
    r"pg_hba": "Allow this user and machine in the server's pg_hba.conf.",
    r"permission denied|must be owner": "Grant the user that right.",
    r"relation .* does not exist": "Check that the user has USAGE on its schema.",
    r"read-only": (
        "Name the primary in the URL, or wait until a standby is promoted. To only read, add "
        "target_session_attrs=standby to the URL, or =read-only if the server is no standby."
    ),
    r"too many|connection slots|no more connections": (
        "Allow more connections there, or lower THEMIS_DATABASE_CONNECTIONS."
    ),
    r"pooling mode": "Set the pooler to transaction or session mode.",
    r"certificate|\bSSL\b(?! SYSCALL| connection has)": "Check sslmode and the certificates.",
    r"due to (lock|statement) timeout|deadlock": "Try again.",
    r"No space left": "Free some of the server's disk.",
    r"refused|timeout expired|no host answered|resolve|No such file|No route|unreachable": (
        "Check the host and port, and that the server runs."
    ),
    r"closed|terminat|is lost|system is (starting|shutting|in rec)": "Try again once it is back.",
}


class Server:
    """Opens connections to the PostgreSQL server that a URL names.

    Its errors are StorageError, and hold no password.
    """

    def __init__(self, url: str, kind: str) -> None:
        self.name = f"the {kind} database {shown(url)}"
        self._given = _parse(url)
        if (target := self._given.get("target_session_attrs", "any")) not in _TARGETS:
            raise InputError(f"In the URL, target_session_attrs is one of {', '.join(_TARGETS)}.")
        self.wants_standby = target in _STANDBY
        options = self._given.get("options", os.environ.get("PGOPTIONS", ""))
        is_overridden = "default_transaction_read_only" in options
        read_only = _READ_ONLY if is_overridden else f"{_READ_ONLY} OR {_MADE_READ_ONLY}"
        # SQL that is true if a connection should be given up for one to another server.
        self.is_unfit = "false" if self.wants_standby else read_only

    def connect(self) -> Connection:
        causes = []
        try:
            for attempt in conninfo_attempts(self._parameters()):
                try:
                    return self._connect(attempt)
                except psycopg.Error as error:
                    place = f"{attempt.get('host', 'the server')}, port {attempt.get('port')}: "
                    cause = _cause(error)
                    causes.append(cause if "connection to server" in cause else place + cause)
        except psycopg.Error as error:
            causes.append(_cause(error))
        except UnicodeError:
            causes.append("its host or password is not valid text")
        raise self.failure(*causes)

    def run(self, connection: Connection, *statements: str) -> list[Any]:
        """Statements without values, in one round trip. Gives the first rows that any returns."""
        try:
            cursor = connection.execute("; ".join(statements), prepare=False)
        except psycopg.Error as error:
            raise self.failure(_cause(error)) from None
        while cursor.rownumber is None:
            if not cursor.nextset():
                return []
        return cursor.fetchall()

    def query(
        self, connection: Connection, statement: str, values: Sequence[Any], first: str = ""
    ) -> tuple[list[Any], list[Any]]:
        """The rows of `first` and of the statement, from one round trip and one transaction."""
        statement = statement.replace("?", "%s") if values else statement
        try:
            with connection.pipeline() if first else nullcontext():
                before = connection.execute(first) if first else None
                cursor = connection.execute(statement, values or None, binary=True)
            return _rows(before), _rows(cursor)
        except psycopg.Error as error:
            raise self.failure(_cause(error)) from None

    def failure(self, *causes: str) -> StorageError:
        text = "; ".join(dict.fromkeys(causes))
        remedies = [remedy for words, remedy in _REMEDIES.items() if re.search(words, text)]
        return StorageError(" ".join([f"Cannot use {self.name}: {text}.", *remedies[:1]]))

    def _parameters(self) -> dict[str, Any]:
        """The URL's prevail over those of its service and of libpq's variables."""
        password = find_secret("THEMIS_DATABASE_PASSWORD")
        # libpq fills in the options, and stops at the bad value before it connects.
        probe = make_conninfo("", **self._given | {"target_session_attrs": "none"})
        found = pq.PGconn.connect_start(probe.encode()).info
        wanted = {"host", "hostaddr", "port", "load_balance_hosts", *_DEFAULTS}
        filled = {
            o.keyword.decode(): o.val.decode()
            for o in found
            if o.val and o.keyword.decode() in wanted
        }
        parameters = _DEFAULTS | filled | {"password": password} | self._given
        if not self.wants_standby:
            parameters["target_session_attrs"] = "any"
        return {name: value for name, value in parameters.items() if value is not None} | {
            "client_encoding": "utf8"
        }

    def _connect(self, attempt: dict[str, Any]) -> Connection:
        connection = psycopg.connect(autocommit=True, prepare_threshold=None, **attempt)
        try:
            _drop_after_fork(connection)
            connection.execute("BEGIN")  # A pooler in statement mode refuses this.
            ((is_unfit, pid),) = connection.execute(f"SELECT {self.is_unfit}, pg_backend_pid()")
            connection.commit()
            if pid == connection.info.backend_pid:  # A pooler makes up a number of its own.
                connection.prepare_threshold = 2
            elif is_unfit:
                _end_if_outdated(connection)
            if is_unfit:
                raise psycopg.OperationalError("it is read-only")
        except BaseException:
            connection.close()
            raise
        return connection


def is_pooled(connection: Connection) -> bool:
    return connection.prepare_threshold is None


def _end_if_outdated(connection: Connection) -> None:
    try:
        connection.execute(_END_IF_OUTDATED)
    except psycopg.errors.AdminShutdown:
        raise psycopg.OperationalError("the pooler lent an outdated session, read-only") from None


def _drop_after_fork(connection: Connection) -> None:
    """A child's copy of the socket would keep the session, and its locks, after the parent died."""

    def drop(_: Connection) -> None:
        with suppress(OSError), open(os.devnull, "rb") as nothing:  # noqa: PTH123
            if os.path.samestat(os.fstat(socket), identity):  # Its number may have been reused.
                os.dup2(nothing.fileno(), socket, inheritable=False)

    if hasattr(os, "fork"):
        identity = os.fstat(socket := connection.fileno())
        forks.after_fork(connection, drop)


def _rows(cursor: psycopg.Cursor[Any] | None) -> list[Any]:
    return cursor.fetchall() if cursor and cursor.rownumber is not None else []


def _cause(error: psycopg.Error) -> str:
    """Only the first line: the rest can quote the values of a row."""
    line = " ".join(str(error).partition("\n")[0].split()).rstrip(".")
    return re.sub(r"^connection (failed|is bad): ", "", line)


def _parse(url: str) -> dict[str, Any]:
    try:
        return conninfo_to_dict(url)
    except UnicodeError:
        cause = "it is not UTF-8"
    except psycopg.Error as error:
        # What it quotes can be the password, or the whole URL.
        cause, _, quoted = _cause(error).partition('"')
        is_harmless = not re.search(r"(?i)password|secret|\?.*@", unquote(url))
        if cause.startswith("invalid URI query parameter") and is_harmless:
            cause += quoted.rstrip('"')
    raise InputError(f"libpq refuses the URL ({cause.rstrip(': ')}). {BAD_URL}")
