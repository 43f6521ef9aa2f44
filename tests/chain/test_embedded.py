"""The tuned embedded chain gives the outputs and the gas of py-evm as it ships."""

import random
import subprocess
import sys

import pytest

from support.probe import deploy_probe
from themis_client.chain.records import Call
from themis_client.crypto.curve import FIELD_PRIME, G2, ORDER, G
from themis_client.devnet.blocks import EmbeddedBlocks
from themis_client.devnet.development import DevelopmentChain

EDGES = [0, 0, 1, 2, 31, 32, 64, 255, 256, 2**255 - 1, 2**255, 2**256 - 1]
PURE = [
    *range(0x01, 0x0C),
    *range(0x10, 0x1E),
    0x35,
    0x36,
    0x30,
    0x33,
    0x38,
    0x50,
    0x58,
    0x59,
    0x5A,
]


@pytest.fixture(scope="module")
def chains():
    return EmbeddedBlocks(1, stock_precompiles=False), EmbeddedBlocks(1, stock_precompiles=True)


def outcomes(chains, code, data=b"", gas=100_000):
    results = []
    for chain in chains:
        vm = chain.next_vm()
        address = b"\x11" * 20
        vm.state.set_code(address, code)
        run = vm.execute_bytecode(bytes(20), 0, gas, address, bytes(20), 0, data, code)
        results.append((run.is_success, run.get_gas_used(), bytes(run.output)))
    return results


def push(value):
    size = (value.bit_length() + 7) // 8
    return bytes([0x5F + size]) + value.to_bytes(size)


def random_program(rng):
    def word():
        return push(rng.choice([*EDGES, rng.getrandbits(256)]))

    code = b"".join(word() for _ in range(rng.choice([3, 20, 20, 20])))
    for _ in range(40):
        kind = rng.randrange(8)
        if kind < 4:
            code += b"".join(word() for _ in range(rng.randrange(4))) + bytes([rng.choice(PURE)])
        elif kind < 6:
            code += bytes([rng.randrange(0x80, 0xA0)])
        elif kind == 6:
            opcode = rng.choice([0x20, 0x51, 0x52, 0x53])
            code += push(rng.randrange(70)) + push(rng.randrange(100)) + bytes([opcode])
        else:  # Jumps over two bytes; now and then into a push's data.
            target = len(code) + (5 if rng.random() < 0.03 else 6)
            code += (
                b"\x61" + target.to_bytes(2) + bytes([rng.choice([0x56, 0x57])]) + b"\x60\x5b\x5b"
            )
    dump = b"".join(push(192 + 32 * slot) + b"\x52" for slot in range(16))
    return code + dump + b"\x59\x5f\xf3"


def test_random_programs(chains):
    rng, successes = random.Random(7), 0
    for _ in range(400):
        code, data = random_program(rng), rng.randbytes(50)
        fast, stock = outcomes(chains, code, data)
        assert fast == stock, code.hex()
        if stock[0]:
            successes += 1
            for gas in (stock[1], stock[1] - 1):
                fast, stock = outcomes(chains, code, data, gas)
                assert fast == stock, code.hex()
    assert 100 < successes < 400


@pytest.mark.parametrize(
    ("code", "succeeds"),
    [
        (b"", True),
        (b"\x7f\x01", True),
        (b"\x5f" * 1024, True),
        (b"\x5f" * 1025 + b"\x50", False),
        (b"\x5f" * 1024 + b"\x80", False),
        (b"\x5b\x5f\x56", False),
        (b"\x60\xff\x56", False),
        (b"\x5f\x90", False),
        (b"\x51", False),
        (b"\x0c", False),
    ],
    ids=lambda value: value[-3:].hex() if isinstance(value, bytes) else None,
)
def test_edge_programs(chains, code, succeeds):
    fast, stock = outcomes(chains, code)
    assert fast == stock
    assert fast[0] == succeeds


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
        "import sys, themis_client.devnet.development\n"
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
