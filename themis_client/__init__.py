"""THEMIS: private ad rewards with verifiable reports, on an EVM chain.

The public API is the names here and the modules `errors`, `files`, `report`, `testing` and
`centralized`. Everything else is internal. Names load on first use, so commands start quickly.
"""

import lazy_loader

from themis_client import _moved

_moved.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
