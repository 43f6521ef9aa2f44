"""A typed handle on a chain's `Generators`."""

from themis_client.chain.contract import Contract
from themis_client.crypto.encoding import pack


class GeneratorsContract(Contract):
    """The contract that holds the curve's generators."""

    def packed(self, slots: int) -> bytes:
        """J, and then H_0 up to that many."""
        return pack(self.read("blindingBase"), self.read("slotBases", 0, slots))
