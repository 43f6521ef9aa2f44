"""Run a campaign in real time, with every role in its own process and directory.

With --periods, a programme runs that many, with nobody at the keyboard. One advertiser stops
paying after the first, and each role is killed and started again once.

The roles share the chain, HTTP, and the files that they would send one another. Nothing moves the
chain's clock. Exits 0 if every amount is right and every campaign passes its audit.

It starts Anvil, unless --rpc names a test network that makes a block every second or so. There the
key in THEMIS_PRIVATE_KEY deploys, and gives up to 9 ether of gas money to throwaway keys.
"""

import argparse
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from network import campaign, periods
from network.parties import Party, say
from themis_client.cli.shared.credentials import PRIVATE_KEY
from themis_client.common.environment import find_secret
from themis_client.dev.chains.anvil import anvil


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--slowdown", type=float, default=1, help="stretch the windows, for a slow machine"
    )
    parser.add_argument("--rpc", metavar="URL", help="a node to use in place of a new Anvil")
    parser.add_argument("--periods", type=int, metavar="N", help="of a programme; at least 2")
    options = parser.parse_args()
    if options.periods is not None and not 2 <= options.periods <= 100:
        parser.error("--periods is from 2 to 100; leave it out for one campaign")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="themis-network-")))
        rpc = options.rpc or stack.enter_context(anvil(block_time=0.5)).url
        names = (
            "founder",
            "validator",
            "issuer",
            *(periods if options.periods else campaign).PARTIES,
        )
        parties = {name: Party(name, root, stack) for name in names}
        # Without a key, the founder's commands use the development key.
        parties["founder"].env[PRIVATE_KEY] = (options.rpc and find_secret(PRIVATE_KEY)) or ""
        try:
            if options.periods:
                periods.play(rpc, parties, options.slowdown, options.periods)
            else:
                campaign.play(rpc, parties, options.slowdown)
        except BaseException:
            for log in sorted(root.glob("*/log")):
                print(f"--- {log.parent.name}\n{log.read_text()}", file=sys.stderr)
            raise
    say("every amount is right")


if __name__ == "__main__":
    main()
