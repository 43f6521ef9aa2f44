"""`themis interface`."""

from importlib.resources import files


def interface() -> None:
    """Print IThemis.sol, the Solidity interface of the contracts."""
    print((files("themis_client.contracts") / "IThemis.sol").read_text("utf-8"), end="")
