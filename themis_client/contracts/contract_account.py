"""Asking an account that is a contract about signatures, by ERC-1271."""

from themis_client.chain.abi import Entry
from themis_client.chain.connection import Chain
from themis_client.chain.records import Call
from themis_client.chain.reverts import SilentRevertError
from themis_client.errors import RevertError

_IS_VALID_SIGNATURE = Entry(
    {
        "type": "function",
        "name": "isValidSignature",
        "inputs": [{"type": "bytes32"}, {"type": "bytes"}],
    }
)
_SELECTOR = _IS_VALID_SIGNATURE.selector
# An account that has an EIP-7702 delegate still has a key to sign with.
_DELEGATION = bytes.fromhex("ef0100")


def approves(
    chain: Chain, account: str, digest: bytes, signature: bytes, *, caller: str, block: int
) -> bool:
    """Whether the account told `caller` in that block that the signature is valid."""
    try:
        return (
            chain.simulate(_ask(account, digest, signature), caller, block=block)[:4] == _SELECTOR
        )
    except RevertError:
        return False


def seems_unable_to_sign(chain: Chain, account: str) -> bool:
    """Whether it is a contract with no sign of ERC-1271. A proxy's silence is not a proof."""
    code = chain.code(account)
    if not code or code.startswith(_DELEGATION) or _SELECTOR in code:
        return False
    try:
        return len(chain.simulate(_ask(account, bytes(32), bytes(65)))) < 32
    except RevertError as error:
        return isinstance(error, SilentRevertError)


def _ask(account: str, digest: bytes, signature: bytes) -> Call:
    return Call(account, _SELECTOR + _IS_VALID_SIGNATURE.encode((digest, signature)))
