"""Which ad a wallet shows next. Everything that decides it stays on the device."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from themis_client.errors import InputError
from themis_client.planning.catalog import Catalog, Slot
from themis_client.planning.delivery import UNTARGETED, segment_key


class CampaignAds(NamedTuple):
    """One campaign's catalog, and the limits of a claim in it."""

    catalog: Catalog
    max_per_ad: int
    max_interactions: int


def choose_ad(
    campaigns: Sequence[CampaignAds],
    interests: Iterable[str],
    *,
    unclaimed: Mapping[tuple[str, str], int],
    viewed_today: Mapping[str, int],
    draw: Callable[[str], float],
    pick: Callable[[Sequence[Slot]], Slot] = secrets.choice,
) -> Slot | None:
    """An ad that matches an interest, or else an untargeted one, or None.

    `unclaimed` is by (ad, event) and `viewed_today` by ad. `draw(ad)` is the wallet's fixed
    secret number in [0, 1): an ad is shown only if that is below its share.
    """
    wanted = _keys(interests)
    with_room = [ads for ads in campaigns if _has_room(ads, unclaimed)]
    for audience in (wanted, {UNTARGETED}):
        found = {
            slot.ad: slot
            for ads in with_room
            for slot in _meant_for(ads.catalog, audience)
            if unclaimed.get((slot.ad, slot.event), 0) < ads.max_per_ad
            and (slot.daily_cap is None or viewed_today.get(slot.ad, 0) < slot.daily_cap)
            and (slot.event == "view" or not _has_view(campaigns, slot.ad))
            and (slot.share == 1 or draw(slot.ad) < slot.share)
        }
        if found:
            return pick(list(found.values()))
    return None


def _keys(interests: Iterable[str]) -> set[str]:
    if isinstance(interests, str):
        interests = [interests]
    names = list(interests) if isinstance(interests, Iterable) else [interests]
    if not all(isinstance(name, str) for name in names):
        raise InputError("interests must be a list of names, such as ['travel', 'food']")
    return {segment_key(name) for name in names} - {UNTARGETED, ""}


def _has_room(ads: CampaignAds, unclaimed: Mapping[tuple[str, str], int]) -> bool:
    """Counts events as a claim would, so a surplus in one slot does not close the campaign."""
    held = (n for key, n in unclaimed.items() if ads.catalog.index(*key) is not None)
    return sum(min(count, ads.max_per_ad) for count in held) < ads.max_interactions


def _meant_for(catalog: Catalog, audience: set[str]) -> Iterator[Slot]:
    """A parent matches its children and a child its parent, but not its siblings."""
    segments = audience | {key.partition("-")[0] for key in audience}
    for segment, slots in catalog.ads_by_segment.items():
        if segment in segments or segment.partition("-")[0] in audience:
            yield from slots


def _has_view(campaigns: Sequence[CampaignAds], ad: str) -> bool:
    return any(ads.catalog.index(ad, "view") is not None for ads in campaigns)
