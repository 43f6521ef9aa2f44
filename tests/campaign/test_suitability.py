"""Chains that are refused before any gas is spent, and tokens with unusual metadata."""

import pytest
from eth.vm import opcode_values
from eth.vm.forks import PragueVM
from eth.vm.opcode import as_opcode
from eth_abi import encode

from support.campaigns import USERS, orders, with_odd_token
from themis_client import Phase, Registry
from themis_client.contracts.token import TokenContract
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.errors import InputError
from themis_client.report.collect import collect_report

TOKEN = "0x" + "42" * 20


def number_plus(offset):
    return opcode_values.NUMBER, lambda vm: vm.stack_push_int(vm.state.block_number + offset)


@pytest.mark.parametrize(
    ("opcode", "behaviour", "cause"),
    [
        (*number_plus(10**7), "block.number 10,000,00.* as on Arbitrum"),
        (*number_plus(-3), "as on Arbitrum"),
        (opcode_values.BLOCKHASH, lambda vm: vm.stack_push_int(vm.stack_pop1_int()), "blockhash"),
    ],
    ids=["higher numbers", "lower numbers", "made-up hashes"],
)
def test_a_chain_whose_contracts_see_other_blocks_is_refused(monkeypatch, opcode, behaviour, cause):
    chain = DevelopmentChain.embedded()
    deployer = chain.new_account()
    chain.mine(4)
    Registry.check_chain(chain)
    opcodes = PragueVM.get_state_class().computation_class.opcodes
    monkeypatch.setitem(opcodes, opcode, as_opcode(behaviour, "CHANGED", 2))
    balance = chain.balance(deployer.address)
    with pytest.raises(InputError, match=cause):
        Registry.deploy(chain, deployer, [deployer.address])
    assert chain.balance(deployer.address) == balance


def answering(chain, answer):
    """A contract that gives this answer to every call, or with None reverts."""
    size = f"61{len(answer or b''):04x}"
    code = "5f5ffd" if answer is None else f"{size}600c5f39{size}5ff3{answer.hex()}"
    chain.rpc.request("anvil_setCode", TOKEN, "0x" + code)
    return TokenContract(chain, TOKEN)


@pytest.mark.parametrize(
    ("answer", "symbol"),
    [
        (encode(["string"], ["TEA"]), "TEA"),
        (encode(["bytes32"], [b"MKR"]), "MKR"),
        (encode(["bytes"], [b"\xffT\x1b\n"]), "T"),
        (b"\xff" * 64, ""),
        (b"", ""),
        (None, ""),
    ],
    ids=["string", "bytes32", "unprintable", "malformed", "empty fallback", "absent"],
)
def test_a_symbol_in_any_form(themis, answer, symbol):
    assert answering(themis.chains[0], answer).symbol() == symbol


@pytest.mark.parametrize(
    ("answer", "decimals"), [((6).to_bytes(32), 6), (b"\xff" * 32, 0), (b"", 0), (None, 0)]
)
def test_without_decimals_amounts_are_base_units(themis, answer, decimals):
    assert answering(themis.chains[0], answer).decimals() == decimals


def test_a_contract_that_is_no_token_is_refused(themis):
    with pytest.raises(InputError, match="no token at"):
        Registry.check_chain(themis.chains[0], themis.deployment.registries[0].address)


@pytest.mark.slow
def test_a_token_without_metadata_has_a_report(themis):
    sandbox, _ = with_odd_token(themis)
    run = sandbox.launch(orders(), USERS).advance_to(Phase.SETTLED)
    report = collect_report(run.listing, sandbox.deployment, list(run.advertisers.values()))
    assert (report.symbol, report.decimals) == ("tokens", 0)
