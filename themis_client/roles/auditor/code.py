"""Checks that the campaign runs released contracts, on the terms that it states."""

from themis_client.chain.abi import Json, checksum, created_address
from themis_client.chain.contract import Contract
from themis_client.chain.read.logs import missing_logs
from themis_client.chain.transport.rpc import to_bytes, to_int
from themis_client.contracts.generations import artifact_of
from themis_client.contracts.generators import GeneratorsContract
from themis_client.crypto.encoding import pack
from themis_client.crypto.generators import J, slot_bases
from themis_client.errors import UntrustedError
from themis_client.planning.limits import MAX_SLOTS
from themis_client.roles.auditor.record import History, MismatchError, expect

# EIP-1167: the code of a clone, before and after its implementation's address.
CLONE_HEAD = bytes.fromhex("363d3d373d3d3d363d73")
CLONE_TAIL = bytes.fromhex("5af43d82803e903d91602b57fd5bf3")
_VERIFIERS = {"PRICE_VERIFIER": "PriceVerifier", "FOLD_VERIFIER": "FoldVerifier"}


def check_code(record: History) -> str:
    c = record.campaign
    chain, generation = c.chain, c.registry.generation

    def released(name: str, address: str) -> Contract:
        return chain.contract(artifact_of(name, generation), address)

    registry = released("Registry", c.registry.address)
    code = _immutables(registry)
    clones = {"Policy": c.policy, "Fund": c.fund, "Pool": c.pool, "Vault": c.vault.contract}
    for name, clone in clones.items():
        implementation = code[f"{name.upper()}_CODE"][12:]
        expected = CLONE_HEAD + implementation + CLONE_TAIL
        expect(chain.code(clone.address) == expected, f"{name} is not the registry's clone")
        helpers = _immutables(released(name, _address(implementation)))
        generators = artifact_of("Generators", generation), _address(helpers["GENERATORS"])
        _check_generators(GeneratorsContract(chain, *generators))
        for helper in helpers.keys() & _VERIFIERS.keys():
            _immutables(released(_VERIFIERS[helper], _address(helpers[helper])))
    _immutables(released("BlockHashOracle", c.registry.default_oracle))
    expect(c.fund.vault() == c.vault.address, "the fund does not use the token's vault")

    # Other creation code could leave the same runtime code with doctored storage.
    block = c.registry.deployed_at
    transaction = _creation(record, registry, block)
    if transaction is not None and transaction["to"]:
        record.gaps.append("a factory created the registry, which hides its creation code")
    elif transaction is not None:
        genuine = to_bytes(transaction["input"]).startswith(registry.artifact.bytecode)
        expect(genuine, "the registry was created by other code than the released one")
    return f"generation {generation} of the contracts, under registry {registry.address}"


def check_terms(record: History) -> str:
    c = record.campaign
    is_bound = c.folds or c.parameters == c.terms_hash
    expect(is_bound, "the terms are not those that the proofs are bound to")
    for index, booking in enumerate(c.bookings):
        a = c.account(index)
        same = (a.advertiser, a.budget, a.fee) == (booking.account, booking.budget, booking.fee)
        expect(same, f"the fund's account {index} differs from its booking")
    kind = "sealed" if c.terms.sealed else "open"
    return f"{kind} policy, {c.slots} slots, {len(c.bookings)} advertisers" + ", folding" * c.folds


def _creation(record: History, registry: Contract, block: int) -> Json | None:
    """Other creation code could leave the log out, so the block is asked when there is none."""
    for event in record.events(registry, "RegistryDeployed", from_block=block, to_block=block):
        return record.transaction(event)
    found = record.campaign.chain.rpc.request("eth_getBlockByNumber", hex(block), True)
    for transaction in found["transactions"] if found else ():
        creator = transaction["from"], to_int(transaction["nonce"])
        if not transaction["to"] and created_address(*creator) == registry.address:
            return dict(transaction)
    raise missing_logs("the registry's creation")


def _immutables(contract: Contract) -> dict[str, bytes]:
    try:
        return contract.verify_code()
    except UntrustedError:
        name = contract.artifact.name
        raise MismatchError(f"{contract.address} does not hold the released {name}") from None


def _check_generators(generators: GeneratorsContract) -> None:
    _immutables(generators)
    stored = generators.packed(MAX_SLOTS)
    expect(stored == pack(J, slot_bases(MAX_SLOTS)), "the generators are not the derived ones")


def _address(word: bytes) -> str:
    return checksum("0x" + word[-20:].hex())
