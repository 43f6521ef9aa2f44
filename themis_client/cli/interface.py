"""`themis interface`."""

from importlib.resources import files

from themis_client.cli.shared.output import JsonFlag, print_json


def interface(as_json: JsonFlag = False) -> None:
    """Print IThemis.sol, the Solidity interface of the contracts."""
    source = (files("themis_client.contracts") / "IThemis.sol").read_text("utf-8")
    if as_json:
        print_json({"source": source})
    else:
        print(source, end="")
