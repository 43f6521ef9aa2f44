"""The user's side of the protocol."""

import secrets
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Self

from themis_client.catalog import EVENTS, MAX_LENGTHS
from themis_client.chain.abi import checksum
from themis_client.chain.campaign import Campaign
from themis_client.chain.signer import Signer
from themis_client.chain.terms import Phase
from themis_client.chain.vault import Vault
from themis_client.deployment import Deployment
from themis_client.errors import InputError, NotYetError, StateError
from themis_client.listing import Listing
from themis_client.proofs.join_split import MAX_INPUTS, MAX_VALUE, JoinSplit
from themis_client.proofs.ticket import TicketKind
from themis_client.roles.messages import Envelope, Kind, Relay
from themis_client.roles.notes import Note, NoteKeys, VaultAddress, spend
from themis_client.roles.operator import Operator
from themis_client.roles.tickets import TicketSource, obtain_ticket
from themis_client.roles.wallet import keys
from themis_client.roles.wallet.claims import ClaimBook
from themis_client.roles.wallet.earning import Earnings
from themis_client.roles.wallet.purse import Purse, select_notes
from themis_client.roles.wallet.status import ClaimStatus
from themis_client.roles.wallet.store import Store
from themis_client.roles.wallet.trust import Trust

_MAX_COUNT = 2**63 - 1


