"""PgBouncer on loopback, in front of a throwaway server."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from support.waiting import until


@contextmanager
def pgbouncer(server, mode, size=20):
    """Yields its port. It keeps `size` connections to the server."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    assert program, "PgBouncer is not installed. On Debian: apt-get install pgbouncer"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {
        "listen_addr": "127.0.0.1",
        "listen_port": port,
        "unix_socket_dir": "",
        "auth_type": "scram-sha-256",
        "auth_file": "users",
        "admin_users": "themis",
        "pool_mode": mode,
        "default_pool_size": size,
    }
    lines = ["[databases]", f"* = host=127.0.0.1 port={server.port}", "[pgbouncer]"]
    lines += [f"{name} = {value}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory(prefix="themis-pgbouncer-") as name:
        folder, user = Path(name), "postgres" if os.geteuid() == 0 else None
        if user:  # It refuses to run as root.
            shutil.chown(folder, user)
        (folder / "users").write_text(f'"themis" "{server.password}"\n')
        (folder / "settings").write_text("\n".join(lines))
        with (folder / "log").open("w") as log:
            process = subprocess.Popen([program, "settings"], cwd=folder, stderr=log, user=user)
        try:
            until(lambda: "process up" in (folder / "log").read_text())
            yield port
        finally:
            process.kill()
            process.wait()
