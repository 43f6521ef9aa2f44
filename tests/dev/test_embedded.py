"""The embedded chain's own precompiles give the outputs and the gas of py-evm's."""

import subprocess
import sys

from support.probe import deploy_probe
from themis_client.chain.records import Call
from themis_client.crypto.curve import FIELD_PRIME, G2, ORDER, G
from themis_client.dev.chains.development import DevelopmentChain


def push(value):
    size = (value.bit_length() + 7) // 8
    return bytes([0x5F + size]) + value.to_bytes(size)


def test_precompiles_match_the_stock_ones():
    point, off_curve = (G * 7).to_bytes(), (1).to_bytes(32) + (3).to_bytes(32)
    unreduced = (1 + FIELD_PRIME).to_bytes(32) + (2).to_bytes(32)
    cases = [
        *((6, data) for data in (b"", point, point * 2, point * 3, point + off_curve, unreduced)),
        *((7, point + scalar.to_bytes(32)) for scalar in (0, 5, ORDER, 2**256 - 1)),
        *((7, data) for data in (point + b"\x01", off_curve + bytes(32))),
        *((8, data) for data in (b"", point, point + bytes(128), point + G2.to_bytes()[::-1])),
        (8, point + G2.to_bytes()),
        (8, point + G2.to_bytes() + (-G).to_bytes() + (G2 * 7).to_bytes()),
    ]
    results = []
    for stock in (False, True):
        chain = DevelopmentChain.embedded(stock_precompiles=stock)
        account, probe = deploy_probe(chain)
        calls = [("forward", f"0x{address:040x}", data) for address, data in cases]
        answers = [probe.read(*call) for call in calls]
        gas = [chain.estimate(probe.prepare(*call), account.address) for call in calls[:-1]]
        results.append((answers, gas))
    assert results[0] == results[1]
    assert results[0][0][-1] == (True, (1).to_bytes(32))
    assert {success for success, _ in results[0][0]} == {True, False}


def test_importing_the_chain_layer_loads_no_node():
    script = (
        "import sys, themis_client.dev.chains.development\n"
        "print([name for name in ('web3', 'eth', 'eth_tester') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_block_hashes_are_right_after_a_set_balance_and_a_revert():
    chain = DevelopmentChain.embedded()
    chain.mine(2)
    snapshot = chain.snapshot()
    chain.mine(3)
    chain.revert(snapshot)
    chain.new_account()
    chain.mine(3)
    for number in range(chain.block_number()):
        # Returns a zero byte, since new code may not start with 0xEF, and then the hash.
        init_code = push(number) + b"\x40\x60\x01\x52\x60\x21\x5f\xf3"
        assert chain.simulate(Call(None, init_code))[1:] == chain.block_hash(number)
