"""The embedded chain's blocks and state: py-evm under Prague rules, one block a transaction."""

import os
import time
from dataclasses import dataclass, replace
from typing import Any

import rlp
from eth.vm.forks import PragueVM
from eth.vm.spoof import SpoofTransaction
from eth_tester import PyEVMBackend

from themis_client.dev.chains.precompiles import PRECOMPILES


def _native_vm() -> Any:
    state: Any = PragueVM.get_state_class()
    stock = state.computation_class
    precompiles = {**stock.get_precompiles(), **PRECOMPILES}
    computation = type(stock)("NativeComputation", (stock,), {"_precompiles": precompiles})
    return PragueVM.configure(_state_class=state.configure(computation_class=computation))


@dataclass(frozen=True)
class MinedBlock:
    """A block of the embedded chain, with its one transaction if it has one."""

    header: Any
    # Differs from the header's once a balance has been set by hand.
    state_root: bytes
    transaction: Any = None
    receipt: Any = None
    succeeded: bool = True
    created: bytes | None = None


class EmbeddedBlocks:
    """Starts from eth-tester's genesis, then keeps its own list of blocks.

    eth-tester finds a receipt by decoding blocks from the head down, and checks each block that
    it has just built; both cost more than most transactions do.
    """

    def __init__(self, chain_id: int, stock_precompiles: bool) -> None:
        vm = PragueVM if stock_precompiles else _native_vm()
        self._chain = PyEVMBackend(vm_configuration=((0, vm),)).chain
        self._chain.chain_id = self.chain_id = chain_id
        genesis = self._chain.get_canonical_head()
        self.mined = [MinedBlock(genesis, genesis.state_root)]
        self.by_transaction: dict[bytes, MinedBlock] = {}
        self._clock_offset = 0
        self._snapshots: list[tuple[MinedBlock, int]] = []

    def _clock(self) -> int:
        return int(time.time()) + self._clock_offset

    def vm_at(self, block: MinedBlock) -> Any:
        return self._chain.get_vm(block.header.copy(state_root=block.state_root))

    def next_vm(self) -> Any:
        head = self.mined[-1]
        header = self._chain.create_header_from_parent(head.header).copy(
            timestamp=max(head.header.timestamp + 1, self._clock()),
            state_root=head.state_root,
            mix_hash=os.urandom(32),
        )
        return self._chain.get_vm(header)

    def run(self, vm: Any, sender: bytes, to: bytes, data: bytes, value: int, gas: int) -> Any:
        """Execute for free on a throwaway state. Returns the computation and the intrinsic gas."""
        vm = self._chain.get_vm(vm.get_header().copy(base_fee_per_gas=0))
        unsigned = vm.create_unsigned_transaction(
            nonce=vm.state.get_nonce(sender), gas_price=0, gas=gas, to=to, value=value, data=data
        )
        computation = vm.state.apply_transaction(SpoofTransaction(unsigned, from_=sender))
        return computation, unsigned.intrinsic_gas

    def decode(self, raw: bytes) -> Any:
        return PragueVM.get_transaction_builder().decode(raw)

    def apply(self, transaction: Any) -> None:
        vm = self.next_vm()
        header = vm.get_header()
        receipt, computation = vm.apply_transaction(header, transaction)
        filled = vm.set_block_transactions_and_withdrawals(
            vm.get_block(), vm.add_receipt_to_header(header, receipt), [transaction], [receipt]
        )
        created = computation.msg.storage_address if computation.msg.is_create else None
        header = self._seal(vm, filled)
        block = MinedBlock(
            header, header.state_root, transaction, receipt, computation.is_success, created
        )
        self.mined.append(block)
        self.by_transaction[transaction.hash] = block

    def mine(self, timestamp: int | None = None) -> None:
        if timestamp is not None:
            self._clock_offset += timestamp - self._clock()
        vm = self.next_vm()
        header = self._seal(vm, vm.get_block())
        self.mined.append(MinedBlock(header, header.state_root))

    def _seal(self, vm: Any, block: Any) -> Any:
        vm.state.persist()
        header = block.header.copy(state_root=vm.state.state_root)
        self._chain.chaindb.db[header.hash] = rlp.encode(header)  # BLOCKHASH walks these.
        return header

    def set_balance(self, address: bytes, wei: int) -> None:
        state = self.vm_at(self.mined[-1]).state
        state.set_balance(address, wei)
        state.persist()
        self.mined[-1] = replace(self.mined[-1], state_root=state.state_root)

    def snapshot(self) -> int:
        self._snapshots.append((self.mined[-1], self._clock()))
        return len(self._snapshots) - 1

    def revert(self, snapshot: int) -> bool:
        """Restore blocks, state and clock. Uses up this snapshot and all later ones."""
        if not 0 <= snapshot < len(self._snapshots):
            return False
        head, clock = self._snapshots[snapshot]
        del self._snapshots[snapshot:]
        number = head.header.block_number
        for block in self.mined[number + 1 :]:
            if block.transaction is not None:
                del self.by_transaction[block.transaction.hash]
        self.mined[number:] = [head]
        self._clock_offset += clock - self._clock()
        return True
