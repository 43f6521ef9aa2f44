"""What a programme has decided: each period's plan, and which advertisers are left out."""

import json
from dataclasses import asdict, dataclass

from themis_client.errors import InputError
from themis_client.protocol.proposals import Proposal
from themis_client.protocol.settings import CampaignSettings
from themis_client.storage.database import Database


@dataclass(frozen=True)
class PeriodPlan:
    """The decision to create one period.

    All that a creation depends on, so that a restart finishes the same one.

    `shares` has, by account, the share of each order of an advertiser that asked for pacing.
    """

    decided_at: int
    claim_by: int
    settings: CampaignSettings
    proposals: list[Proposal]
    shares: dict[str, list[float]]

    def to_json(self) -> str:
        proposals = [proposal.to_bytes().decode() for proposal in self.proposals]
        return json.dumps({**vars(self), "settings": asdict(self.settings), "proposals": proposals})

    @classmethod
    def from_json(cls, text: str) -> "PeriodPlan":
        d = json.loads(text)
        proposals = [Proposal.from_bytes(document.encode()) for document in d["proposals"]]
        return cls(**{**d, "settings": CampaignSettings(**d["settings"]), "proposals": proposals})


@dataclass(frozen=True)
class LeftOut:
    """An advertiser that a programme passes by, because of what it did in that `campaign`."""

    account: str
    name: str
    reason: str
    campaign: str


class PeriodBook:
    """A series names one try at one period. It is `judged` once its defaults have been noted."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def plan(self, series: bytes) -> PeriodPlan | None:
        rows = self._db.execute("SELECT plan FROM periods WHERE series = ?", series)
        return PeriodPlan.from_json(rows[0][0]) if rows else None

    def is_decided(self, series: bytes) -> bool:
        return bool(self._db.execute("SELECT 1 FROM periods WHERE series = ?", series))

    def decide(self, series: bytes, plan: PeriodPlan) -> None:
        self._db.execute(
            "INSERT INTO periods VALUES (?, ?, 0) "
            "ON CONFLICT (series) DO UPDATE SET plan = excluded.plan, judged = 0",
            series,
            plan.to_json(),
        )

    def unjudged(self) -> list[bytes]:
        query = "SELECT series FROM periods WHERE judged = 0 ORDER BY rowid"
        return [row[0] for row in self._db.execute(query)]

    def note_default(self, default: LeftOut) -> bool:
        """False if it was known, so that one who has been let back stays in."""
        insert = "INSERT INTO defaults VALUES (?, ?, ?, ?, 0) ON CONFLICT DO NOTHING RETURNING 1"
        return bool(self._db.execute(insert, *vars(default).values()))

    def mark_judged(self, series: bytes) -> None:
        self._db.execute("UPDATE periods SET judged = 1 WHERE series = ?", series)

    def left_out(self) -> list[LeftOut]:
        query = "SELECT account, name, reason, campaign FROM defaults WHERE forgiven = 0"
        return [LeftOut(*row) for row in self._db.execute(f"{query} ORDER BY rowid")]

    def readmit(self, account: str) -> None:
        update = "UPDATE defaults SET forgiven = 1 WHERE account = ? AND forgiven = 0 RETURNING 1"
        if not self._db.execute(update, account):
            raise InputError(f"{account} is not left out. See `themis facilitator left-out`.")
