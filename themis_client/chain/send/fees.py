"""What to offer for gas: on chains with a base fee, without one, and with free gas."""

import secrets
from contextlib import suppress
from dataclasses import dataclass

from themis_client.chain.abi import Json
from themis_client.chain.transport.rpc import RefusedError, Rpc, to_int

# The fee fields of a transaction.
Fees = dict[str, int]

# geth and Besu refuse a transaction whose gas limit times its highest price is above this.
USUAL_FEE_CAP = 10**18


@dataclass(frozen=True)
class GasMarket:
    """The chain's gas prices at one block.

    `price` is what a unit of gas costs now. Without a base fee, offers are of the old type.
    """

    base_fee: int
    price: int

    @classmethod
    def read(cls, rpc: Rpc, head: Json) -> "GasMarket":
        """A node may suggest a tip that its own validators ignore, so its gas price counts too."""
        base_fee, tip = to_int(head.get("baseFeePerGas") or 0), 0
        if base_fee:
            with suppress(RefusedError):
                tip = to_int(rpc.request("eth_maxPriorityFeePerGas", attempts=1, optional=True))
        return cls(base_fee, max(base_fee + tip, to_int(rpc.request("eth_gasPrice"))))

    def offers(self, gas: int) -> list[Fees]:
        """With room for the base fee to double, to rise for one block, and not to rise at all.

        The few random wei, which are never paid, keep two senders' equal calls apart.
        """
        ceilings = [self.price + self.base_fee + secrets.randbelow(1_024)]
        if gas * self.price <= USUAL_FEE_CAP:
            ceilings[0] = min(ceilings[0], USUAL_FEE_CAP // gas)
        ceilings += [min(self.price + self.base_fee // 8, ceilings[0]), self.price]
        return [self._fees(ceiling, self.price - self.base_fee) for ceiling in ceilings]

    def eviction(self) -> Fees:
        """Enough to replace any transaction that is priced out, and too little for most others."""
        return self._fees(_raised(self.price), _raised(self.price))

    def outbids(self, fees: Fees) -> bool:
        return highest_price(fees) < self.price

    def _fees(self, ceiling: int, tip: int) -> Fees:
        if not self.base_fee:
            return {"gasPrice": max(tip, self.price)}
        return {"maxFeePerGas": ceiling, "maxPriorityFeePerGas": tip}


def highest_price(fees: Fees) -> int:
    return max(fees.values())


def replacing(old: Fees, wanted: Fees) -> Fees:
    """`wanted`, raised so that a pool takes it in place of `old`. Free gas stays free."""
    if not highest_price(old) and not highest_price(wanted):
        return old
    return {
        name: max(fee, _raised(old.get(name, highest_price(old)))) for name, fee in wanted.items()
    }


def serves_for(signed: Fees, wanted: Fees) -> bool:
    """Whether fees that are already signed are at most a sixteenth above those wanted."""
    return signed.keys() == wanted.keys() and all(
        fee <= signed[name] <= fee + fee // 16 for name, fee in wanted.items()
    )


def _raised(fee: int) -> int:
    """Pools ask for a tenth more."""
    return fee and fee + fee // 8 + 1
