"""From an operator's queue to the chain, in transactions that fit the gas and size limits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from themis_client.chain.connection import Chain
from themis_client.chain.records import MAX_TRANSACTION_GAS, Call
from themis_client.chain.sending import CallOutcome
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Payment, Phase
from themis_client.crypto.transcript import Domain
from themis_client.errors import ThemisError
from themis_client.planning.gas import (
    PAYMENT_REQUEST_LIMIT,
    claim_batch_limit,
    claims_per_batch,
    fold_limit,
)
from themis_client.proofs.join_split import JoinSplit
from themis_client.proofs.signed_claim import payout_of
from themis_client.proofs.witnesses import majority
from themis_client.protocol.messages import Kind, to_call
from themis_client.protocol.summaries import split_claim
from themis_client.roles.operator.anchors import confirmed_anchor
from themis_client.roles.operator.batching import Feed, Lingers, batches_of, is_due, sort_out
from themis_client.roles.operator.folding import Folder
from themis_client.roles.operator.inbox import Inbox, Stored

# A round sends this many transactions of one queue without waiting for each.
_ROUND = 48


class Parcel(NamedTuple):
    """The messages that one transaction carries, and a gas limit if one is known."""

    messages: list[Stored]
    gas: int | None = None
    # The finished call of a folded batch.
    fold: Call | None = None


class Dispatcher:
    """`gas_used` and `carried` add up, by kind of message, what it has sent."""

    def __init__(
        self, deployment: Deployment, inbox: Inbox, signer: Signer, folder: Folder
    ) -> None:
        self._deployment, self._inbox, self._signer = deployment, inbox, signer
        self._folder = folder
        self.gas_used: Counter[str] = Counter()
        self.carried: Counter[str] = Counter()

    def send_round(self, chain: Chain, lingers: Lingers) -> int:
        """Send one round of each of a chain's queues. Returns how many messages left them.

        A queue that fails does not hold up the others: its error is raised at the end. Rounds of
        one chain must not overlap.
        """
        handled = self._resume(chain)
        failures: list[ThemisError] = []
        for target, kind in self._inbox.queues(chain.chain_id):
            handled += self._resume(chain) if failures else 0
            try:
                handled += self._round(target, kind, lingers)
            except ThemisError as error:
                failures.append(error)
        if failures:
            raise failures[0]
        return handled

    def _resume(self, chain: Chain) -> int:
        """Nothing new is packed while an earlier transaction may carry the same messages."""
        return sum(self._record(chain, outcome) for outcome in chain.resume(self._signer))

    def _round(self, target: Domain, kind: Kind, lingers: Lingers) -> int:
        if kind == Kind.JOIN_SPLIT:
            vault = self._deployment.vault(target.address, target.chain_id)
            messages = _without_conflicts(self._inbox.waiting(target, kind, _ROUND))
            return self._send(vault.chain, [Parcel([message]) for message in messages])
        campaign = self._deployment.campaign(target.address, target.chain_id)
        if kind == Kind.CLAIM:
            return self._claim_round(campaign, lingers)
        messages = self._inbox.waiting(target, kind, _ROUND)
        if kind in (Kind.PAYMENT_REQUEST, Kind.RELEASE):
            return self._payment_round(campaign, kind, messages)
        return self._send(campaign.chain, [Parcel([message]) for message in messages])

    def _payment_round(self, campaign: Campaign, kind: Kind, messages: list[Stored]) -> int:
        """A repeat would cost gas: a release is skipped, and a request is sent unestimated."""
        goal = Payment.RELEASED if kind == Kind.RELEASE else Payment.QUEUED
        phase, confirmed = campaign.phase(), confirmed_anchor(campaign.chain)
        done, parcels = [], []
        for message in messages:
            payout = payout_of(message.envelope.payload)
            if campaign.payment(payout) >= goal:
                if campaign.payment(payout, confirmed[0]) >= goal:  # Until then it stays queued.
                    done.append(message)
            elif kind == Kind.RELEASE or phase == Phase.FAILED:
                parcels.append(Parcel([message]))
            elif campaign.has_claimed(payout):  # Then a verified request needs no estimate.
                parcels.append(Parcel([message], PAYMENT_REQUEST_LIMIT))
            elif phase > Phase.OPEN:  # Otherwise a reorganisation has queued its claim again.
                parcels.append(Parcel([message]))
        self._inbox.mark(done, "sent", confirmed)
        return len(done) + self._send(campaign.chain, parcels)

    def _claim_round(self, campaign: Campaign, lingers: Lingers) -> int:
        folded = self._fold_round(campaign, lingers) if campaign.folds else 0
        terms = campaign.terms
        size = claims_per_batch(campaign.slots, terms.sealed, terms.max_per_ad)
        if not self._has_batch(campaign, size, lingers, folded=False):
            return folded
        messages = self._inbox.waiting(campaign.domain, Kind.CLAIM, size * _ROUND)
        fresh, handled = sort_out(self._inbox, campaign, messages)
        unfolded = [self._folder.unfold(campaign, message) for message in fresh]
        void = [message for message, direct in zip(fresh, unfolded, strict=True) if not direct]
        parcels = [
            Parcel(batch, _batch_gas(campaign, len(batch)))
            for batch in batches_of(list(filter(None, unfolded)), size, lingers)
        ]
        handled += self._drop(campaign.chain, void)
        return folded + handled + self._send(campaign.chain, parcels)

    def _fold_round(self, campaign: Campaign, lingers: Lingers) -> int:
        """A batch cannot skip a claim, so after a refusal its claims are sorted out again."""
        handled, is_repeat = 0, False
        while True:
            size = self._folder.batch_size(campaign)
            refusals = self._folder.refusals[campaign.domain]
            if not self._has_batch(campaign, size, lingers, folded=True):
                return handled
            if not self._folder.is_ready(campaign):
                return handled
            feed = Feed(self._inbox, campaign, size, lingers)
            for folds in self._folder.folds(campaign, feed.take):
                parcels = [
                    Parcel(batch, None if is_repeat else _fold_gas(campaign, len(batch)), call)
                    for batch, call in folds
                ]
                handled += self._send(campaign.chain, parcels)
                feed.sent(sum(len(fold.messages) for fold in folds))
            handled += feed.sorted_out
            if self._folder.refusals[campaign.domain] == refusals:
                return handled
            is_repeat = True

    def _has_batch(self, campaign: Campaign, size: int, lingers: Lingers, *, folded: bool) -> bool:
        """They are in setup again if a reorganisation has undone the opening."""
        claims, oldest = self._inbox.backlog(campaign.domain, folded=folded)
        return is_due(claims, oldest, size, lingers) and campaign.phase() != Phase.SETUP

    def _send(self, chain: Chain, parcels: Sequence[Parcel]) -> int:
        """What reverts under a forecast is estimated next. A batch that is refused is halved."""
        handled = 0
        while parcels:
            calls = list(map(self._call, parcels))
            outcomes = chain.try_all(calls, self._signer, gas=[parcel.gas for parcel in parcels])
            handled += sum(self._record(chain, outcome) for outcome in outcomes)
            again = []
            for parcel, outcome in zip(parcels, outcomes, strict=True):
                messages, error = parcel.messages, outcome.error
                if error is None:
                    again += [] if outcome.receipt else [parcel]
                elif parcel.gas is not None:
                    again.append(parcel._replace(gas=None))
                elif parcel.fold and getattr(error, "name", "") != "WrongPhase":
                    self._folder.refused(self._campaign(messages), messages, error)
                elif len(messages) > 1 and not parcel.fold:
                    again += [Parcel(messages[::2]), Parcel(messages[1::2])]
                else:
                    handled += self._drop(chain, messages)
            parcels = again
        return handled

    def _drop(self, chain: Chain, messages: list[Stored]) -> int:
        if messages:
            head = chain.block_number()
            self._inbox.mark(messages, "dropped", (head, chain.block_hash(head)))
        return len(messages)

    def _campaign(self, messages: list[Stored]) -> Campaign:
        envelope = messages[0].envelope
        return self._deployment.campaign(envelope.address, envelope.chain_id)

    def _call(self, parcel: Parcel) -> Call:
        """Its label lets `_record` find the messages again, also after a restart."""
        messages, envelope = parcel.messages, parcel.messages[0].envelope
        if parcel.fold:
            call = parcel.fold
        elif envelope.kind == Kind.CLAIM:
            campaign = self._campaign(messages)
            call = campaign.policy.compute_aggregate_call(
                [(split_claim(campaign, m.envelope.payload)[0], m.result) for m in messages]
            )
        else:
            call = to_call(self._deployment, envelope)[1]
        names = [message.name.hex() for message in messages]
        return replace(call, label=" ".join([envelope.kind, envelope.address, *names]))

    def _record(self, chain: Chain, outcome: CallOutcome) -> int:
        receipt = outcome.receipt
        if receipt is None or not outcome.call.label:
            return 0
        kind, address, *names = outcome.call.label.split()
        target, anchor = Domain(chain.chain_id, address), (receipt.block_number, receipt.block_hash)
        self._inbox.mark_sent(target, Kind(kind), map(bytes.fromhex, names), anchor)
        self.gas_used[kind] += receipt.gas_used
        self.carried[kind] += len(names)
        return len(names)


def _fold_gas(campaign: Campaign, claims: int) -> int:
    witnesses = majority(campaign.registry.validators)
    limit = fold_limit(campaign.slots, claims, campaign.terms.max_per_ad, witnesses)
    return min(limit, MAX_TRANSACTION_GAS)


def _batch_gas(campaign: Campaign, claims: int) -> int:
    terms = campaign.terms
    limit = claim_batch_limit(campaign.slots, claims, terms.sealed, terms.max_per_ad)
    return min(limit, MAX_TRANSACTION_GAS)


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
