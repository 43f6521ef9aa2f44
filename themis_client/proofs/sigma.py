"""What all the proofs share: equations, announcements, responses and batched checking.

See docs/wire-format.md, "Challenges".
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

from themis_client.crypto.curve import ORDER, Point, Term, random_scalar, total
from themis_client.errors import ProofError

Random = Callable[[], int]
Terms = Sequence[Term]
_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


class Equation(NamedTuple):
    """left = right, each a sum of scalar·point. `right` is linear in the secrets."""

    name: str
    left: Terms
    right: Terms


def _scaled(summands: Terms, factor: int) -> Terms:
    return cast(Terms, [(base, factor * scalar) for base, scalar in summands])


def draw(rng: Random, count: int) -> list[int]:
    return [rng() for _ in range(count)]


def announce(equations: Iterable[Equation]) -> tuple[Point, ...]:
    """The right sides of equations that were evaluated at the masks."""
    return tuple(total(equation.right) for equation in equations)


def respond(masks: Sequence[int], secrets: Sequence[int], c: int) -> tuple[int, ...]:
    return tuple((mask + c * secret) % ORDER for mask, secret in zip(masks, secrets, strict=True))


class Batch:
    """Checks many equations with one multi-scalar sum. As a context manager, does so on exit.

    The weights come from the operating system, which a contract cannot offer.
    """

    def __init__(self) -> None:
        self._checks: list[tuple[str, Terms]] = []
        self._failed: list[str] = []

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.finish()

    def require(self, name: str, holds: bool) -> None:
        if not holds:
            self._failed.append(name)

    def require_zero(self, name: str, summands: Terms) -> None:
        self._checks.append((name, summands))

    def require_equal(self, equation: Equation) -> None:
        self.require_zero(equation.name, [*_scaled(equation.left, -1), *equation.right])

    def add(self, equations: Sequence[Equation], announcements: Sequence[Point], c: int) -> None:
        """announcement + c·left = right, for equations evaluated at the responses."""
        for (name, left, right), announcement in zip(equations, announcements, strict=True):
            self.require_zero(name, [(announcement, -1), *_scaled(left, -c), *right])

    def finish(self) -> None:
        if not _add_up_to_zero([self]):
            self._failed += [name for name, sum_ in self._checks if not total(sum_).is_identity]
        if self._failed:
            raise EquationError(tuple(dict.fromkeys(self._failed)))


def _add_up_to_zero(batches: Iterable[Batch]) -> bool:
    """Under a fresh weight for each equation."""
    folded: list[Term] = []
    for _, summands in (check for batch in batches for check in batch._checks):
        folded += _scaled(summands, random_scalar())
    return total(folded).is_identity


def refusals(batches: Mapping[_Key, Batch]) -> dict[_Key, ProofError]:
    """Which of many fail, and why. If none does, they cost one multi-scalar sum."""

    def verify(some: Sequence[Batch]) -> None:
        if len(some) == 1:
            some[0].finish()
        elif not _add_up_to_zero(some):
            raise ProofError("One of the proofs does not verify.")

    failed = {key: EquationError(tuple(b._failed)) for key, b in batches.items() if b._failed}
    return {**failed, **sift({k: b for k, b in batches.items() if k not in failed}, verify)}


def sift(
    items: Mapping[_Key, _Item], verify: Callable[[Sequence[_Item]], None]
) -> dict[_Key, ProofError]:
    """Bisects. An item passes only in a group that `verify` passes, never by elimination."""
    try:
        if items:
            verify(list(items.values()))
    except ProofError as error:
        if len(items) == 1:
            return dict.fromkeys(items, error)
        pairs, half = list(items.items()), len(items) // 2
        return sift(dict(pairs[:half]), verify) | sift(dict(pairs[half:]), verify)
    return {}


class EquationError(ProofError):
    """A proof is well formed and false. `failed` names the equations that do not hold."""

    def __init__(self, failed: tuple[str, ...]) -> None:
        super().__init__(failed)
        self.failed = failed

    def __str__(self) -> str:
        return (
            f"The proof does not verify ({', '.join(self.failed)}). "
            "Build it again from this campaign's data on this chain."
        )
