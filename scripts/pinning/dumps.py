"""A state's databases as PostgreSQL holds them: beside each SQLite file, a compressed SQL dump."""

import lzma
import subprocess
from pathlib import Path

import psycopg

from themis_client import copy_database
from throwaway_postgres import Server, find_programs

# Plain statements that any user can run, with no need for psql.
_OPTIONS = ("--inserts", "--no-owner", "--no-privileges")
_PSQL_ONLY = (b"\\restrict ", b"\\unrestrict ")


def dump_of(file: Path) -> Path:
    return file.with_suffix(".sql.xz")


def save_dump(file: Path, server: Server) -> None:
    """The code that is running builds the schema on the server, and copies the file's rows in."""
    programs = find_programs()
    assert programs is not None  # The server was started from them.
    with server.database() as url:
        copy_database(file, url)
        dump = subprocess.check_output([programs / "pg_dump", *_OPTIONS, url])
    lines = [line for line in dump.splitlines(keepends=True) if not line.startswith(_PSQL_ONLY)]
    dump_of(file).write_bytes(lzma.compress(b"".join(lines)))


def restore_dump(file: Path, url: str) -> None:
    """Fill an empty database from that file's dump, without any of the package's code."""
    with psycopg.connect(url) as connection:
        connection.execute(lzma.decompress(dump_of(file).read_bytes()))
