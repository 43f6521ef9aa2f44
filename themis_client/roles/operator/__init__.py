"""The facilitator, and the validator that can stand in for it."""

import lazy_loader

# This was once the module of `Operator`.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"operator": ["Operator"]}
)
