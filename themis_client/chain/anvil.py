"""An earlier path of `themis_client.dev.chains.anvil`."""

from themis_client.dev.chains.anvil import AnvilNode, anvil, find_anvil

__all__ = ["AnvilNode", "anvil", "find_anvil"]
