"""An earlier path of `themis_client.dev.chains.development`."""

from themis_client.dev.chains.development import DevelopmentChain

__all__ = ["DevelopmentChain"]
