import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from support.waiting import until

SCRIPT = Path(__file__).resolve().parents[2] / "scripts/local_network.py"


def has_processes(folder):
    for link in Path("/proc").glob("[0-9]*/cwd"):
        with suppress(OSError):
            if link.readlink().is_relative_to(folder):
                return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("options", [["--periods", "3"], []], ids=["three periods", "one campaign"])
def test_every_role_in_its_own_process(tmp_path, options):
    env = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, SCRIPT, *options], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "every amount is right" in done.stdout
    assert list(tmp_path.iterdir()) == []
    until(lambda: not has_processes(tmp_path))
