"""An in-process development node: a web3 provider that speaks JSON-RPC as real nodes do."""

from collections.abc import Callable
from typing import Any

from eth.exceptions import OutOfGas, Revert, VMError
from eth_utils import ValidationError
from rlp.exceptions import RLPException
from web3.providers import BaseProvider

from themis_client.chain.abi import Json
from themis_client.chain.read.logs import matches
from themis_client.chain.records import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, calldata_floor
from themis_client.chain.transport.rpc import to_bytes, to_int
from themis_client.common import forks
from themis_client.dev.chains.blocks import EmbeddedBlocks, MinedBlock

DEFAULT_CHAIN_ID = 1337
_TIP = 1
_CALL_GAS = 30_000_000


def _hex(value: Any) -> Any:
    if isinstance(value, bytes):
        return "0x" + value.hex()
    return hex(value) if type(value) is int else value


def _reply(**fields: Any) -> Json:
    return {name: _hex(value) for name, value in fields.items()}


def _depth(computation: Any) -> int:
    return max((1 + _depth(child) for child in computation.children), default=0)


class EmbeddedProvider(BaseProvider):
    """Mines each transaction at once. Blocks follow the wall clock, at least a second apart."""

    is_local = True

    _lock = forks.lock()

    def __init__(self, *, stock_precompiles: bool = False, chain_id: int | None = None) -> None:
        super().__init__()
        blocks = self._blocks = EmbeddedBlocks(chain_id or DEFAULT_CHAIN_ID, stock_precompiles)
        self._methods: dict[str, Callable[..., Any]] = {
            "web3_clientVersion": lambda: "themis-embedded",
            "net_version": lambda: str(blocks.chain_id),
            "eth_accounts": list,
            "eth_chainId": lambda: blocks.chain_id,
            "eth_blockNumber": lambda: len(blocks.mined) - 1,
            "eth_gasPrice": lambda: blocks.mined[-1].header.base_fee_per_gas + _TIP,
            "eth_maxPriorityFeePerGas": lambda: _TIP,
            "eth_getBalance": lambda who, at: self._state(at).get_balance(to_bytes(who)),
            "eth_getCode": lambda who, at: self._state(at).get_code(to_bytes(who)),
            "eth_getTransactionCount": lambda who, at: self._state(at).get_nonce(to_bytes(who)),
            "eth_getStorageAt": self._storage,
            "eth_getBlockByNumber": self._header,
            "eth_getTransactionByHash": self._transaction,
            "eth_getTransactionReceipt": self._receipt,
            "eth_getLogs": self._logs,
            "eth_call": self._call,
            "eth_estimateGas": self._estimate,
            "eth_sendRawTransaction": self._send,
            "evm_mine": lambda time=None: blocks.mine(None if time is None else to_int(time)),
            "evm_snapshot": blocks.snapshot,
            "evm_revert": lambda snapshot: blocks.revert(to_int(snapshot)),
            "hardhat_setBalance": lambda who, wei: blocks.set_balance(to_bytes(who), to_int(wei)),
        }

    def is_connected(self, show_traceback: bool = False) -> bool:
        return True

    def make_request(self, method: Any, params: Any) -> Any:
        outcome: Json
        try:
            if method not in self._methods:
                outcome = {"error": {"code": -32601, "message": "method not found"}}
            else:
                with self._lock:
                    outcome = {"result": _hex(self._methods[method](*params))}
        except Revert as error:
            data = _hex(bytes(error.args[0]) if error.args else b"")
            outcome = {"error": {"code": 3, "message": "execution reverted", "data": data}}
        except VMError as error:
            cause = "out of gas" if isinstance(error, OutOfGas) else type(error).__name__
            outcome = {"error": {"code": -32000, "message": f"EVM error: {cause}"}}
        except (RLPException, ValidationError) as error:
            outcome = {"error": {"code": -32000, "message": str(error)}}
        return {"jsonrpc": "2.0", "id": 0, **outcome}

    def _number(self, tag: str | int) -> int:
        if tag in ("latest", "pending", "safe", "finalized"):
            return len(self._blocks.mined) - 1
        return 0 if tag == "earliest" else to_int(tag)

    def _vm(self, tag: str | int) -> Any:
        number = self._number(tag)
        if not 0 <= number < len(self._blocks.mined):
            raise ValidationError("header not found")
        return self._blocks.vm_at(self._blocks.mined[number])

    def _state(self, tag: str | int) -> Any:
        return self._vm(tag).state

    def _storage(self, address: str, slot: str, tag: str) -> Any:
        return self._state(tag).get_storage(to_bytes(address), to_int(slot)).to_bytes(32)

    def _run(self, request: Json, tag: str, gas: int) -> Any:
        computation, intrinsic_gas = self._blocks.run(
            self._blocks.next_vm() if tag == "pending" else self._vm(tag),
            to_bytes(request.get("from") or bytes(20)),
            to_bytes(request.get("to") or b""),
            to_bytes(request.get("data") or request.get("input") or b""),
            to_int(request.get("value", 0)),
            min(to_int(request.get("gas", gas)), gas),
        )
        if computation.is_error:
            raise computation.error
        return computation, intrinsic_gas

    def _call(self, request: Json, tag: str = "latest") -> bytes:
        return bytes(self._run(request, tag, _CALL_GAS)[0].output)

    def _estimate(self, request: Json, tag: str = "pending") -> int:
        """From one run: the gas spent, plus the reserves that calls and stores insist on."""
        computation, intrinsic_gas = self._run(request, tag, MAX_TRANSACTION_GAS)
        spent = computation.get_gas_used()
        needed = int((spent + 2_301) * (64 / 63) ** _depth(computation)) if spent else 0
        floor = calldata_floor(computation.msg.data_as_bytes)
        return min(max(int(intrinsic_gas) + needed, floor), MAX_TRANSACTION_GAS)

    def _send(self, encoded: str) -> Any:
        raw = to_bytes(encoded)
        if len(raw) > MAX_TRANSACTION_BYTES:
            raise ValidationError("oversized data")
        transaction = self._blocks.decode(raw)
        if transaction.hash in self._blocks.by_transaction:
            raise ValidationError("already known")
        if transaction.chain_id not in (None, self._blocks.chain_id):
            raise ValidationError("invalid chain id")
        if not calldata_floor(transaction.data) <= transaction.gas <= MAX_TRANSACTION_GAS:
            raise ValidationError("gas limit below the calldata floor or above the cap")
        self._blocks.apply(transaction)
        return transaction.hash

    def _header(self, tag: str, full: bool = False) -> Json | None:
        number = self._number(tag)
        if not 0 <= number < len(self._blocks.mined):
            return None
        block = self._blocks.mined[number]
        header = block.header
        hashes = [] if block.transaction is None else [_hex(block.transaction.hash)]
        return _reply(
            number=number,
            hash=header.hash,
            parentHash=header.parent_hash,
            timestamp=header.timestamp,
            gasLimit=header.gas_limit,
            gasUsed=header.gas_used,
            baseFeePerGas=header.base_fee_per_gas,
            stateRoot=header.state_root,
            mixHash=header.mix_hash,
            miner=header.coinbase,
            extraData=header.extra_data,
            transactions=[self._transaction(h) for h in hashes] if full else hashes,
        )

    def _transaction(self, tx_hash: str) -> Json | None:
        if (block := self._blocks.by_transaction.get(to_bytes(tx_hash))) is None:
            return None
        transaction = block.transaction
        return _envelope(block) | _reply(
            hash=transaction.hash,
            nonce=transaction.nonce,
            gas=transaction.gas,
            value=transaction.value,
            input=transaction.data,
        )

    def _receipt(self, tx_hash: str) -> Json | None:
        if (block := self._blocks.by_transaction.get(to_bytes(tx_hash))) is None:
            return None
        transaction = block.transaction
        price = block.header.base_fee_per_gas + transaction.max_priority_fee_per_gas
        return _envelope(block) | _reply(
            transactionHash=transaction.hash,
            status=int(block.succeeded),
            gasUsed=block.receipt.gas_used,
            cumulativeGasUsed=block.receipt.gas_used,
            effectiveGasPrice=min(price, transaction.max_fee_per_gas),
            contractAddress=block.created,
            logs=_logs_of(block, None, []),
        )

    def _logs(self, query: Json) -> list[Json]:
        first, last = (self._number(query.get(end, "latest")) for end in ("fromBlock", "toBlock"))
        return [
            log
            for block in self._blocks.mined[first : last + 1]
            if block.receipt is not None
            for log in _logs_of(block, query.get("address"), query.get("topics") or [])
        ]


def _position(block: MinedBlock) -> Json:
    return _reply(
        blockNumber=block.header.block_number, blockHash=block.header.hash, transactionIndex=0
    )


def _envelope(block: MinedBlock) -> Json:
    parties = {"from": block.transaction.sender, "to": block.transaction.to or None}
    return _position(block) | _reply(**parties, type=block.transaction.type_id or 0)


def _logs_of(block: MinedBlock, address: Any, topics: list[Any]) -> list[Json]:
    found = []
    for index, log in enumerate(block.receipt.logs):
        words = [topic.to_bytes(32) for topic in log.topics]
        if matches({"address": log.address, "topics": words}, address, topics):
            fields = _reply(
                address=log.address,
                topics=[_hex(word) for word in words],
                data=log.data,
                transactionHash=block.transaction.hash,
                logIndex=index,
                removed=False,
            )
            found.append(_position(block) | fields)
    return found