class Wallet:
    """One user's counts, claims and notes. Amounts are token base units.

    Safe to share between threads, and to open from several processes. Every method can be called
    again after a crash, but check the balance before repeating one that moves money. Make one with
    `create`, `open` or `restore`.
    """

    def __init__(self, store: Store, deployment: Deployment, trust: Trust | None) -> None:
        self.deployment, self.trust = deployment, trust or Trust()
        self._store = store
        self._seed = keys.seed_of(self.mnemonic())
        self._note_keys = NoteKeys(self._seed)
        self._book, self._purse = ClaimBook(store), Purse(store, self._note_keys)
        self._earnings = Earnings(deployment, self._seed, self._book, self._purse)
        self._spending = threading.RLock()

    @classmethod
    def create(
        cls,
        path: str | Path | None,
        passphrase: str,
        deployment: Deployment,
        *,
        trust: Trust | None = None,
    ) -> Self:
        """A new wallet. With no path it lives in memory. An existing one is never overwritten."""
        return cls(
            Store.create(path, passphrase, {"mnemonic": keys.new_mnemonic()}), deployment, trust
        )

    @classmethod
    def open(
        cls,
        path: str | Path,
        passphrase: str,
        deployment: Deployment,
        *,
        trust: Trust | None = None,
    ) -> Self:
        return cls(Store.open(path, passphrase), deployment, trust)

    @classmethod
    def restore(
        cls,
        path: str | Path | None,
        passphrase: str,
        deployment: Deployment,
        mnemonic: str,
        *,
        trust: Trust | None = None,
    ) -> Self:
        """A new wallet file with all rewards and notes of a mnemonic. Unclaimed counts are lost."""
        mnemonic = keys.tidy_mnemonic(mnemonic)
        keys.seed_of(mnemonic)
        wallet = cls(Store.create(path, passphrase, {"mnemonic": mnemonic}), deployment, trust)
        wallet.rescan()
        return wallet

    @property
    def address(self) -> str:
        """The vault address that others transfer to. It never appears on chain."""
        return str(self._note_keys.address)

    def mnemonic(self) -> str:
        """The words that restore this wallet. Whoever has them has its money."""
        return str(self._store.read("seed")["mnemonic"])

    def payout_address(self, campaign: Campaign) -> str:
        return self._earnings.keys(campaign).address

    def record_view(self, ad: str, count: int = 1) -> None:
        self.record({(ad, "view"): count})

    def record_click(self, ad: str, count: int = 1) -> None:
        self.record({(ad, "click"): count})

    def record(self, counts: Mapping[tuple[str, str], int]) -> None:
        """Add counts by (ad, event). They leave the wallet only encrypted, in a claim."""
        for (ad, event), count in counts.items():
            if not (isinstance(ad, str) and 0 < len(ad) <= MAX_LENGTHS["ad"] and event in EVENTS):
                raise InputError("Record an ad's id, as in the catalog, and 'view' or 'click'.")
            if type(count) is not int or not 0 <= count <= _MAX_COUNT:
                raise InputError("A count is a whole number, zero or more.")
        self._book.count((ad, event, count) for (ad, event), count in counts.items())

    def unclaimed(self) -> dict[tuple[str, str], int]:
        """What no claim has taken yet, including what was over a campaign's limits."""
        return self._book.unclaimed()

    def check(self, listing: Listing) -> list[Campaign]:
        """The listing's campaigns. Raises UntrustedError unless the wallet accepts them all."""
        campaigns = [campaign for campaign, _ in listing.resolve(self.deployment)]
        for campaign in campaigns:
            self.trust.check(campaign)
        return campaigns

    def get_tickets(self, listing: Listing, issuer: TicketSource, credential: str = "") -> None:
        """One ticket for each part. Do this well before claiming, or the timing links the two."""
        for campaign in self.check(listing):
            if campaign.ticketed and "ticket" not in self._book.entry(campaign):
                payout = self.payout_address(campaign)
                ticket = obtain_ticket(
                    self._seed, campaign, TicketKind.CLAIM, payout, issuer, credential
                )
                self._book.note(campaign, ticket=ticket.to_bytes().hex())

    def claim(self, listing: Listing, relay: Relay) -> None:
        """Claim on every part, empty ones too. A repeat sends the same claims again."""
        parts = zip(self.check(listing), (part.catalog for part in listing.parts), strict=True)
        due = [(c, catalog) for c, catalog in parts if not self._earnings.adopt(c)]
        for campaign, _ in due:
            self._book.require_claimable(campaign)
        # All are built before any is sent, so the pauses between them do not depend on counts.
        claims = [self._book.prepare(c, catalog, self._earnings.keys(c)) for c, catalog in due]
        for (campaign, _), claim in zip(due, claims, strict=True):
            relay.submit(Envelope.to(campaign.domain, Kind.CLAIM, claim))

    def collect(self, relay: Relay) -> list[ClaimStatus]:
        """Move each claim one step toward its note, without waiting. Call it on a timer.

        It requests payment for a reward of zero too. It never complains: that shows the amount.
        """
        return self._earnings.collect(relay)

    def complain(self, campaign: Campaign, relay: Relay) -> None:
        """After a failure, show the reward to everyone so as to be paid in plain tokens."""
        if campaign.confirmed_phase() != Phase.FAILED:
            raise StateError(
                "The campaign has not failed, so the reward can stay hidden. Collect it."
            )
        if campaign.chain.now() > campaign.fund.read("complainBy"):
            raise StateError("The campaign's complaint window has closed.")
        relay.submit(self._earnings.reward(campaign).complaint())

    def withdraw_compensation(
        self, campaign: Campaign, recipient: str, relay: Relay, *, timeout: float = 300
    ) -> int:
        """Take out what a complaint earned, once complaints are closed. Returns the amount."""
        payout, recipient = self.payout_address(campaign), checksum(recipient)
        amount = campaign.owed(payout)
        if amount:
            _submit_now(relay, self._earnings.reward(campaign).withdrawal(recipient))
            _wait(lambda: not campaign.owed(payout), campaign.vault, timeout)
        elif campaign.phase() == Phase.FAILED and not campaign.fund.read("complaintsClosed"):
            raise NotYetError("Complaints are not closed yet. Withdraw after their window.")
        return amount

    def rescan(self) -> None:
        """Search all the deployment's campaigns and notes again."""
        for campaign in self.deployment.campaigns():
            self._earnings.adopt(campaign)
        self._purse.forget()
        self.balance()

    def notes(self, vault: Vault | None = None) -> list[Note]:
        """The unspent notes in one vault, or in all the deployment's."""
        found = []
        for each in (vault,) if vault else self.deployment.vaults:
            self._earnings.sync(each)
            found += self._purse.notes(each)
        return found

    def balance(self, vault: Vault | None = None) -> int:
        return sum(note.value for note in self.notes(vault))

    def deposit(self, amount: int, payer: Signer, *, vault: Vault | None = None) -> None:
        """Turn the payer's plain tokens into a note, by default on the first chain."""
        _require_amount(amount)
        vault = vault or self.deployment.vaults[0]
        payments = [(self._note_keys.address, amount)]
        split = spend(vault.domain, [], payments, amount_in=amount, party=payer.address)
        vault.allow(vault.address, amount, payer)
        vault.chain.send(vault.contract.prepare("joinSplit", *split.arguments), payer)

    def transfer(
        self,
        to: str,
        amount: int,
        relay: Relay,
        *,
        vault: Vault | None = None,
        timeout: float = 300,
    ) -> None:
        """Pay another wallet's address, the amount hidden. Waits until it is confirmed."""
        recipient = VaultAddress.parse(to)
        with self._spending:
            vault, notes, change = self._gather(amount, vault, relay, timeout)
            payments = [(recipient, amount), (self._note_keys.address, change)]
            if secrets.randbits(1):  # The order would show which output is the change.
                payments.reverse()
            self._carry_out(vault, spend(vault.domain, notes, payments), relay, timeout)

    def withdraw(
        self,
        recipient: str,
        amount: int,
        relay: Relay,
        *,
        vault: Vault | None = None,
        timeout: float = 300,
    ) -> None:
        """Send plain tokens to an address; the amount is public. Waits until it is confirmed."""
        recipient = checksum(recipient)
        with self._spending:
            vault, notes, change = self._gather(amount, vault, relay, timeout)
            # Even a change of zero gets a note, or the chain would show that nothing was kept.
            payments = [(self._note_keys.address, change)]
            split = spend(vault.domain, notes, payments, amount_out=amount, party=recipient)
            self._carry_out(vault, split, relay, timeout)

    def merge(self, relay: Relay, *, vault: Vault | None = None, timeout: float = 300) -> None:
        """Join each vault's notes into one. This links the claims that they came from."""
        with self._spending:
            for each in (vault,) if vault else self.deployment.vaults:
                while len(notes := self.notes(each)) > 1:
                    self._join(each, notes, relay, timeout)

    def close(self) -> None:
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _gather(
        self, amount: int, vault: Vault | None, relay: Relay, timeout: float
    ) -> tuple[Vault, list[Note], int]:
        """The first vault that holds enough, the notes to spend there, and the change."""
        _require_amount(amount)
        balances = {
            each: self.balance(each) for each in ((vault,) if vault else self.deployment.vaults)
        }
        vault = next((each for each, balance in balances.items() if balance >= amount), None)
        if vault is None:
            raise StateError(
                "The wallet does not hold that much on any one chain. Check its balance on each, "
                "and collect its rewards."
            )
        while len(notes := select_notes(self.notes(vault), amount)) > MAX_INPUTS:
            self._join(vault, notes, relay, timeout)
        return vault, notes, sum(note.value for note in notes) - amount

    def _join(self, vault: Vault, notes: list[Note], relay: Relay, timeout: float) -> None:
        notes = notes[:MAX_INPUTS]
        payments = [(self._note_keys.address, sum(note.value for note in notes))]
        self._carry_out(vault, spend(vault.domain, notes, payments), relay, timeout)

    def _carry_out(self, vault: Vault, split: JoinSplit, relay: Relay, timeout: float) -> None:
        start, op = vault.chain.confirmed_block(), split.operation
        _submit_now(relay, Envelope.to(vault.domain, Kind.JOIN_SPLIT, split.to_bytes()))
        inputs = {note.id for note in op.inputs}
        _wait(lambda: not inputs <= {note.id for note in self.notes(vault)}, vault, timeout)
        created = vault.contract.events("NoteCreated", from_block=start)
        if not any(event.args["owner"] == op.outputs[0].owner for event in created):
            raise StateError(
                "Another operation spent the notes first, perhaps an earlier try of this one. "
                "Check the balance before trying again."
            )


def _submit_now(relay: Relay, envelope: Envelope) -> None:
    relay.submit(envelope)
    if isinstance(relay, Operator):  # In this process, nothing else may be emptying its queue.
        relay.flush()


def _wait(done: Callable[[], bool], vault: Vault, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not done():
        if time.monotonic() > deadline:
            raise NotYetError(
                "The operation is not confirmed yet and may still be mined. Check the balance "
                "before trying again."
            )
        time.sleep(vault.chain.poll_interval)


def _require_amount(amount: int) -> None:
    if type(amount) is not int or not 0 < amount <= MAX_VALUE:
        raise InputError("An amount is a whole number of base units, from 1 to 2^128 - 1.")
