"""What the facilitator does once a campaign exists, and a validator does in its place."""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from eth_account.signers.local import LocalAccount

from themis_client.chain.abi import checksum
from themis_client.chain.read.logs import USUAL_SPAN
from themis_client.chain.send.journal import JournalledSigner
from themis_client.common import forks
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Payment, Phase
from themis_client.crypto.curve import keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.signing import SigningKey
from themis_client.errors import ChainError, NotYetError, RevertError, StateError, ThemisError
from themis_client.proofs import payment
from themis_client.proofs.join_split import JoinSplit
from themis_client.proofs.payment import PaymentRequest
from themis_client.proofs.signed_claim import payout_of
from themis_client.protocol import bills, releasing, statements
from themis_client.protocol.messages import Envelope, Kind, to_call
from themis_client.protocol.policies import SealedEntry, sealing_key
from themis_client.protocol.steps import attempt
from themis_client.roles.keeper import Keeper
from themis_client.roles.operator.intake.admission import Intake
from themis_client.roles.operator.intake.pricing import Pricing
from themis_client.roles.operator.listings import ServedListings
from themis_client.roles.operator.sending.dispatch import Dispatcher
from themis_client.roles.operator.sending.folding import FoldBuilder
from themis_client.roles.operator.state.allowances import RelayLimits, signed_by_owner
from themis_client.roles.operator.state.anchors import Anchor, Course, confirmed_anchor
from themis_client.roles.operator.state.store import OperatorStore
from themis_client.roles.operator.witnesses import Witnesses

# For so long a node may lack a block that it had, before that is reported.
_BEHIND_SECONDS = 60
_PRUNE_SECONDS = 600
# Blocks that are searched for payments again, in case a node had not seen them.
_OVERLAP = 64


