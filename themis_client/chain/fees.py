"""Fee fields for chains with a base fee, without one, and with free gas."""

from themis_client.chain.abi import Json
from themis_client.chain.rpc import RefusedError, Rpc, to_int

Fees = dict[str, int]


def current_fees(rpc: Rpc, head: Json) -> Fees:
    base_fee = to_int(head.get("baseFeePerGas") or 0)
    if not base_fee:
        return {"gasPrice": to_int(rpc.request("eth_gasPrice"))}
    try:
        tip = to_int(rpc.request("eth_maxPriorityFeePerGas"))
    except RefusedError:
        tip = max(to_int(rpc.request("eth_gasPrice")) - base_fee, 0)
    return {"maxFeePerGas": 2 * base_fee + tip, "maxPriorityFeePerGas": tip}


def raised_fees(old: Fees, current: Fees) -> Fees:
    """Enough to replace a pooled transaction (nodes ask for 10% more). Free gas stays free."""
    if not any([*old.values(), *current.values()]):
        return old
    return {name: max(fee + fee // 8 + 1, current.get(name, 0)) for name, fee in old.items()}
