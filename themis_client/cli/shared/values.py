"""Addresses and amounts are checked as they are parsed, so that an error names its option.

A parameter's metavar says which kind it is, and no command checks one by itself.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from themis_client.common.amounts import check_amount
from themis_client.errors import InputError


def _address(text: str) -> str:
    from themis_client.chain.abi import checksum

    return checksum(text)


def _vault_address(text: str) -> str:
    from themis_client.protocol.notes import VaultAddress

    return str(VaultAddress.parse(text))


_KINDS: dict[str, Callable[[str], str]] = {
    "ADDRESS": _address,
    "CAMPAIGN": _address,
    "VAULT_ADDRESS": _vault_address,
    "TOKENS": check_amount,
    "AMOUNT": check_amount,
}


def check_values(command: Any) -> None:
    """Give the checks to a command's parameters, and to those of every command below it."""
    for parameter in command.params:
        if parameter.metavar in _KINDS and parameter.callback is None:
            parameter.callback = partial(_checked, _KINDS[parameter.metavar])
    for below in getattr(command, "commands", {}).values():
        check_values(below)


def _checked(check: Callable[[str], str], context: Any, parameter: Any, value: Any) -> Any:
    try:
        if isinstance(value, list | tuple):
            return type(value)(map(check, value))
        return None if value is None else check(value)
    except InputError as error:
        name = parameter.opts[0] if parameter.opts[0].startswith("-") else parameter.metavar
        if context.get_parameter_source(parameter.name).name == "ENVIRONMENT":
            name = parameter.envvar
        raise InputError(f"{name}: {error}") from None
