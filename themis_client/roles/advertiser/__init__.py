"""An advertiser, and the calls that it leaves to an account of another key."""

import lazy_loader

# This was once the module of `Advertiser`.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"advertiser": ["Advertiser", "AdvertiserLimits"]}
)
