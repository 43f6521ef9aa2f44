"""Checks that a chain's EVM behaves as Ethereum's where the contracts depend on it."""

from themis_client.chain.read.node import Node
from themis_client.chain.records import Call
from themis_client.chain.transport.rpc import RefusedError
from themis_client.errors import InputError, RevertError

# Creation code that returns two words: block.number, and blockhash(block.number - 1).
_BLOCK_PROBE = bytes.fromhex("435f52600143034060205260405ff3")


def _words(*values: int) -> bytes:
    return b"".join(value.to_bytes(32) for value in values)


# By address: the precompile's name, an input, and the right output. (1, 2) is the generator.
_PRECOMPILES = {
    5: ("modexp", _words(32, 32, 32, 2, 3, 5), _words(3)),
    6: ("ecAdd", _words(1, 2, 0, 0), _words(1, 2)),
    7: ("ecMul", _words(1, 2, 1), _words(1, 2)),
    8: ("ecPairing", _words(1, 2, 0, 0, 0, 0), _words(1)),
}


def require_suitable(node: Node) -> None:
    """Raises InputError if campaigns could not run on the chain. Costs no gas."""
    node.require_cancun()
    _require_own_blocks(node)
    for address, (name, data, expected) in _PRECOMPILES.items():
        try:
            works = node.simulate(Call(f"0x{address:040x}", data)) == expected
        except (RefusedError, RevertError):
            works = False
        if not works:
            raise InputError(
                f"Chain {node.chain_id} has no working {name} precompile, which the contracts "
                "need to verify proofs. Use a chain that has it."
            )


def _require_own_blocks(node: Node) -> None:
    """Clients ask the node for logs from block numbers that the contracts have stored."""
    head = node.block_number()
    output = node.simulate(Call(None, _BLOCK_PROBE), block=head)
    number, parent_hash = int.from_bytes(output[:32]), output[32:]
    if number not in (head, head + 1):  # Some nodes run a call as part of the next block.
        raise InputError(
            f"On chain {node.chain_id} a contract sees block.number {number:,} in the node's block "
            f"{head:,}, as on Arbitrum and its Orbit chains. Deposits and audits would fail there, "
            "because they find logs by that number. Use a chain on which the two are the same."
        )
    if number and parent_hash != node.block_hash(number - 1):
        raise InputError(
            f"On chain {node.chain_id} a contract's blockhash is not the hash of the node's block, "
            "as on some rollups. The pool's draw takes its seed from it, so the draw could be "
            "predicted and every audit would fail. Use a chain on which the two are the same."
        )
