"""A shortcut through py-evm's opcode loop for the embedded chain.

py-evm spends several calls on each opcode, and verifiers are mostly stack and field arithmetic.
This code stream runs those opcodes itself while py-evm iterates over it, and hands every other
one to py-evm: all that touches state, grows memory, calls or ends a frame. The tests run both
on the same programs.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

from eth.exceptions import FullStack, InsufficientStack, InvalidJumpDestination, OutOfGas
from eth.vm import opcode_values as op
from eth.vm.code_stream import CodeStream

from themis_client.crypto.curve import keccak

_MASK = (1 << 256) - 1
_SIGN = 1 << 255

# Opcode -> (gas, function of the top two stack items).
_BINARY: dict[int, tuple[int, Callable[[int, int], int]]] = {
    op.MUL: (5, lambda a, b: a * b & _MASK),
    op.SUB: (3, lambda a, b: (a - b) & _MASK),
    op.DIV: (5, lambda a, b: b and a // b),
    op.MOD: (5, lambda a, b: b and a % b),
    op.LT: (3, lambda a, b: 1 if a < b else 0),
    op.GT: (3, lambda a, b: 1 if a > b else 0),
    op.SLT: (3, lambda a, b: 1 if a ^ _SIGN < b ^ _SIGN else 0),
    op.SGT: (3, lambda a, b: 1 if a ^ _SIGN > b ^ _SIGN else 0),
    op.EQ: (3, lambda a, b: 1 if a == b else 0),
    op.AND: (3, operator.and_),
    op.OR: (3, operator.or_),
    op.XOR: (3, operator.xor),
    op.SHL: (3, lambda a, b: b << a & _MASK if a < 256 else 0),
    op.SHR: (3, lambda a, b: b >> a if a < 256 else 0),
}


@functools.lru_cache(maxsize=64)
def _analyse(code: bytes) -> tuple[bytes, dict[int, int], frozenset[int]]:
    """The code padded with STOPs, each push's value by position, and the jump destinations."""
    padded, pushes, destinations = code + bytes(34), {}, set()
    position = 0
    while position < len(code):
        opcode = code[position]
        if opcode == op.JUMPDEST:
            destinations.add(position)
        elif op.PUSH1 <= opcode <= op.PUSH32:
            end = position + 1 + opcode - op.PUSH0
            pushes[position] = int.from_bytes(padded[position + 1 : end])
            position = end - 1
        position += 1
    return padded, pushes, frozenset(destinations)


class FastCodeStream(CodeStream):
    """Gas is checked at jumps and hand-overs: until then a frame has had no outside effect."""

    def __init__(self, computation: Any) -> None:
        super().__init__(computation.msg.code)
        self._frame = computation._stack, computation._memory, computation._gas_meter
        self._message = computation.msg

    def __iter__(self) -> Iterator[int]:
        try:
            yield from self._run()
        except IndexError:
            raise InsufficientStack("The stack is too short") from None

    def _run(self) -> Iterator[int]:
        code, pushes, destinations = _analyse(self._raw_code_bytes)
        stack, memory, meter = self._frame[0].values, self._frame[1]._bytes, self._frame[2]
        push, pop, calldata = stack.append, stack.pop, self._message.data_as_bytes
        pc, gas = 0, meter.gas_remaining
        while True:
            # Opcodes are literals here, since a name costs a look-up on every pass.
            opcode = code[pc]
            if 0x5F <= opcode < 0x90:
                if len(stack) > 1023:
                    raise FullStack("Stack limit reached")
                if opcode >= 0x80:  # DUP
                    push(stack[0x7F - opcode])
                    gas -= 3
                elif opcode > 0x5F:  # PUSH
                    push(pushes[pc])
                    pc += opcode - 0x5F
                    gas -= 3
                else:  # PUSH0
                    push(0)
                    gas -= 2
            elif 0x90 <= opcode < 0xA0:  # SWAP
                other = 0x8E - opcode
                stack[-1], stack[other] = stack[other], stack[-1]
                gas -= 3
            elif opcode == 0x01:  # ADD
                push((pop() + pop()) & _MASK)
                gas -= 3
            elif opcode == 0x5B:  # JUMPDEST
                gas -= 1
            elif opcode in (0x56, 0x57):  # JUMP, JUMPI
                target = pop()
                gas -= 8 if opcode == 0x56 else 10
                if gas < 0:
                    raise OutOfGas("Out of gas")
                if opcode == 0x56 or pop():
                    if target not in destinations:
                        raise InvalidJumpDestination("Invalid jump destination")
                    pc = target
                    gas -= 1  # For the JUMPDEST, which is stepped over.
            elif opcode in _BINARY:
                cost, function = _BINARY[opcode]
                push(function(pop(), pop()))
                gas -= cost
            elif opcode == 0x50:  # POP
                pop()
                gas -= 2
            elif opcode == 0x51 and stack[-1] + 32 <= len(memory):  # MLOAD
                start = pop()
                push(int.from_bytes(memory[start : start + 32]))
                gas -= 3
            elif opcode == 0x52 and stack[-1] + 32 <= len(memory):  # MSTORE
                start = pop()
                memory[start : start + 32] = pop().to_bytes(32)
                gas -= 3
            elif opcode == 0x15:  # ISZERO
                push(0 if pop() else 1)
                gas -= 3
            elif opcode in (0x08, 0x09):  # ADDMOD, MULMOD
                value = pop() + pop() if opcode == 0x08 else pop() * pop()
                modulus = pop()
                push(modulus and value % modulus)
                gas -= 8
            elif opcode == 0x35:  # CALLDATALOAD
                start = pop()
                push(int.from_bytes(calldata[start : start + 32].ljust(32, b"\0")))
                gas -= 3
            elif opcode == 0x19:  # NOT
                push(pop() ^ _MASK)
                gas -= 3
            elif opcode == 0x20 and stack[-1] + stack[-2] <= len(memory):  # KECCAK256
                start, size = pop(), pop()
                push(int.from_bytes(keccak(bytes(memory[start : start + size]))))
                gas -= 30 + 6 * ((size + 31) // 32)
            else:
                if gas < 0:
                    raise OutOfGas("Out of gas")
                self.program_counter, meter.gas_remaining = pc + 1, gas
                yield opcode
                gas, memory = meter.gas_remaining, self._frame[1]._bytes
                if stack and not isinstance(stack[-1], int):  # py-evm also pushes byte strings.
                    push(int.from_bytes(pop()))
            pc += 1
