"""A typed handle on an ERC-20 token."""

from themis_client.chain.connection import Chain
from themis_client.chain.contract import Contract
from themis_client.chain.records import Call
from themis_client.common.amounts import format_amount
from themis_client.errors import RevertError


class TokenContract(Contract):
    """The test token's ABI serves for any. Amounts are in base units."""

    def __init__(self, chain: Chain, address: str) -> None:
        super().__init__(chain, "TestToken", address)

    def decimals(self) -> int:
        """ERC-20 makes it optional. A token without it is counted in base units."""
        try:
            return int(self.read("decimals"))
        except RevertError:
            return 0

    def describe(self, amount: int) -> str:
        """An amount as a message gives it, such as "0.25 tokens"."""
        text = format_amount(amount, self.decimals())
        return f"{text} token{'s' * (text != '1')}"

    def symbol(self) -> str:
        """The token's short name."""
        return str(self.read("symbol"))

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
