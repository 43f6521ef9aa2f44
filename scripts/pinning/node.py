"""An Anvil node whose clock counts blocks, and its state as a file."""

import gzip
import json
import lzma
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from web3.types import RPCEndpoint

from pinning.clock import GENESIS
from themis_client.chain.anvil import anvil
from themis_client.chain.development import DevelopmentChain


@contextmanager
def running_node(saved: Path | None = None) -> Iterator[tuple[str, DevelopmentChain]]:
    """A new chain, or a saved one. Each block is one second after the one before it."""
    with tempfile.TemporaryDirectory() as folder:
        arguments, now = ["--timestamp", str(GENESIS)], GENESIS
        if saved:
            state, path = lzma.decompress(saved.read_bytes()), Path(folder, "state.json")
            path.write_bytes(state)
            arguments += ["--load-state", str(path)]
            now = int(json.loads(state)["block"]["timestamp"], 16)
        with anvil(extra_args=arguments) as node:
            chain = DevelopmentChain.connect(node.url)
            _request(chain, "anvil_setBlockTimestampInterval", 1)
            chain.advance_to(now + 1)
            yield node.url, chain


def save_chain(chain: DevelopmentChain, path: Path) -> None:
    """The head's state, and all blocks, transactions and receipts. Call traces are left out."""
    state = json.loads(gzip.decompress(bytes.fromhex(_request(chain, "anvil_dumpState")[2:])))
    for transaction in state["transactions"]:
        transaction["info"]["traces"] = []
    path.write_bytes(lzma.compress(json.dumps(state, separators=(",", ":")).encode()))


def _request(chain: DevelopmentChain, method: str, *parameters: object) -> str:
    return str(chain.web3.manager.request_blocking(RPCEndpoint(method), list(parameters)))
