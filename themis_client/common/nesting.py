"""JSON from strangers.

py_ecc raises the recursion limit far past what the C stack holds, so under Python 3.11 deeply
nested JSON ends the process instead of raising RecursionError.
"""

import json
import re
from itertools import accumulate
from typing import Any

MAX_DEPTH = 64
_NOT_A_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++', re.DOTALL)


def check_nesting(text: str) -> None:
    """Raises RecursionError, as the parser should."""
    if _has_few(text, "[") and _has_few(text, "{"):
        return
    steps = (1 if bracket in "[{" else -1 for bracket in _NOT_A_BRACKET.sub("", text))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise RecursionError


def _has_few(text: str, bracket: str) -> bool:
    """Over a long text, `find` is many times as fast as `count`."""
    position = 0
    return not all(position := text.find(bracket, position) + 1 for _ in range(MAX_DEPTH // 2))


def load_json(data: bytes) -> Any:
    """`json.loads`, which raises ValueError or RecursionError."""
    text = data.decode(json.detect_encoding(data))
    check_nesting(text)
    return json.loads(text)
