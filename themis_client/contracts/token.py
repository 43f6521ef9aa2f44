"""A typed handle on an ERC-20 token."""

from themis_client.chain import abi
from themis_client.chain.connection import Chain
from themis_client.chain.contract import Contract
from themis_client.chain.records import Call
from themis_client.common.amounts import format_amount
from themis_client.errors import ChainError, DecodeError, RevertError

_MAX_DECIMALS = 255


class TokenContract(Contract):
    """The test token's ABI serves for any. Amounts are in base units."""

    def __init__(self, chain: Chain, address: str) -> None:
        super().__init__(chain, "TestToken", address)

    def decimals(self) -> int:
        """ERC-20 makes it optional. A token without it is counted in base units."""
        value = int.from_bytes(self._optional("decimals")[:32])
        return value if value <= _MAX_DECIMALS else 0

    def describe(self, amount: int) -> str:
        """An amount as a message gives it, such as "0.25 tokens"."""
        text = format_amount(amount, self.decimals())
        return f"{text} token{'s' * (text != '1')}"

    def symbol(self) -> str:
        """The token's short name, from a `string` or a `bytes32`. Empty if it has none."""
        answer = self._optional("symbol")
        try:
            (name,) = (answer,) if len(answer) == 32 else abi.decode([{"type": "bytes"}], answer)
        except DecodeError:
            return ""
        return "".join(filter(str.isprintable, name.decode(errors="ignore"))).strip()

    def is_erc20(self) -> bool:
        """Whether there is a contract that tells balances and allowances."""
        reads = ("balanceOf", self.address), ("allowance", self.address, self.address)
        return bool(self.chain.code(self.address)) and all(
            len(self._optional(*read)) >= 32 for read in reads
        )

    def balance_of(self, owner: str) -> int:
        """What the address holds."""
        return int(self.read("balanceOf", owner))

    def allowance(self, owner: str, spender: str) -> int:
        """What the spender may pull from the owner."""
        return int(self.read("allowance", owner, spender))

    def approve_call(self, spender: str, amount: int) -> Call:
        """Sets the sender's allowance for the spender."""
        return self.prepare("approve", spender, amount)

    def mint_call(self, recipient: str, amount: int) -> Call:
        """Only the test token takes it."""
        return self.prepare("mint", recipient, amount)

    def _optional(self, function: str, *args: str) -> bytes:
        """Empty if the token lacks the function: it reverts, or its fallback returns nothing."""
        try:
            answer = self.chain.simulate(self.prepare(function, *args))
        except RevertError:
            return b""
        if not answer and not self.chain.code(self.address):
            raise ChainError(f"There is no token at {self.address}. Check the address and chain.")
        return answer
