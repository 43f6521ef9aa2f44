"""Running `themis --json`, with no setting taken from the caller's environment."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

import themis_client
from themis_client.cli.app import app as app


def run(*arguments: object, **variables: str) -> Any:
    """In this process. Returns what the command printed."""
    cleared = {name: None for name in os.environ if name.startswith("THEMIS_")}
    words = [*map(str, arguments), "--json"]
    result = CliRunner().invoke(app, words, env={**cleared, **variables}, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"`themis {' '.join(words)}` failed: {result.stderr}")
    return json.loads(result.stdout)


@contextmanager
def started(*arguments: object, **variables: str) -> Iterator[subprocess.Popen[bytes]]:
    """In a process of its own, on the same code as this one, for the length of the block."""
    inherited = {name: v for name, v in os.environ.items() if not name.startswith("THEMIS_")}
    with subprocess.Popen(
        [sys.executable, "-m", "themis_client.cli", *map(str, arguments), "--json"],
        cwd=Path(themis_client.__file__).parent.parent,
        env=inherited | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


def first_line(process: subprocess.Popen[bytes]) -> Any:
    """What a command that keeps running prints once it is ready."""
    if not (process.stdout and (line := process.stdout.readline())):
        raise RuntimeError(f"{process.args!r} did not start.")
    return json.loads(line)
