"""An earlier path of `themis_client.devnet.anvil`."""

from themis_client.devnet.anvil import AnvilNode, anvil, find_anvil

__all__ = ["AnvilNode", "anvil", "find_anvil"]
