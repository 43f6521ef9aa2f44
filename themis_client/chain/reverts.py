"""Revert data as a sentence."""

from themis_client.chain import abi
from themis_client.chain.artifact import Artifact, find_error
from themis_client.chain.records import MAX_TRANSACTION_GAS, Call
from themis_client.chain.transport.rpc import HALTED, OUT_OF_GAS, RefusedError
from themis_client.errors import ChainError, DecodeError, RevertError

_ERROR = abi.Entry({"type": "error", "name": "Error", "inputs": [{"type": "string"}]})
_PANIC = abi.Entry({"type": "error", "name": "Panic", "inputs": [{"type": "uint256"}]})
_PANICS = {
    0x01: "an assertion failed",
    0x11: "arithmetic overflowed",
    0x12: "a division by zero",
    0x21: "a value outside its enumeration",
    0x32: "an index out of bounds",
    0x41: "too much memory was asked for",
}

# What each value of a state's enumeration means, in Solidity's order. An ABI holds only the number.
_STATES = {
    "WrongPhase(uint8)": (
        "The campaign has not opened yet",
        "The campaign is open for claims",
        "The campaign's claims have closed, and it is being tallied",
        "The campaign has been tallied, and is billing",
        "The campaign has settled",
        "The campaign has been cancelled",
        "The campaign has failed",
    ),
    "WrongStage(uint8)": (
        "The pool is still registering its candidates",
        "The pool is seeding its draw",
        "The pool's candidates are revealing their draws",
        "The pool's members are dealing their shares",
        "The pool is disputing its deals",
        "The pool is ready",
        "The pool has failed",
    ),
}


class SilentRevertError(RevertError):
    """A contract reverted without data, as it does when it lacks the function."""


def _show(value: object) -> str:
    text = "0x" + value.hex() if isinstance(value, bytes) else repr(value)
    return text if len(text) <= 200 else text[:200] + "..."


def explain_revert(data: bytes, artifact: Artifact | None = None) -> RevertError:
    selector, payload = data[:4], data[4:]
    try:
        if selector == _ERROR.selector:
            values = abi.decode(_ERROR.inputs, payload)
            return RevertError(f"The contract refused: {_show(values[0])}.", "Error", values)
        if selector == _PANIC.selector:
            values = abi.decode(_PANIC.inputs, payload)
            cause = _PANICS.get(values[0], f"panic {values[0]:#x}")
            return RevertError(f"The contract stopped: {cause}.", "Panic", values)
        if found := find_error(selector, artifact):
            entry, notice = found
            values = abi.decode(entry.inputs, payload)
            if (states := _STATES.get(entry.signature)) and values[0] < len(states):
                advice = "so it does not take this call. `themis status` shows what is due"
                return RevertError(f"{states[values[0]]}, {advice}.", entry.name, values)
            shown = [
                f"{parameter['name'] or parameter['type']}={_show(value)}"
                for parameter, value in zip(entry.inputs, values, strict=True)
            ]
            detail = f"{entry.name}: {', '.join(shown)}" if shown else entry.name
            sentence = notice or "The contract refused the call."
            return RevertError(f"{sentence} ({detail})", entry.name, values)
    except DecodeError:
        pass
    if not data:
        return SilentRevertError("The contract reverted and gave no reason. Check its address.")
    return RevertError(f"The contract refused the call with an unknown error: {_show(data)}.")


def explain_refusal(error: RefusedError, call: Call) -> ChainError:
    """Tell a failure of the call itself from the node's other refusals."""
    # Gas that runs out in an inner call shows as a revert without data.
    if error.revert_data == b"" and call.gas_cap < MAX_TRANSACTION_GAS:
        return RevertError(
            f"The call was refused without a reason, or needs more than the {call.gas_cap:,} gas "
            "that a relay pays for it. Send it from an account of your own."
        )
    if error.revert_data == b"" and call.to:
        return SilentRevertError(call.likely_cause or _silent_causes(call))
    if error.revert_data is not None:
        return explain_revert(error.revert_data, call.artifact)
    if OUT_OF_GAS.search(error.reason):
        return RevertError(
            f"The call ran out of gas; it may use at most {call.gas_cap:,}. Send less at a time."
        )
    if HALTED.search(error.reason):
        return RevertError(f"The contract stopped: {error.reason}.")
    return error


def _silent_causes(call: Call) -> str:
    if call.value:
        return f"{call.to} is a contract that does not accept gas money. Send it none."
    return (
        f"The call to {call.to} reverted and gave no reason. Check that it is the right contract. "
        "If it is, one that it calls refused: a token that is paused or blocks an address, or an "
        "account that owns a note and does not implement ERC-1271."
    )
