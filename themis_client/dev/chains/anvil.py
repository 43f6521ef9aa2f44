"""A throwaway Anvil node on a free loopback port."""

import collections
import contextlib
import os
import re
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from themis_client.common.proxies import own_servers
from themis_client.errors import ChainError

_START_SECONDS = 60
# Ends the node when this process dies without cleaning up, which closes the watchdog's input.
_WATCHDOG = (
    "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.stdin.read(); os.kill(int(sys.argv[1]), signal.SIGTERM)"
)


@dataclass(frozen=True)
class AnvilNode:
    """A running Anvil process."""

    url: str
    pid: int


def find_anvil() -> Path:
    """THEMIS_ANVIL, else the nearest node_modules, else PATH. Never npm's wrapper script."""
    if chosen := os.environ.get("THEMIS_ANVIL"):
        candidates = [shutil.which(chosen)]
    else:
        folders = [Path.cwd(), *Path.cwd().parents, Path(__file__).resolve().parents[3]]
        wrappers = [folder / "node_modules/@foundry-rs/anvil/bin.mjs" for folder in folders]
        candidates = [*(str(path) for path in wrappers if path.exists()), shutil.which("anvil")]
    for candidate in filter(None, candidates):
        path = Path(candidate).resolve()
        if path.suffix != ".mjs":
            return path
        for folder in (path.parent.parent, path.parent / "node_modules/@foundry-rs"):
            for binary in folder.glob("anvil-*/bin/anvil*"):
                return binary
    raise ChainError(
        "Anvil was not found. Run `make setup`, put it on PATH, or set THEMIS_ANVIL to its path."
    )


@contextlib.contextmanager
def anvil(
    block_time: float | None = None, chain_id: int | None = None, extra_args: Sequence[str] = ()
) -> Iterator[AnvilNode]:
    """Run Anvil for the length of the block. Without `block_time` it mines each transaction."""
    command = [str(find_anvil()), "--host", "127.0.0.1", "--port", "0", "--enable-tx-gas-limit"]
    if block_time is not None:
        command += ["--block-time", str(block_time)]
    if chain_id is not None:
        command += ["--chain-id", str(chain_id)]
    with contextlib.ExitStack() as stack:
        try:
            node = subprocess.Popen(
                [*command, *extra_args],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise ChainError(f"Anvil did not start: {error.strerror}.") from None
        stack.callback(_end, node)
        watchdog = subprocess.Popen(
            [sys.executable, "-IS", "-c", _WATCHDOG, str(node.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        stack.enter_context(watchdog)
        stack.callback(_end, watchdog)
        url = _await_url(node)
        own_servers.add(host := url.removeprefix("http://"))
        stack.callback(own_servers.discard, host)
        yield AnvilNode(url, node.pid)


def _await_url(node: subprocess.Popen[bytes]) -> str:
    settled = threading.Event()
    urls: list[str] = []
    last_lines: collections.deque[bytes] = collections.deque(maxlen=5)

    def drain() -> None:  # Runs as long as the node does, which blocks on a full pipe.
        assert node.stdout is not None
        with node.stdout as lines:
            for line in lines:
                last_lines.append(line)
                if not urls and (found := re.search(rb"Listening on (127\.0\.0\.1:\d+)", line)):
                    urls.append("http://" + found[1].decode())
                    settled.set()
        settled.set()

    threading.Thread(target=drain, daemon=True).start()
    settled.wait(_START_SECONDS)
    if not urls:
        output = " ".join(b" ".join(last_lines).decode(errors="replace").split())
        raise ChainError(f"Anvil did not start: {output or 'it printed no address'}")
    return urls[0]


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
