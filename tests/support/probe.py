"""The contract that the chain layer's tests talk to."""

from pathlib import Path

from themis_client.chain.artifact import Artifact

PROBE = Artifact.from_path(Path(__file__).parents[1] / "artifacts" / "ChainProbe.json")
LIMIT = 1_000_000


def deploy_probe(chain):
    """A fresh account, and a probe that it owns."""
    account = chain.new_account()
    return account, chain.deploy(PROBE, LIMIT, sender=account)
