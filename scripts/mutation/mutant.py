"""One check, deleted."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

# Those that no test can catch: the file, the start of what is deleted, and why.
_REPEATED = "`Words.scalars` has checked the whole run"
_EXPLAINED = [
    ("", "responses.scalar(", _REPEATED),
    ("FoldProof.sol", "folded.scalar(", _REPEATED),
    ("FoldProof.sol", "tail.scalar(B_RESPONSE", _REPEATED),
    ("FoldProof.sol", "tail.scalar(R_RESPONSE", _REPEATED),
    ("Head.sol", "require(Scalar.unwrap(z) != 0", "it takes a hash that is zero modulo q"),
]


@dataclass(frozen=True)
class Mutant:
    path: Path
    line: int
    deleted: str
    applied: Callable[[], AbstractContextManager[object]]

    def __str__(self) -> str:
        return f"{self.path.name}:{self.line} {' '.join(self.deleted.split())[:70]}"

    @property
    def explanation(self) -> str:
        """Why it is redundant. Empty for one that must fail a test."""
        for name, start, reason in _EXPLAINED:
            if name in ("", self.path.name) and self.deleted.startswith(start):
                return reason
        return ""
