"""A whole campaign in real time, through the services, with every role in its own process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import key_of
from support.geth import geth

pytestmark = pytest.mark.geth
SCRIPT = Path(__file__).resolve().parents[2] / "scripts/local_network.py"


@pytest.fixture(params=["osaka", "bogota"])
def node(request, tmp_path):
    with geth(tmp_path, future_fork=request.param == "bogota") as running:
        yield running


def test_a_campaign_pays_everyone_and_passes_its_audit(node, tmp_path):
    founder, chain = node.new_account(), node.connect()
    before = chain.balance(founder.address)
    env = {name: value for name, value in os.environ.items() if not name.startswith("THEMIS_")}
    done = subprocess.run(
        [sys.executable, SCRIPT, "--rpc", node.url, "--slowdown", "2"],
        cwd=tmp_path,
        env=env | key_of(founder),
        capture_output=True,
        text=True,
    )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert "every amount is right" in done.stdout
    assert chain.balance(founder.address) < before
