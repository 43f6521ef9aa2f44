"""A throwaway geth in development mode, with no peers, on free loopback ports."""

import json
import os
import re
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass

from eth_account import Account
from eth_account.signers.local import LocalAccount

from support.waiting import until
from themis_client.chain.connection import Chain

ETHER, GWEI = 10**18, 10**9
_ISOLATED = [
    *("--http", "--http.addr=127.0.0.1", "--http.port=0", "--http.api=eth"),
    *("--authrpc.addr=127.0.0.1", "--authrpc.port=0", "--ipcdisable"),
    *("--nodiscover", "--maxpeers=0", "--nat=none"),
]


@dataclass(frozen=True)
class Geth:
    url: str
    rich: LocalAccount

    def connect(self, **settings):
        return Chain.connect(self.url, **settings)

    def new_account(self):
        account = Account.create()
        self.connect().send_value(account.address, 100 * ETHER, self.rich)
        return account


@contextmanager
def geth(folder, *, period=1, base_fee=GWEI, least_tip=1, future_fork=True):
    """A block every `period` seconds or, with 0, for each transaction.

    Development mode adds the fork Bogota to Osaka, and with it the higher prices for state of
    EIP-8037 and EIP-8038. `future_fork=False` stops at Osaka.
    """
    assert "THEMIS_GETH" in os.environ, "Run `make test-geth`, or set THEMIS_GETH to geth's path."
    command, rich = [os.environ["THEMIS_GETH"], f"--datadir={folder / 'data'}"], Account.create()
    genesis = json.loads(
        subprocess.check_output([command[0], "--verbosity=1", "--dev", "dumpgenesis"])
    )
    if not future_fork:
        del genesis["config"]["bogotaTime"]
    genesis["alloc"][rich.address] = {"balance": hex(10**6 * ETHER)}
    genesis |= {"baseFeePerGas": hex(base_fee), "gasLimit": hex(2**25)}
    (folder / "genesis.json").write_text(json.dumps(genesis))
    subprocess.run([*command, "--verbosity=1", "init", folder / "genesis.json"], check=True)

    mining = [
        f"--dev.period={period}",
        f"--miner.gaslimit={2**25}",
        f"--miner.gasprice={least_tip}",
    ]
    log = folder / "geth.log"
    with log.open("w") as output:
        node = subprocess.Popen(
            [*command, "--dev", *mining, *_ISOLATED],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )

    def address():
        assert node.poll() is None, log.read_text()
        return re.search(r"HTTP server started +endpoint=(\S+) auth=false", log.read_text())

    try:
        yield Geth(f"http://{until(address)[1]}", rich)
    finally:
        node.kill()
        node.wait()
