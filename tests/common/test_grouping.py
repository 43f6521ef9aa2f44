import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.waiting import until
from themis_client.common.grouping import Grouping


def test_calls_that_wait_are_served_together_and_each_gets_its_own_outcome():
    go, groups = threading.Event(), []

    def serve(items):
        groups.append(len(items))
        go.wait()
        return [ValueError(item) if item == 5 else -item for item in items]

    grouping = Grouping(serve, size=4, width=2)
    with ThreadPoolExecutor(11) as callers:
        futures = [callers.submit(grouping, item) for item in range(11)]
        until(lambda: len(grouping._waiting) == 9)
        go.set()
    assert sorted(groups) == [1, 1, 1, 4, 4]
    assert futures.pop(5).exception().args == (5,)
    assert [future.result() for future in futures] == [-n for n in range(11) if n != 5]


def test_a_group_that_fails_frees_its_place():
    grouping = Grouping(lambda items: [1 / item for item in items], size=4, width=1)
    with pytest.raises(ZeroDivisionError):
        grouping(0)
    assert grouping(2) == 0.5
