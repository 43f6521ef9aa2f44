"""A public surface as plain facts, and what a later one breaks of an earlier one."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Surface:
    """For each subject, such as a method or a command: what it offers, and what it demands.

    A later surface keeps every subject and offer, and adds no demand to those subjects. A default
    value is an offer, so changing it loses that offer.
    """

    offers: dict[str, set[str]] = field(default_factory=dict)
    demands: dict[str, set[str]] = field(default_factory=dict)

    def add(self, subject: str, offers: Iterable[str] = (), demands: Iterable[str] = ()) -> None:
        self.offers.setdefault(subject, set()).update(offers)
        self.demands.setdefault(subject, set()).update(demands)

    def broken_by(self, later: "Surface") -> list[str]:
        found = []
        for subject, offers in sorted(self.offers.items()):
            if subject not in later.offers:
                found.append(f"{subject}: is gone")
                continue
            lost = offers - later.offers[subject]
            added = later.demands[subject] - self.demands[subject]
            found += [f"{subject}: lost {offer}" for offer in sorted(lost)]
            found += [f"{subject}: now demands {demand}" for demand in sorted(added)]
        return found

    def save(self, path: Path) -> None:
        """One subject a line."""
        lines = [
            f"{json.dumps(subject)}: "
            + json.dumps({"offers": sorted(offers), "demands": sorted(self.demands[subject])})
            for subject, offers in sorted(self.offers.items())
        ]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")

    @classmethod
    def load(cls, *paths: Path) -> "Surface":
        """The facts of all the files together."""
        surface = cls()
        for path in paths:
            for subject, facts in json.loads(path.read_bytes()).items():
                surface.add(subject, **facts)
        return surface
