"""An earlier path of `themis_client.devnet.development`."""

from themis_client.devnet.development import DevelopmentChain

__all__ = ["DevelopmentChain"]
