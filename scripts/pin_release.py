"""Pin a release: run its code to save its states, public surface and artifacts' digests.

The tests in tests/releases hold today's code to every release that is pinned there.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from themis_client.dev.chains.anvil import find_anvil

SCRIPTS = Path(__file__).resolve().parent
RELEASES = SCRIPTS.parent / "tests" / "releases"
CRYPTO = Path("themis_client", "crypto")


def git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=SCRIPTS.parent, stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"`git {' '.join(arguments)}` failed.")
    return done.stdout


def copy_native_core(commit: str, checkout: Path) -> None:
    """The built one serves if its source is the same. Otherwise the release runs on py_ecc."""
    if not git("diff", "--name-only", commit, "--", "native/src"):
        for built in (SCRIPTS.parent / CRYPTO).glob("_native*.so"):
            shutil.copy(built, checkout / CRYPTO)


def pin(commit: str, target: Path) -> None:
    """Nothing is written to `target` unless all of it can be."""
    commit = (
        git("rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}").decode().strip()
    )
    with tempfile.TemporaryDirectory() as scratch:
        checkout, pinned = Path(scratch, "checkout"), Path(scratch, "pinned")
        checkout.mkdir()
        pinned.mkdir()
        subprocess.run(["tar", "-x"], input=git("archive", commit), cwd=checkout, check=True)
        copy_native_core(commit, checkout)
        env = {name: v for name, v in os.environ.items() if not name.startswith("THEMIS_")}
        env["PYTHONPATH"] = os.pathsep.join([str(checkout), str(SCRIPTS)])
        env["THEMIS_ANVIL"] = str(find_anvil())
        env["XDG_STATE_HOME"] = str(Path(scratch, "journals"))
        command = [sys.executable, "-m", "pinning.snapshot", str(pinned), commit]
        if subprocess.run(command, cwd=checkout, env=env).returncode:
            sys.exit(f"Commit {commit} could not be pinned.")
        shutil.copytree(pinned, target, copy_function=shutil.copyfile)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("number", type=int, help="the release's number, which names its folder")
    parser.add_argument("commit", help="the release's commit or tag")
    arguments = parser.parse_args()
    target = RELEASES / str(arguments.number)
    if target.exists():
        sys.exit(f"Release {arguments.number} is pinned already, and a pin never changes.")
    pin(arguments.commit, target)


if __name__ == "__main__":
    main()
