"""A PostgreSQL server of its own, on loopback, for tests and benchmarks."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psycopg

_PATIENCE = 60


def find_programs() -> Path | None:
    """Debian keeps them off the PATH."""
    found = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
    return Path(found).resolve().parent if found else None


class Server:
    """A new one, or a standby of `primary`."""

    def __init__(self, programs: Path, folder: Path, primary: "Server | None" = None) -> None:
        self.password: str = primary.password if primary else secrets.token_hex(16)
        self._programs, self._folder = programs, folder
        self._as: dict[str, Any] = {"cwd": folder}
        if os.geteuid() == 0:  # It refuses to run as root.
            shutil.chown(folder, "postgres", "postgres")
            self._as |= {"user": "postgres", "group": "postgres", "extra_groups": []}
        (folder / "password").write_text(self.password)
        options = "--username=themis --pwfile=password --auth=scram-sha-256 --no-sync --no-locale"
        command = [str(programs / "initdb"), *options.split(), "--encoding=UTF8", "data"]
        if primary:
            options = f"-h 127.0.0.1 -p {primary.port} -U themis -D data -R -N -c fast"
            command = [str(programs / "pg_basebackup"), *options.split()]
        env = os.environ | {"PGPASSWORD": self.password}
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=env, **self._as)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port: int = free.getsockname()[1]

    def url(self, database: str) -> str:
        return f"postgresql://themis:{self.password}@127.0.0.1:{self.port}/{database}"

    def execute(self, statement: str, database: str = "postgres") -> list[Any]:
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    @contextmanager
    def database(self) -> Iterator[str]:
        """The URL of an empty one."""
        name = f"test_{secrets.token_hex(4)}"
        self.execute(f"CREATE DATABASE {name}")
        try:
            yield self.url(name)
        finally:
            self.execute(f"DROP DATABASE {name} WITH (FORCE)")

    def start(self, *options: str) -> None:
        command = [str(self._programs / "postgres"), "-D", "data", "-h", "127.0.0.1", "-k", ""]
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(
                [*command, *options, "-p", str(self.port)], stdout=log, stderr=log, **self._as
            )
        deadline = time.monotonic() + _PATIENCE
        while self._process.poll() is None and time.monotonic() < deadline:
            # Its own word comes first, so that nothing else on the port is ever spoken to.
            with suppress(OSError, IndexError):
                lines = (self._folder / "data/postmaster.pid").read_text().splitlines()
                if lines[0] == str(self._process.pid) and lines[7].strip() == "ready":
                    return
            time.sleep(0.02)
        raise RuntimeError(f"PostgreSQL did not start:\n{(self._folder / 'log').read_text()}")

    def crash(self) -> None:
        """It saves nothing, and recovers from its log at the next start."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait(_PATIENCE)


@contextmanager
def throwaway_postgres(*options: str, primary: Server | None = None) -> Iterator[Server]:
    programs = find_programs()
    if programs is None:
        raise RuntimeError("PostgreSQL is not installed. On Debian: apt-get install postgresql")
    with tempfile.TemporaryDirectory(prefix="themis-postgres-") as folder:
        server = Server(programs, Path(folder), primary)
        try:
            server.start(*options)
            yield server
        finally:
            server.crash()
