"""Today's arithmetic against release 1's, in turns, and what a wallet's tables cost."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from bench.common import Row, Tables
from bench.contender import BATCH

_SCRIPTS = Path(__file__).resolve().parents[1]
_ROOT = _SCRIPTS.parent
# Release 1's curve library, which nothing else needs.
_LIBRARY, _LIBRARY_FOLDER = "zksnake==0.1.0", _ROOT / "build" / "release-1-library"
# Each task's title, the number that its time is divided by, and whether it takes seconds.
_TASKS = {
    "prove": ("Encrypt and prove", 1, False),
    "evaluate": ("Verify and evaluate", 1, False),
    "batch": (f"Verify, each of {BATCH}", BATCH, False),
    "tally": ("Add up 10,000 claims", 1, True),
    "key": ("Recover the key of a million", 1, True),
    "decrypt": ("First decryption at 2^32", 1, False),
}
_TABLES = """
import json, time, psutil
from themis_client.crypto import curve, dlog, generators
process = psutil.Process()
memory, start = process.memory_info().rss, time.process_time()
generators.commit_vector([1] * 512, 1)
dlog.discrete_logs([curve.G], 2**32 - 1)
print(json.dumps([time.process_time() - start, process.memory_info().rss - memory]))
"""


@contextmanager
def _contender(*path: Path) -> Iterator[Callable[[str], float]]:
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, path))}
    command = [sys.executable, "-P", str(_SCRIPTS / "bench" / "contender.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, text=True) as process:

        def run(task: str) -> float:
            assert process.stdin and process.stdout
            print(task, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield run


@contextmanager
def release_1() -> Iterator[list[Path]]:
    """The search path on which release 1 runs, from the git history."""
    commit = json.loads((_ROOT / "tests/releases/1/release.json").read_bytes())["commit"]
    archive = subprocess.check_output(["git", "archive", commit, "themis_client"], cwd=_ROOT)
    if not _LIBRARY_FOLDER.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "--target", str(_LIBRARY_FOLDER), _LIBRARY], check=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield [Path(folder), _LIBRARY_FOLDER]


def measure_race(repeats: int) -> Tables:
    rows: list[Row] = []
    with release_1() as path, _contender(*path) as old, _contender(_ROOT) as new:
        old("prove"), new("prove")  # Neither is still starting when the other is timed.
        for task, (title, parts, is_long) in _TASKS.items():
            turns = [(old(task), new(task)) for _ in range(3 if is_long else repeats)]
            before, now = (median(times) / parts for times in zip(*turns, strict=True))
            times = {"release 1 ms": round(before, 1), "now ms": round(now, 1)}
            rows.append({"task": title, **times, "ratio": round(before / now, 1)})
    seconds, memory = json.loads(subprocess.check_output([sys.executable, "-c", _TABLES]))
    tables = {"ms": round(1e3 * seconds), "MB": round(memory / 1e6, 1)}
    return {
        "CPU time at 256 slots, against release 1": rows,
        "A wallet's tables for 512 slots and a threshold of 2^32, with their first use": [tables],
    }
