"""What an advertiser has put into each campaign, from which a standing order counts its limits.

A payment is written down in the same database transaction as its signed chain transaction, before
that is sent. What a node shows can raise an amount, as after a payment by hand, but not lower
it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from themis_client.chain.records import Call, Receipt
from themis_client.chain.send.journal import Intent, Journal, JournalledSigner
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError
from themis_client.storage.database import Database
from themis_client.storage.schemas import SPENDING

_ROW = "account = ? AND chain_id = ? AND campaign = ?"


class Spending(NamedTuple):
    """One campaign's deposit and top-ups, sent or on their way. Zero once it is cancelled."""

    period: str
    claim_by: int
    amount: int


class SpendingLedger:
    """One account's rows in a database that several processes and accounts can share."""

    def __init__(self, path: Path, payer: Signer) -> None:
        self._db, self._payer = Database(path, SPENDING), payer
        self._journal = Journal(self._db)

    def entries(self) -> dict[Domain, Spending]:
        rows = self._db.execute(
            "SELECT chain_id, campaign, period, claim_by, ending, paid, "
            "(SELECT after_intent FROM journal WHERE id = intent) FROM spending WHERE account = ?",
            self._payer.address,
        )
        return {
            Domain(int(chain_id), campaign): Spending(
                period, claim_by, 0 if ending == "cancelled" else max(int(paid), int(pending or 0))
            )
            for chain_id, campaign, period, claim_by, ending, paid, pending in rows
        }

    def amount(self, campaign: Campaign) -> int:
        return self.entries()[campaign.domain].amount

    def add(self, period: str, claim_by: int, paid: dict[Campaign, int]) -> None:
        """All of a period's campaigns at once, each with what it is known to hold."""
        with self._db.transaction():
            for campaign, amount in paid.items():
                self._db.execute(
                    "INSERT INTO spending VALUES (?, ?, ?, ?, ?, '', '0', '', '0') "
                    "ON CONFLICT (account, chain_id, campaign) DO NOTHING",
                    *self._key(campaign),
                    period,
                    claim_by,
                )
                self.raise_to(campaign, amount)

    def raise_to(self, campaign: Campaign, amount: int) -> None:
        with self._db.transaction():
            ((paid,),) = self._db.execute(
                f"SELECT paid FROM spending WHERE {_ROW}", *self._key(campaign)
            )
            if amount > int(paid):
                self._update(campaign, "paid = ?", str(amount))

    def mark(self, campaign: Campaign, ending: Literal["cancelled", "opened"]) -> None:
        """One that was ever seen to have opened stays so, since its money may have been spent."""
        self._update(campaign, "ending = CASE ending WHEN 'opened' THEN ending ELSE ? END", ending)

    def counted_listings(self) -> set[int]:
        """The numbers under which the facilitator serves the listings that have been counted."""
        query = "SELECT number FROM counted_listings WHERE account = ?"
        return {number for (number,) in self._db.execute(query, self._payer.address)}

    def note_listing(self, number: int, first_campaign: str) -> None:
        """Another listing under a known number shows that all the numbers have changed."""
        account = self._payer.address
        with self._db.transaction():
            query = "SELECT campaign FROM counted_listings WHERE account = ? AND number = ?"
            if (known := self._db.execute(query, account, number)) and known[0][
                0
            ] == first_campaign:
                return
            if known:
                self._db.execute("DELETE FROM counted_listings WHERE account = ?", account)
            insert = "INSERT INTO counted_listings VALUES (?, ?, ?)"
            self._db.execute(insert, account, number, first_campaign)

    def pay(self, campaign: Campaign, call: Call, amount: int, check: Callable[[], int]) -> None:
        """Send a call that pulls `amount`, if `check` still allows it when it is signed.

        `check` raises to refuse, and returns what the campaign will hold after the call.
        """

        def admit(intent: Intent) -> None:
            if intent.call.same_as(call) and not self._journal.find(intent.id):
                if self._pending(campaign):
                    raise NotYetError("Another process is paying for it. It is followed next.")
                self._update(campaign, "intent = ?, after_intent = ?", intent.id, str(check()))

        campaign.vault.pay_with(call, amount, self._signer(campaign, admit))

    def finish(self, campaign: Campaign) -> None:
        """Follow a payment that an error or a restart left without an outcome."""
        if intent := self._pending(campaign):

            def admit(other: Intent) -> None:
                if other.id != intent.id:
                    raise NotYetError("Another process has finished its payment.")

            campaign.chain.send(intent.call, self._signer(campaign, admit))

    def close(self) -> None:
        self._db.close()

    def _signer(self, campaign: Campaign, admit: Callable[[Intent], None]) -> Signer:
        def note_receipt(intent: Intent, _: Receipt) -> None:
            query = f"SELECT after_intent FROM spending WHERE {_ROW} AND intent = ?"
            for (amount,) in self._db.execute(query, *self._key(campaign), intent.id):
                self.raise_to(campaign, int(amount))

        return JournalledSigner(self._payer, self._journal.watched(admit, note_receipt))

    def _pending(self, campaign: Campaign) -> Intent | None:
        query = f"SELECT intent FROM spending WHERE {_ROW}"
        return self._journal.find(self._db.execute(query, *self._key(campaign))[0][0])

    def _update(self, campaign: Campaign, changes: str, *values: object) -> None:
        update = f"UPDATE spending SET {changes} WHERE {_ROW}"
        self._db.execute(update, *values, *self._key(campaign))

    def _key(self, campaign: Campaign) -> tuple[str, str, str]:
        return self._payer.address, str(campaign.domain.chain_id), campaign.address
