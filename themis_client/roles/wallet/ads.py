"""Which ad a wallet shows. Choosing one makes no request."""

from collections.abc import Iterable, Mapping

from themis_client.contracts.listing import Listing, require_listing
from themis_client.crypto.curve import keccak
from themis_client.crypto.derive import derive_bytes
from themis_client.planning import choosing, limits
from themis_client.planning.catalog import Slot
from themis_client.roles.wallet.state.store import Store
from themis_client.roles.wallet.state.views import add_views, views_today


class AdChooser:
    """Applies the rules of `planning.choosing` to one wallet's counts and secret draws."""

    def __init__(self, store: Store, seed: bytes) -> None:
        self._store, self._key = store, derive_bytes(seed, "ad-draw")

    def count_views(self, counts: Mapping[tuple[str, str], int]) -> None:
        add_views(self._store, {ad: n for (ad, event), n in counts.items() if event == "view"})

    def choose(
        self, listing: Listing, interests: Iterable[str], unclaimed: Mapping[tuple[str, str], int]
    ) -> Slot | None:
        campaigns = [
            choosing.CampaignAds(
                part.catalog,
                part.max_per_ad or limits.DEFAULT_MAX_PER_AD,
                part.max_interactions or limits.MAX_INTERACTIONS,
            )
            for part in require_listing(listing).parts
        ]
        today = views_today(self._store)
        return choosing.choose_ad(
            campaigns, interests, unclaimed=unclaimed, viewed_today=today, draw=self._draw
        )

    def _draw(self, ad: str) -> float:
        """The same in every period, so that a new `share` moves only the wallets at its edge."""
        return int.from_bytes(keccak(self._key + ad.encode())[:6]) / 2**48
