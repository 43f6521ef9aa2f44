"""Which ad a wallet shows. Nothing here asks anyone anything.

The record `today` has the `day`, in UTC, and that day's `views` by ad.
"""

import time
from collections.abc import Iterable, Mapping

from themis_client.contracts.listing import Listing, require_listing
from themis_client.crypto.curve import keccak
from themis_client.crypto.derive import derive_bytes
from themis_client.planning import choosing, limits
from themis_client.planning.catalog import Slot
from themis_client.roles.wallet.store import Store

_DAY = 86_400


class Showing:
    def __init__(self, store: Store, seed: bytes) -> None:
        self._store, self._key = store, derive_bytes(seed, "ad-draw")

    def count_views(self, counts: Mapping[tuple[str, str], int]) -> None:
        with self._store.edit("today") as record:
            views = self._views_today()
            for (ad, event), count in counts.items():
                if event == "view" and count:
                    views[ad] = views.get(ad, 0) + count
            record.update(day=int(time.time()) // _DAY, views=views)

    def choose(
        self, listing: Listing, interests: Iterable[str], unclaimed: Mapping[tuple[str, str], int]
    ) -> Slot | None:
        shelves = [
            choosing.Shelf(
                part.catalog,
                part.max_per_ad or limits.DEFAULT_MAX_PER_AD,
                part.max_interactions or limits.MAX_INTERACTIONS,
            )
            for part in require_listing(listing).parts
        ]
        today = self._views_today()
        return choosing.choose_ad(
            shelves, interests, unclaimed=unclaimed, viewed_today=today, draw=self._draw
        )

    def _draw(self, ad: str) -> float:
        """The same in every period, so that a new `share` moves only the wallets at its edge."""
        return int.from_bytes(keccak(self._key + ad.encode())[:6]) / 2**48

    def _views_today(self) -> dict[str, int]:
        record = self._store.read("today")
        return dict(record["views"]) if record.get("day") == int(time.time()) // _DAY else {}
