"""A fingerprint of a compiled contract."""

import hashlib
import json

from themis_client.chain.artifact import Artifact


def digest(artifact: Artifact) -> str:
    code = artifact.bytecode.hex(), artifact.deployed_bytecode.hex()
    parts = [artifact.abi, *code, artifact.immutable_references]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
