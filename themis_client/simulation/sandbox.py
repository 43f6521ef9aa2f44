"""An earlier path of `themis_client.dev.sandbox.sandbox`."""

from themis_client.dev.sandbox.sandbox import Sandbox

__all__ = ["Sandbox"]
