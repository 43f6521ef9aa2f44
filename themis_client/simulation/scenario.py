"""An earlier path of `themis_client.dev.sandbox.scenario`."""

from themis_client.dev.sandbox.scenario import Scenario

__all__ = ["Scenario"]
