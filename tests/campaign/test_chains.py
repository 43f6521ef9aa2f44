"""The rest of this folder runs on Anvil. Here a whole campaign runs on py-evm."""

import pytest
from web3 import EthereumTesterProvider, Web3

from support.campaigns import UNIT, UNITS, USERS, assert_audit_passes, orders
from themis_client import Phase
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.sandbox import Sandbox

CHAINS = {
    "embedded": DevelopmentChain.embedded,
    "eth-tester with stock precompiles": lambda: DevelopmentChain(Web3(EthereumTesterProvider())),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "embedded" else pytest.mark.slow) for n in CHAINS]
)
def test_a_whole_campaign_and_a_withdrawal(name, monkeypatch):
    chain = CHAINS[name]()
    # eth-tester's estimate runs each call a dozen times.
    monkeypatch.setattr(chain, "estimate", lambda call, sender: 12_000_000)
    sandbox = Sandbox.deploy(chain)
    s = sandbox.launch(orders(), {user: USERS[user] for user in ("u1", "u2")})
    s.advance_to(Phase.SETTLED)
    assert s.campaign.counts() == (12, 1, 9)
    recipient = "0x" + "42" * 20
    s.wallets["u2"].withdraw(recipient, 100 * UNIT, sandbox.relayer)
    assert sandbox.token_balance(recipient) == 100 * UNIT
    assert s.wallets["u2"].balance() == (UNITS["u2"] - 100) * UNIT
    if name == "embedded":  # Reading logs from eth-tester is too slow.
        assert_audit_passes(s.campaign)