class Operator(ABC):
    """Evaluates claims, relays messages, bills and settles. Safe to share between threads.

    `path` is its database, a file or a PostgreSQL URL. Losing that loses the claims that wait in
    it, and the record that limits each user to one evaluation. Replicas share it, and their `lead`
    says which of them sends.
    """

    def __init__(
        self, deployment: Deployment, account: LocalAccount, path: str | Path | None = None
    ) -> None:
        self.deployment = deployment
        self.address: str = account.address
        self._account = account
        self._key = sealing_key(bytes(account.key))
        self._store = OperatorStore(path)
        chain_ids = [registry.chain.chain_id for registry in deployment.registries]
        self.lead = self._store.lead_of(self.address, chain_ids)
        self._signer = JournalledSigner(account, self._store.journal)
        self.keeper = Keeper(self._signer)
        self._signing_key = SigningKey(int.from_bytes(account.key))
        self._pricing = Pricing(self.address, bytes(account.key), self._unlock)
        self._witnesses = Witnesses()
        self._intake = Intake(self._store, self._pricing, self._witnesses)
        self._fold_builder = FoldBuilder(
            self._store, self._pricing, self._witnesses, self._signing_key
        )
        self._dispatcher = Dispatcher(deployment, self._store, self._signer, self._fold_builder)
        self.served_listings = ServedListings(deployment, self._store)
        self._behind_since: dict[Registry, float] = {}
        self._watched: dict[Registry, Anchor] = {}
        self._prune_at: dict[Registry, float] = {}
        self._terms: dict[Registry, bytes | None] = {}
        self._has_more: dict[Registry, bool] = {}

    @forks.per_process
    def _sending(self) -> dict[Registry, threading.Lock]:
        return {registry: threading.Lock() for registry in self.deployment.registries}

    @abstractmethod
    def _unlock(self, campaign: Campaign, advertiser: int, entry: SealedEntry) -> bytes:
        """The key of one sealed policy."""

    @property
    def gas_used(self) -> Counter[str]:
        """By kind of message, since this object was made."""
        return self._dispatcher.gas_used

    @property
    def carried(self) -> Counter[str]:
        """How many messages of each kind it has put on chain, since this object was made."""
        return self._dispatcher.carried

    @property
    def limits(self) -> RelayLimits:
        """What strangers may cost it. There are none until they are set, as the service does."""
        return self._store.allowances.limits

    @limits.setter
    def limits(self, limits: RelayLimits) -> None:
        self._store.allowances.limits = limits

    def publish_key(self) -> None:
        """Put this role's encryption key in each chain's registry."""
        for registry in self.deployment.registries:
            if not registry.publishes_key(self.address, self._key.public):
                call = registry.set_encryption_key_call(self._key.public)
                registry.chain.send(call, self._signer)

    def add_listing(self, listing: Listing) -> None:
        """Serve this listing and look after its campaigns."""
        first = listing.resolve(self.deployment)[0][0]
        self._store.add_listing(pack(first.facilitator, first.terms.series), listing)

    def listings(self) -> list[Listing]:
        """Oldest first. One that is damaged in the database is left out, with a warning."""
        return list(self.served_listings.readable().values())

    def live_listings(self) -> list[Listing]:
        """Those whose claim deadline is not known to have passed, oldest first."""
        self.served_listings.look()
        return list(self.served_listings.readable(live=True).values())

    def campaigns(self) -> list[Campaign]:
        """Those of all its listings, oldest first. One that cannot be read is left out."""
        return self.served_listings.campaigns()

    def check_policies(self, campaign: Campaign) -> None:
        """Raises UntrustedError unless this role can open every policy of the campaign."""
        self._pricing.policies(campaign)

    def submit(self, envelope: Envelope, workers: Executor | None = None) -> bytes:
        """Verify a message and queue it for `flush`. On return it is on disk.

        A claim is verified by `workers` if given. A sealed one that goes direct at once returns
        its aggregate.
        """
        envelope = replace(envelope, address=checksum(envelope.address))
        if envelope.kind == Kind.CLAIM:
            campaign = self.deployment.campaign(envelope.address, envelope.chain_id)
            return self._intake.take(campaign, envelope, workers)
        if envelope.kind == Kind.PAYMENT_REQUEST:
            self._take_payment_request(envelope)
        else:
            self._take_other(envelope)
        return b""

    def waiting_count(self, chain_id: int | None = None, kind: Kind | None = None) -> int:
        """How many acknowledged messages are not on chain yet."""
        return self._store.waiting_count(chain_id, kind)

    def newly_requested(self, chain_id: int) -> list[str]:
        """The campaigns in which it has put payment requests on chain since the last call."""
        targets = [t for t in self._store.requested.copy() if t.chain_id == chain_id]
        self._store.requested.difference_update(targets)
        return [target.address for target in targets]

    def claim_deadline(self, chain_id: int) -> int | None:
        """The earliest `claim_by` of the chain's campaigns that have claims waiting."""
        deadlines = []
        for target, kind in self._store.queues(chain_id):
            if kind == Kind.CLAIM:
                with suppress(ThemisError):  # Its own turn reports that.
                    campaign = self.deployment.campaign(target.address, chain_id)
                    deadlines.append(campaign.terms.schedule.claim_by)
        return min(deadlines, default=None)

    def flush(self, *, full_batches_only: bool = False) -> int:
        """Send what waits, until nothing does. Returns how many messages left the queue.

        A chain that fails does not stop the others: its error is raised at the end. While another
        replica on the same database is the sender, it leaves the queue to that one.
        """
        total, failures = 0, []
        for registry in self.deployment.registries:
            try:
                while True:
                    handled = self.send_round(registry, full_batches_only=full_batches_only)
                    total += handled
                    if not (handled or self._has_more[registry]):
                        break
            except Exception as error:
                failures.append(error)
        if failures:
            raise failures[0]
        return total

    def send_round(
        self, registry: Registry, *, full_batches_only: bool | Callable[[int], bool] = False
    ) -> int:
        """One bounded round of `flush`, on one chain. Chains do not wait for one another.

        A function for `full_batches_only` decides for each batch that is not full. It gets a number
        that stays the same while that batch waits.
        """
        lingers = full_batches_only if callable(full_batches_only) else lambda _: full_batches_only
        chain, now = registry.chain, time.monotonic()
        with self._sending[registry], self.lead.turn() as is_sender:
            self._has_more[registry] = False
            self._watch(registry, is_sender)
            if self._terms.get(registry) != self.lead.term:  # Another may have sent meanwhile.
                self._dispatcher.abandon(chain)
                self._terms[registry] = self.lead.term
            if not is_sender:
                return 0
            course = self._store.anchors.follow(chain)
            if course == Course.BEHIND:
                if now - self._behind_since.setdefault(registry, now) < _BEHIND_SECONDS:
                    return 0
                raise ChainError(
                    f"{chain.rpc.label} lacks blocks that it had, so nothing is sent. Wait for it "
                    "to catch up, or use another."
                )
            self._behind_since.pop(registry, None)
            if course == Course.REORGANISED:
                self._pricing.forget()
                self._dispatcher.abandon(chain)
                self._store.allowances.forgive(chain.chain_id)
            handled = self._dispatcher.send_round(chain, lingers)
            self._has_more[registry] = self._dispatcher.has_more(chain)
            if now >= self._prune_at.get(registry, now) and not self._store.prune(chain.chain_id):
                self._prune_at[registry] = now + _PRUNE_SECONDS
            return handled

    def post_bills(self, campaign: Campaign) -> bool:
        """Post every bill that is missing. False if none was."""
        if campaign.phase() != Phase.BILLING:
            return False
        campaign.chain.await_pending(self._signer)
        unbilled = [a for a in range(len(campaign.bookings)) if not campaign.account(a).billed]
        if not unbilled:
            return False
        policies = self._pricing.policies(campaign)
        calls = [bills.bill_call(campaign, a, policies[a]) for a in unbilled]
        try:
            campaign.chain.send_all(calls, self._signer)
        except RevertError:  # An advertiser may have posted its own meanwhile.
            for call in calls:
                attempt(campaign, call, self._signer)
        return True

    def post_total(self, campaign: Campaign) -> bool:
        """Open the sum of the bills, if money is missing and no top-up can come any more."""
        fund = campaign.fund
        if campaign.phase() != Phase.BILLING or not fund.overrun().missing or fund.total():
            return False
        # The call itself shows the total, so it does not reach the node before it is needed.
        if campaign.chain.now() <= campaign.terms.schedule.top_up_by:
            return False
        call = bills.total_call(campaign, self._pricing.policies(campaign))
        return attempt(campaign, call, self._signer) is not None

    def step(self, campaign: Campaign) -> list[str]:
        """Do whatever is due, from the pool's stages to the release of payments, and name it."""
        done = []
        if campaign.phase() != Phase.SETTLED:
            done += self.keeper.step(campaign)
            done += [act.__name__ for act in (self.post_bills, self.post_total) if act(campaign)]
            if {"post_bills", "post_total"} & set(done):
                done += self.keeper.step(campaign)
        phase = campaign.confirmed_phase()
        if phase in (Phase.SETTLED, Phase.FAILED):
            self._store.forget_claims(campaign.domain)
            self._store.allowances.forgive(campaign.domain.chain_id, campaign.address)
        if phase == Phase.SETTLED and self._release(campaign):
            done.append("release")
        return done

    def close(self) -> None:
        """Close its database."""
        self._store.close()

    def _watch(self, registry: Registry, is_sender: bool) -> None:
        """The anchors show a reorganisation to the sender alone, so the others keep their own."""
        chain, last = registry.chain, self._watched.get(registry)
        head = None if is_sender else confirmed_anchor(chain)
        if head != last and not (last and chain.has_block(*last)):
            self._pricing.forget()
        if head:
            self._watched[registry] = head
        else:
            self._watched.pop(registry, None)

    def _take_payment_request(self, envelope: Envelope) -> None:
        campaign = self.deployment.campaign(envelope.address, envelope.chain_id)
        request = PaymentRequest.from_bytes(envelope.payload)
        if campaign.payment(request.payout) != Payment.NONE:
            return
        if not campaign.has_claimed(request.payout):
            raise NotYetError("The claim is not on chain yet. Request the payment once it is.")
        if campaign.phase() == Phase.FAILED:
            raise StateError("The campaign has failed. Raise a complaint to be paid.")
        s = statements.reward_statement(campaign, request.payout, campaign.policy)
        with self._store.allowances.proof_of(campaign, envelope.kind, request.payout):
            payment.verify_sender(s, request)
            with signed_by_owner():
                payment.verify_proof(s, request.proof)
        self._store.add(envelope, pack(request.payout))

    def _take_other(self, envelope: Envelope) -> None:
        """The contract is the judge, and asking it costs no gas."""
        chain, call = to_call(self.deployment, envelope)
        if envelope.kind == Kind.JOIN_SPLIT:
            name = JoinSplit.from_bytes(envelope.payload).operation.digest
        elif envelope.kind == Kind.WITHDRAWAL:
            name = keccak(envelope.payload)
        else:
            name = pack(payout_of(envelope.payload))
        if envelope.kind == Kind.RELEASE:  # The contract skips a repeat instead of refusing it.
            campaign = self.deployment.campaign(envelope.address, envelope.chain_id)
            if campaign.payment(payout_of(envelope.payload)) == Payment.RELEASED:
                return
        state = self._store.state_of(envelope, name)
        try:
            chain.simulate(call, self.address, gas=call.gas_cap)
        except RevertError as error:
            if error.name == "AlreadyDone" or state in ("waiting", "sent"):
                return
            raise
        if envelope.kind == Kind.JOIN_SPLIT and state != "waiting":
            self._store.allowances.charge_vault_gas(envelope.chain_id, call.gas_cap)
        self._store.add(envelope, name)

    def _release(self, campaign: Campaign) -> bool:
        """A payment that was requested while nobody looked is released by its wallet."""
        campaign.chain.await_pending(self._signer)
        head, seen = campaign.chain.block_number(), self._store.released_to(campaign.domain)
        due = releasing.queued_by_settlement(campaign, head) if seen is None else []
        first = max(min(seen or 0, head) - _OVERLAP, head - USUAL_SPAN + 1, campaign.created_at)
        due += releasing.queued_payments(campaign, first, head)
        receipts = releasing.release(campaign, list(dict(due).items()), self._signer)
        if head != seen:
            self._store.note_released(campaign.domain, head)
        self.gas_used[str(Kind.RELEASE)] += sum(receipt.gas_used for receipt in receipts)
        return bool(receipts)
