"""A `themis devnet` in a process of its own, and a reader's terminal beside it."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def start_devnet(processes, *arguments, **env):
    process = processes.themis("devnet", *arguments, **env)
    line = process.stdout.readline()
    assert line, processes.log.read_text()
    return process, json.loads(line)


def variables_of(devnet):
    lines = Path(devnet["environment"]).read_text().splitlines()
    return dict(shlex.split(line)[1].split("=", 1) for line in lines)


def samples(page):
    """Each fenced block, as its language and its text."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text("utf-8"), re.M | re.S)


def in_a_shell(script, folder):
    env = {name: value for name, value in os.environ.items() if not name.startswith("THEMIS_")}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    done = subprocess.run(
        ["sh", "-e", "-c", script], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
