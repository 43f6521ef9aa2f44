"""The issuer of tickets, and how it knows who is asking."""

import lazy_loader

# This was once the module of `Issuer`.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={"issuer": ["Issuer"]})
