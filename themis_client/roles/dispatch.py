"""From an operator's queue to the chain, in transactions that fit the gas and size limits."""

from collections import Counter
from collections.abc import Sequence

from themis_client.chain.campaign import Campaign
from themis_client.chain.connection import Chain
from themis_client.chain.records import MAX_TRANSACTION_GAS, Call
from themis_client.chain.signer import Signer
from themis_client.chain.terms import Payment, Phase
from themis_client.crypto.transcript import Domain
from themis_client.deployment import Deployment
from themis_client.errors import RevertError, ThemisError
from themis_client.gas import PAYMENT_REQUEST_LIMIT, claim_batch_limit, claims_per_batch
from themis_client.proofs.join_split import JoinSplit
from themis_client.proofs.signed_claim import payout_of
from themis_client.roles.inbox import Inbox, Stored
from themis_client.roles.messages import Kind, to_call

# A round sends this many transactions of one queue without waiting for each.
_ROUND = 48

# The messages that one transaction carries, its call, and a gas limit if one is known.
Parcel = tuple[list[Stored], Call, int | None]


def _batch_gas(campaign: Campaign, claims: int) -> int:
    terms = campaign.terms
    return claim_batch_limit(campaign.slots, claims, terms.sealed, terms.max_per_ad)


class Dispatcher:
    """`gas_used` and `carried` add up, by kind of message, what it has sent."""

    def __init__(self, deployment: Deployment, inbox: Inbox, signer: Signer) -> None:
        self._deployment, self._inbox, self._signer = deployment, inbox, signer
        self.gas_used: Counter[str] = Counter()
        self.carried: Counter[str] = Counter()

    def send_round(self, chain_id: int, *, full_batches_only: bool = False) -> int:
        """Send one round of each of a chain's queues. Returns how many messages left them.

        A queue that fails does not hold up the others: its error is raised at the end. Rounds of
        one chain must not overlap.
        """
        handled, failures = 0, []
        for target, kind in self._inbox.queues():
            try:
                if target.chain_id == chain_id:
                    handled += self._round(target, kind, full_batches_only)
            except ThemisError as error:
                failures.append(error)
        if failures:
            raise failures[0]
        return handled

    def _round(self, target: Domain, kind: Kind, full_batches_only: bool) -> int:
        if kind == Kind.JOIN_SPLIT:
            vault = self._deployment.vault(target.address, target.chain_id)
            messages = _without_conflicts(self._inbox.waiting(target, kind, _ROUND))
            return self._send(vault.chain, [self._alone(message) for message in messages])
        campaign = self._deployment.campaign(target.address, target.chain_id)
        if kind == Kind.CLAIM:
            return self._claim_round(campaign, full_batches_only)
        messages = self._inbox.waiting(target, kind, _ROUND)
        if kind == Kind.RELEASE:
            return self._release_round(campaign, messages)
        phase = campaign.phase()
        if kind != Kind.PAYMENT_REQUEST or phase == Phase.FAILED:
            return self._send(campaign.chain, [self._alone(message) for message in messages])
        parcels = []
        for message in messages:
            payout = payout_of(message.envelope.payload)
            claimed = campaign.has_claimed(payout)
            if not claimed and phase <= Phase.OPEN:
                continue  # A reorganisation has undone its claim, which is queued again.
            # A verified request needs no estimate while its claim is in and it has not been made.
            sure = claimed and campaign.payment(payout) == Payment.NONE
            parcels.append(self._alone(message, PAYMENT_REQUEST_LIMIT if sure else None))
        return self._send(campaign.chain, parcels)

    def _release_round(self, campaign: Campaign, messages: list[Stored]) -> int:
        """The contract skips a repeat instead of refusing it, which would cost gas."""
        done = [
            m
            for m in messages
            if campaign.payment(payout_of(m.envelope.payload)) == Payment.RELEASED
        ]
        self._inbox.mark(done, "sent")
        due = [self._alone(message) for message in messages if message not in done]
        return len(done) + self._send(campaign.chain, due)

    def _claim_round(self, campaign: Campaign, full_batches_only: bool) -> int:
        phase = campaign.phase()
        if phase == Phase.SETUP:  # A reorganisation has undone the opening.
            return 0
        size = claims_per_batch(campaign.slots, campaign.terms.sealed, campaign.terms.max_per_ad)
        messages = self._inbox.waiting(campaign.domain, Kind.CLAIM, size * _ROUND)
        if full_batches_only and len(messages) < size:
            return 0
        done: list[Stored] = []
        fresh: list[Stored] = []
        confirmed = campaign.chain.confirmed_block()
        confirmed_hash = campaign.chain.block_hash(confirmed)
        for message in messages:
            payout = payout_of(message.envelope.payload)
            if not campaign.has_claimed(payout):
                fresh.append(message)
            elif campaign.has_claimed(payout, confirmed):  # Until then it stays in the queue.
                done.append(message)
        room = campaign.terms.max_claims - campaign.claim_count() if phase == Phase.OPEN else 0
        fresh, late = fresh[:room], fresh[room:]
        if late and _has_room(campaign, confirmed):  # A reorganisation could still let them in.
            late = []
        self._inbox.mark(done, "sent", [(confirmed, confirmed_hash)])
        self._inbox.mark(late, "dropped", [(confirmed, confirmed_hash)])
        batches = [fresh[start : start + size] for start in range(0, len(fresh), size)]
        parcels: list[Parcel] = [
            (
                batch,
                campaign.policy.prepare(
                    "computeAggregate", [(m.envelope.payload, m.result) for m in batch]
                ),
                min(_batch_gas(campaign, len(batch)), MAX_TRANSACTION_GAS),
            )
            for batch in batches
            if len(batch) == size or not full_batches_only
        ]
        return len(done) + len(late) + self._send(campaign.chain, parcels)

    def _alone(self, message: Stored, gas: int | None = None) -> Parcel:
        return [message], to_call(self._deployment, message.envelope)[1], gas

    def _send(self, chain: Chain, parcels: Sequence[Parcel]) -> int:
        try:
            self._send_all(chain, parcels)
        except RevertError:
            # One of them has been overtaken, or this chain prices gas differently.
            for parcel in parcels:
                self._send_carefully(chain, parcel)
        return sum(len(messages) for messages, _, _ in parcels)

    def _send_carefully(self, chain: Chain, parcel: Parcel) -> None:
        """Estimate first, so that a refusal costs nothing. A refused batch is halved."""
        messages, call, _ = parcel
        try:
            self._send_all(chain, [(messages, call, None)])
        except RevertError as error:
            if len(messages) == 1:
                self._inbox.mark(messages, "sent" if error.name == "AlreadyDone" else "dropped")
                return
            envelope = messages[0].envelope
            policy = self._deployment.campaign(envelope.address, envelope.chain_id).policy
            for half in (messages[::2], messages[1::2]):
                smaller = [(m.envelope.payload, m.result) for m in half]
                self._send_carefully(
                    chain, (half, policy.prepare("computeAggregate", smaller), None)
                )

    def _send_all(self, chain: Chain, parcels: Sequence[Parcel]) -> None:
        if not parcels:
            return
        calls, limits = [parcel[1] for parcel in parcels], [parcel[2] for parcel in parcels]
        receipts = chain.send_all(calls, self._signer, gas=limits)
        messages = [message for parcel in parcels for message in parcel[0]]
        self._inbox.mark(messages, "sent", {(r.block_number, r.block_hash) for r in receipts})
        kind = str(messages[0].envelope.kind)
        self.gas_used[kind] += sum(receipt.gas_used for receipt in receipts)
        self.carried[kind] += len(messages)


def _has_room(campaign: Campaign, block: int) -> bool:
    phase = campaign.phase(block)
    return phase == Phase.SETUP or (
        phase == Phase.OPEN and campaign.claim_count(block) < campaign.terms.max_claims
    )


def _without_conflicts(messages: list[Stored]) -> list[Stored]:
    """A later spend of the same note waits for the next round, where it is refused for free."""
    chosen: list[Stored] = []
    spent: set[int] = set()
    for message in messages:
        ids = {note.id for note in JoinSplit.from_bytes(message.envelope.payload).operation.inputs}
        if not ids & spent:
            chosen.append(message)
            spent |= ids
    return chosen
