"""How often each ad was viewed today, for the daily caps. The day is that of UTC."""

import time
from collections import Counter
from collections.abc import Mapping

from themis_client.roles.wallet.state.store import Store

_DAY = 86_400


def views_today(store: Store) -> Counter[str]:
    record = store.read("today")
    return Counter(record["views"] if record.get("day") == _today() else {})


def add_views(store: Store, views: Mapping[str, int]) -> None:
    with store.transaction():
        store.write("today", {"day": _today(), "views": views_today(store) + Counter(views)})


def _today() -> int:
    return int(time.time()) // _DAY
