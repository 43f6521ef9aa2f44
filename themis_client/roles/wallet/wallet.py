"""The user's side of the protocol."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Self

from themis_client.chain.abi import checksum
from themis_client.chain.signer import Signer
from themis_client.chain.transport.cache import cached_reads
from themis_client.common.retrying import impatient
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing, require_listing
from themis_client.contracts.note_log import NewestNotesMissingError
from themis_client.contracts.terms import Phase
from themis_client.contracts.vault import Vault
from themis_client.errors import ChainError, InputError, NotYetError, StateError
from themis_client.planning.catalog import EVENTS, MAX_LENGTHS, Slot
from themis_client.proofs.join_split import MAX_VALUE
from themis_client.protocol.messages import ListingService, Relay, submit_now
from themis_client.protocol.notes import Note, VaultAddress
from themis_client.protocol.tickets import TicketSource
from themis_client.roles.wallet import keys
from themis_client.roles.wallet.ads import AdChooser
from themis_client.roles.wallet.claims.backups import BackupDetector
from themis_client.roles.wallet.claims.book import ClaimBook
from themis_client.roles.wallet.claims.reward_finder import RewardFinder
from themis_client.roles.wallet.claims.status import ClaimStatus
from themis_client.roles.wallet.claims.submitting import ClaimPreview, ClaimSubmitter, Parts
from themis_client.roles.wallet.collecting import RewardCollector, log
from themis_client.roles.wallet.notes.finding import NoteFinder
from themis_client.roles.wallet.notes.payment_book import PaymentBook
from themis_client.roles.wallet.notes.payments import PaymentReceipt, Payments, PendingPayment
from themis_client.roles.wallet.state.payments import PaymentKind, Request
from themis_client.roles.wallet.state.store import Store
from themis_client.roles.wallet.state.upgrades import upgraded
from themis_client.roles.wallet.sync import Sync, SyncReport
from themis_client.roles.wallet.trust import Trust

_MAX_COUNT = 2**63 - 1


class Wallet:
    """One user's counts, claims and notes. Amounts are token base units.

    Safe to share between threads, and to open from several processes. Every method can be called
    again after an error or a crash: a payment that is repeated is the same payment. Give each a
    `reference`, its idempotency key, and it goes through once however often it is repeated. Make a
    wallet with `create`, `open` or `restore`.
    """

    def __init__(self, store: Store, deployment: Deployment, trust: Trust | None) -> None:
        self.deployment, self.trust = deployment, trust or Trust()
        self._store = store
        # Each part calls only those above it.
        self._keyring = keyring = keys.Keyring(self.mnemonic())
        self._book = book = ClaimBook(store)
        self._backups = backups = BackupDetector(deployment, store, keyring, book)
        self._submitter = ClaimSubmitter(deployment, keyring, book, backups)
        self._rewards = rewards = RewardFinder(deployment, keyring, book, backups)
        self._notes = notes = NoteFinder(store, keyring.notes, rewards)
        self._collector = RewardCollector(deployment, keyring, book, backups, rewards, notes)
        payment_book = PaymentBook(store, keyring.seed, notes)
        self._payments = Payments(payment_book, notes, keyring.notes.address)
        self._ads = AdChooser(store, keyring.seed)

    @classmethod
    def create(
        cls,
        path: str | Path | None,
        passphrase: str | bytes,
        deployment: Deployment,
        *,
        trust: Trust | None = None,
        name: str = "",
    ) -> Self:
        """A new wallet. With no path it lives in memory. An existing one is never overwritten.

        `path` is a file or a PostgreSQL URL, and holds any number of wallets, each under its
        `name`. With 32 random bytes in place of a passphrase, it opens in milliseconds.
        """
        store = Store.create(path, passphrase, {"mnemonic": keys.new_mnemonic()}, name)
        wallet = cls(store, deployment, trust)
        for registry in deployment.registries if deployment.is_connected else ():
            with suppress(ChainError, NotYetError):  # Then it reads the vault from its start.
                wallet._notes.begin(registry.vault())
        return wallet

    @classmethod
    def open(
        cls,
        path: str | Path,
        passphrase: str | bytes,
        deployment: Deployment,
        *,
        trust: Trust | None = None,
        name: str = "",
    ) -> Self:
        """Raises MissingWalletError if there is none, or StorageError for a wrong passphrase."""
        return cls(upgraded(Store.open(path, passphrase, name)), deployment, trust)

    @classmethod
    def restore(
        cls,
        path: str | Path | None,
        passphrase: str | bytes,
        deployment: Deployment,
        mnemonic: str,
        *,
        trust: Trust | None = None,
        name: str = "",
    ) -> Self:
        """A new wallet with all rewards and notes of a mnemonic. Unclaimed counts are lost."""
        mnemonic = keys.tidy_mnemonic(mnemonic)
        keys.seed_of(mnemonic)
        store = Store.create(path, passphrase, {"mnemonic": mnemonic}, name)
        wallet = cls(store, deployment, trust)
        wallet.rescan()
        return wallet

    @property
    def address(self) -> str:
        """The vault address that others transfer to. It never appears on chain."""
        return str(self._keyring.notes.address)

    def mnemonic(self) -> str:
        """The words that restore this wallet. Whoever has them has its money."""
        return str(self._store.read("seed")["mnemonic"])

    def payout_address(self, campaign: Campaign) -> str:
        """The one-time address under which it claims in that campaign."""
        return self._keyring.payout(campaign).address

    def has_ticket(self, campaign: Campaign) -> bool:
        """Whether the wallet holds the issuer's ticket for that campaign."""
        return self._book.record(campaign).ticket is not None

    def has_claim(self, campaign: Campaign) -> bool:
        """Whether the wallet has made a claim there, or knows that a copy of it has."""
        return self._book.has_claim(campaign)

    def record_view(self, ad: str, count: int = 1) -> None:
        """Count views of an ad, by its id in the catalog."""
        self.record({(ad, "view"): count})

    def record_click(self, ad: str, count: int = 1) -> None:
        """Count clicks on an ad, by its id in the catalog."""
        self.record({(ad, "click"): count})

    def record(self, counts: Mapping[tuple[str, str], int]) -> None:
        """Add counts by (ad, event). They leave the wallet only encrypted, in a claim."""
        for (ad, event), count in counts.items():
            if not (isinstance(ad, str) and 0 < len(ad) <= MAX_LENGTHS["ad"] and event in EVENTS):
                raise InputError("Record an ad's id, as in the catalog, and 'view' or 'click'.")
            if type(count) is not int or not 0 <= count <= _MAX_COUNT:
                raise InputError("A count is a whole number, zero or more.")
        with self._store.transaction():
            self._book.count((ad, event, count) for (ad, event), count in counts.items())
            self._ads.count_views(counts)

    def unclaimed(self) -> dict[tuple[str, str], int]:
        """What no claim has taken yet, including what was over a campaign's limits."""
        return self._book.unclaimed()

    def check(self, listing: Listing) -> list[Campaign]:
        """The listing's campaigns. Raises UntrustedError unless the wallet accepts them all."""
        campaigns = [c for c, _ in require_listing(listing).resolve(self.deployment)]
        for campaign in campaigns:
            self.trust.check(campaign)
        return campaigns

    def get_tickets(self, listing: Listing, issuer: TicketSource, credential: str = "") -> None:
        """One ticket for each part. Do this well before claiming, or the timing links the two."""
        with self._cached_reads("tickets"):
            self._submitter.get_tickets(self.check(listing), issuer, credential)

    def claim(self, listing: Listing, relay: Relay) -> None:
        """Claim on every part that takes claims, empty ones too. A repeat sends the same again.

        A part that is cancelled, full or over is passed by. Any other error of one part is raised
        once the rest have been sent.
        """
        with self._cached_reads("claim"):
            self._submitter.claim(self._parts(listing), relay)

    def preview(self, listing: Listing) -> ClaimPreview:
        """What a claim on this listing would take and leave. It changes nothing."""
        return self._submitter.preview(dict(require_listing(listing).resolve(self.deployment)))

    def sync(
        self, facilitator: ListingService, issuer: TicketSource | None, credential: str = ""
    ) -> SyncReport:
        """Do all that is due in every period, without waiting. Call it on a timer.

        It gets tickets early, claims at a random later time, and collects. It enforces all of the
        wallet's `Trust`. What fails, or needs the user, is a notice in the report and not an error.
        """
        parts = self._book, self._submitter, self._collector, self._payments
        with self._cached_reads("collect", reuse_head=True), impatient():
            return Sync(self.deployment, self.trust, *parts).run(facilitator, issuer, credential)

    def choose_ad(self, listing: Listing, interests: Iterable[str] = ()) -> Slot | None:
        """An ad to show, or None. It makes no request and records nothing: call `record_view`."""
        return self._ads.choose(listing, interests, self.unclaimed())

    def collect(self, relay: Relay) -> list[ClaimStatus]:
        """Move each claim one step toward its note, without waiting. Call it on a timer.

        Every claim gets a status, with its own `error` if its step failed. It requests payment for
        a reward of zero too. It never complains: that shows the amount.
        """
        nodes = [registry.chain.rpc for registry in self.deployment.registries]
        with self._cached_reads("collect", reuse_head=True), impatient(but_for=nodes):
            return self._collector.collect(relay)

    def complain(self, campaign: Campaign, relay: Relay) -> None:
        """After a failure, show the reward to everyone so as to be paid in plain tokens."""
        if campaign.confirmed_phase() != Phase.FAILED:
            raise StateError(
                "The campaign has not failed, so the reward can stay hidden. Collect it."
            )
        if campaign.chain.now() > campaign.fund.complain_by():
            raise StateError("The campaign's complaint window has closed.")
        relay.submit(self._rewards.reward(campaign).complaint())

    def withdraw_compensation(
        self, campaign: Campaign, recipient: str, relay: Relay, *, timeout: float = 300
    ) -> int:
        """Take out what a complaint earned, once complaints are closed. Returns the amount."""
        payout, recipient = self.payout_address(campaign), checksum(recipient)
        amount = campaign.owed(payout)
        if amount:
            submit_now(relay, self._rewards.reward(campaign).withdrawal(recipient))
            _wait(lambda: not campaign.owed(payout), campaign.vault, timeout)
        elif campaign.phase() == Phase.FAILED and not campaign.fund.complaints_closed():
            raise NotYetError("Complaints are not closed yet. Withdraw after their window.")
        return amount

    def rescan(self) -> None:
        """Search all the deployment's campaigns and notes again."""
        self._book.forget_readings()
        for registry in self.deployment.registries:
            self._backups.scan(registry, anew=True)
            self._notes.reread(registry.vault())
        self._backups.deduct(list)
        self.balance()

    def notes(self, vault: Vault | None = None) -> list[Note]:
        """The unspent notes in one vault, or in all the deployment's.

        While a node's newest logs lag, these are the notes of a few blocks ago.
        """
        return [note for each in self._synced(vault) for note in self._notes.found(each).unspent]

    def balance(self, vault: Vault | None = None) -> int:
        """The value of `notes`. A payment that is still waiting has not lowered it."""
        return sum(note.value for note in self.notes(vault))

    def deposit(
        self, amount: int, payer: Signer, *, vault: Vault | None = None, reference: str = ""
    ) -> PaymentReceipt:
        """Turn the payer's plain tokens into a note, by default on the first chain."""
        request = _request("deposit", checksum(payer.address), amount, reference)
        return self._payments.deposit(request, vault or self.deployment.vaults[0], payer)

    def transfer(
        self,
        to: str,
        amount: int,
        relay: Relay,
        *,
        vault: Vault | None = None,
        timeout: float = 300,
        reference: str = "",
    ) -> PaymentReceipt:
        """Pay another wallet's address, the amount hidden. Waits until it is confirmed."""
        request = _request("transfer", str(VaultAddress.parse(to)), amount, reference)
        return self._payments.pay(request, self._vaults(vault), relay, timeout)

    def withdraw(
        self,
        recipient: str,
        amount: int,
        relay: Relay,
        *,
        vault: Vault | None = None,
        timeout: float = 300,
        reference: str = "",
    ) -> PaymentReceipt:
        """Send plain tokens to an address; the amount is public. Waits until it is confirmed."""
        request = _request("withdrawal", checksum(recipient), amount, reference)
        return self._payments.pay(request, self._vaults(vault), relay, timeout)

    def merge(self, relay: Relay, *, vault: Vault | None = None, timeout: float = 300) -> None:
        """Join each vault's notes into one. This links the claims that they came from."""
        for each in self._vaults(vault):
            self._payments.merge(each, relay, timeout)

    def pending(self, vault: Vault | None = None) -> list[PendingPayment]:
        """The payments whose receipts no caller has received, and what has come of each."""
        return [payment for each in self._synced(vault) for payment in self._payments.pending(each)]

    def cancel(self, payment: PendingPayment, relay: Relay, *, timeout: float = 300) -> bool:
        """Make sure that a pending payment never goes through. False if it already has."""
        return self._payments.cancel(payment, relay, timeout)

    def close(self) -> None:
        """Close its file."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _cached_reads(
        self, purpose: str, *, reuse_head: bool = False
    ) -> AbstractContextManager[None]:
        """The wallets of a process share what they read. Calls on a timer may lag by a second."""
        return cached_reads((self._keyring.notes.address, purpose), reuse_head=reuse_head)

    def _parts(self, listing: Listing) -> Parts:
        return dict(zip(self.check(listing), (part.catalog for part in listing.parts), strict=True))

    def _vaults(self, vault: Vault | None) -> tuple[Vault, ...]:
        return (vault,) if vault else self.deployment.vaults

    def _synced(self, vault: Vault | None) -> tuple[Vault, ...]:
        for each in self._vaults(vault):
            try:
                with self._cached_reads("notes"):
                    self._notes.sync(each)
            except NewestNotesMissingError as error:
                if not self._notes.only_lags(each):
                    raise
                log.warning("The balance is that of a few blocks ago. %s", error)
        return self._vaults(vault)


def _wait(done: Callable[[], bool], vault: Vault, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not done():
        if time.monotonic() > deadline:
            raise NotYetError(
                "The withdrawal is not confirmed yet and may still be mined. Repeat the call: the "
                "fund pays only once."
            )
        time.sleep(vault.chain.poll_interval)


def _request(kind: PaymentKind, party: str, amount: int, reference: object) -> Request:
    if type(amount) is not int:
        raise InputError("An amount is a whole number of base units. Use `parse_amount`.")
    if amount <= 0:
        raise InputError("There is nothing to pay. Give an amount above zero.")
    if amount > MAX_VALUE:
        raise InputError("The amount is more than a note can hold. Pay it in parts.")
    return Request(kind, party, amount, "" if reference is None else str(reference))
