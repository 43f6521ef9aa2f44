"""The generations of the contracts, and telling which one some deployed code is of.

The handles use the newest ABI, which has every function and event of the older ones.
"""

import functools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from themis_client.chain.artifact import Artifact
from themis_client.chain.read.node import Node
from themis_client.errors import UntrustedError

# The last is what `contracts/` compiles to. The others are released, so they never change.
GENERATIONS = (1, 2)


def artifact_folder(generation: int) -> Path:
    return Path(__file__).parent / "artifacts" / str(generation)


@functools.cache
def artifact_of(name: str, generation: int) -> Artifact:
    return Artifact.from_path(artifact_folder(generation) / f"{name}.json")


def generations_at(
    chain: Node, name: str, address: str, among: Sequence[int] = GENERATIONS
) -> list[int]:
    """Those whose contract of that name is at the address. Raises UntrustedError if none is."""
    code, found = chain.code(address), []
    for generation in among:
        with suppress(UntrustedError):
            artifact_of(name, generation).match_code(code)
            found.append(generation)
    if not found:
        raise UntrustedError(
            f"The code at {address} is not a released {name}. Check the address and the chain, "
            "or upgrade themis-client."
        )
    return found
