"""From an operator's queue to the chain, in transactions that fit the gas and size limits."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from themis_client.chain.connection import Chain
from themis_client.chain.records import MAX_TRANSACTION_GAS, Call
from themis_client.chain.send.sender import CallOutcome
from themis_client.chain.signer import Signer
from themis_client.common.attempts import describe
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Payment, Phase
from themis_client.crypto.transcript import Domain
from themis_client.errors import DecodeError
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
from themis_client.roles.operator.sending.batching import (
    BatchFeed,
    Lingers,
    batches_of,
    is_due,
    sort_out,
)
from themis_client.roles.operator.sending.folding import FoldBuilder
from themis_client.roles.operator.sending.turns import Turn, Turns, until_readable
from themis_client.roles.operator.state.anchors import confirmed_anchor
from themis_client.roles.operator.state.store import OperatorStore, QueuedMessage

# A round sends this many transactions of one queue without waiting for each.
_ROUND = 48


class Transaction(NamedTuple):
    """The messages that one transaction carries, and a gas limit if one is known."""

    messages: list[QueuedMessage]
    gas: int | None = None
    # The finished call of a folded batch.
    fold: Call | None = None


class Dispatcher:
    """Sends an operator's queued messages to the chain.

    `gas_used` and `carried` add up, by kind of message, what it has sent.
    """

    def __init__(
        self, deployment: Deployment, store: OperatorStore, signer: Signer, builder: FoldBuilder
    ) -> None:
        self._deployment, self._store, self._signer = deployment, store, signer
        self._fold_builder = builder
        self._turns: defaultdict[int, Turns[tuple[Domain, Kind]]] = defaultdict(Turns)
        # The campaigns whose last turn ended with a batch that is to be tried again.
        self._retried: set[Domain] = set()
        self.gas_used: Counter[str] = Counter()
        self.carried: Counter[str] = Counter()

    def send_round(self, chain: Chain, lingers: Lingers) -> int:
        """Give each of a chain's queues a turn. Returns how many messages left them.

        A queue that fails does not hold up the others: its error is raised at the end. Rounds of
        one chain must not overlap.
        """
        queues, resume = partial(self._store.queues, chain.chain_id), partial(self._resume, chain)
        return resume() + self._turns[chain.chain_id].round(
            queues, lambda queue: self._turn(chain, *queue, lingers), resume
        )

    def has_more(self, chain: Chain) -> bool:
        """Whether the next round has work, although the last may have sent nothing."""
        queues = self._store.queues(chain.chain_id) if self._retried else []
        contested = [to for to, kind in queues if kind == Kind.CLAIM and to in self._retried]
        return bool(self._turns[chain.chain_id] or contested)

    def abandon(self, chain: Chain) -> None:
        """Forget the batches that are being prepared, since the chain or the queue has changed."""
        self._turns[chain.chain_id].abandon()

    def _resume(self, chain: Chain) -> int:
        """Nothing new is packed while an earlier transaction may carry the same messages."""
        return sum(self._record(chain, outcome) for outcome in chain.resume(self._signer))

    def _turn(self, chain: Chain, target: Domain, kind: Kind, lingers: Lingers) -> Turn:
        if kind != Kind.JOIN_SPLIT and len(self._store.queues(chain.chain_id)) > 1:
            yield from until_readable(chain.rpc, partial(self._probe, target))
        if kind == Kind.CLAIM:
            self._retried.discard(target)
            campaign = self._deployment.campaign(target.address, target.chain_id)
            if campaign.folds:
                yield from self._fold_turn(campaign, lingers)
            yield self._direct_round(campaign, lingers)
            return
        messages, damaged = self._readable(chain, self._store.waiting(target, kind, _ROUND))
        if kind in (Kind.PAYMENT_REQUEST, Kind.RELEASE):
            campaign = self._deployment.campaign(target.address, target.chain_id)
            yield damaged + self._payment_round(campaign, kind, messages)
        else:
            messages = _without_conflicts(messages) if kind == Kind.JOIN_SPLIT else messages
            yield damaged + self._send(chain, [Transaction([message]) for message in messages])

    def _probe(self, target: Domain) -> None:
        """Reads both of a campaign's main contracts."""
        campaign = self._deployment.campaign(target.address, target.chain_id)
        campaign.phase()
        campaign.claim_count()

    def _readable(
        self, chain: Chain, messages: list[QueuedMessage]
    ) -> tuple[list[QueuedMessage], int]:
        """And how many were dropped, since their rows are damaged."""
        readable, damaged = [], []
        for message in messages:
            try:
                to_call(self._deployment, message.envelope)
                readable.append(message)
            except DecodeError:
                damaged.append(message)
        return readable, self._drop(chain, damaged, "it is damaged in the database")

    def _payment_round(self, campaign: Campaign, kind: Kind, messages: list[QueuedMessage]) -> int:
        """A repeat would cost gas: a release is skipped, and a request is sent unestimated."""
        goal = Payment.RELEASED if kind == Kind.RELEASE else Payment.QUEUED
        phase, confirmed = campaign.phase(), confirmed_anchor(campaign.chain)
        done, transactions = [], []
        for message in messages:
            payout = payout_of(message.envelope.payload)
            if campaign.payment(payout) >= goal:
                if campaign.payment(payout, confirmed[0]) >= goal:  # Until then it stays queued.
                    done.append(message)
            elif kind == Kind.RELEASE or phase == Phase.FAILED:
                transactions.append(Transaction([message]))
            elif campaign.has_claimed(payout):  # Then a verified request needs no estimate.
                transactions.append(Transaction([message], PAYMENT_REQUEST_LIMIT))
            elif phase > Phase.OPEN:  # Otherwise a reorganisation has queued its claim again.
                transactions.append(Transaction([message]))
        self._store.mark(done, "sent", confirmed)
        return len(done) + self._send(campaign.chain, transactions)

    def _direct_round(self, campaign: Campaign, lingers: Lingers) -> int:
        terms = campaign.terms
        size = claims_per_batch(campaign.slots, terms.sealed, terms.max_per_ad)
        if not self._has_batch(campaign, size, lingers, folded=False):
            return 0
        messages = self._store.waiting(campaign.domain, Kind.CLAIM, size * _ROUND)
        fresh, handled = sort_out(self._store, campaign, messages)
        unfolded = [self._fold_builder.unfold(campaign, message) for message in fresh]
        void = [message for message, direct in zip(fresh, unfolded, strict=True) if not direct]
        transactions = [
            Transaction(batch, _batch_gas(campaign, len(batch)))
            for batch in batches_of(list(filter(None, unfolded)), size, lingers)
        ]
        handled += self._drop(campaign.chain, void, "its proof no longer holds")
        return handled + self._send(campaign.chain, transactions)

    def _fold_turn(self, campaign: Campaign, lingers: Lingers) -> Turn:
        """A batch cannot skip a claim. After a refusal, the next turn sorts its claims out again.

        That turn's batches are estimated, so that only the first refusal costs gas.
        """
        builder, size = self._fold_builder, self._fold_builder.batch_size(campaign)
        is_repeat = campaign.domain in builder.contested
        if not self._has_batch(campaign, size, lingers, folded=True):
            return
        if not builder.is_ready(campaign):
            return
        builder.contested.discard(campaign.domain)
        feed, landed = BatchFeed(self._store, campaign, size, lingers), 0
        with closing(builder.folds(campaign, feed)) as ready:
            for folds in ready:
                transactions = [
                    Transaction(batch, None if is_repeat else _fold_gas(campaign, len(batch)), call)
                    for batch, call in folds
                ]
                landed += (sent := self._send(campaign.chain, transactions))
                feed.sent(sum(len(fold.messages) for fold in folds))
                yield sent
        if campaign.domain in builder.contested:
            self._retried.add(campaign.domain)
            if not landed:
                builder.none_landed(campaign)
        yield feed.sorted_out

    def _has_batch(self, campaign: Campaign, size: int, lingers: Lingers, *, folded: bool) -> bool:
        """They are in setup again if a reorganisation has undone the opening."""
        claims, oldest = self._store.backlog(campaign.domain, folded=folded)
        return is_due(claims, oldest, size, lingers) and campaign.phase() != Phase.SETUP

    def _send(self, chain: Chain, transactions: Sequence[Transaction]) -> int:
        """What reverts under a forecast is estimated next. A batch that is refused is halved."""
        handled = 0
        while transactions:
            calls = list(map(self._call, transactions))
            outcomes = chain.try_all(
                calls, self._signer, gas=[transaction.gas for transaction in transactions]
            )
            handled += sum(self._record(chain, outcome) for outcome in outcomes)
            again = []
            for transaction, outcome in zip(transactions, outcomes, strict=True):
                messages, error = transaction.messages, outcome.error
                if error is None:
                    again += [] if outcome.receipt else [transaction]
                elif transaction.gas is not None:
                    again.append(transaction._replace(gas=None))
                elif transaction.fold and getattr(error, "name", "") != "WrongPhase":
                    self._fold_builder.refused(self._campaign(messages), messages, error)
                elif len(messages) > 1 and not transaction.fold:
                    again += [Transaction(messages[::2]), Transaction(messages[1::2])]
                else:
                    handled += self._drop(
                        chain, messages, getattr(error, "name", "") or describe(error)
                    )
            transactions = again
        return handled

    def _drop(self, chain: Chain, messages: list[QueuedMessage], cause: str) -> int:
        if messages:
            head = chain.block_number()
            self._store.drop(messages, (head, chain.block_hash(head)), cause)
        return len(messages)

    def _campaign(self, messages: list[QueuedMessage]) -> Campaign:
        envelope = messages[0].envelope
        return self._deployment.campaign(envelope.address, envelope.chain_id)

    def _call(self, transaction: Transaction) -> Call:
        """Its label lets `_record` find the messages again, also after a restart."""
        messages, envelope = transaction.messages, transaction.messages[0].envelope
        if transaction.fold:
            call = transaction.fold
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
        self._store.mark_sent(target, Kind(kind), map(bytes.fromhex, names), anchor)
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


def _without_conflicts(messages: list[QueuedMessage]) -> list[QueuedMessage]:
    """A later spend of the same note waits for the next round, where it is refused for free."""
    chosen: list[QueuedMessage] = []
    spent: set[int] = set()
    for message in messages:
        ids = {note.id for note in JoinSplit.from_bytes(message.envelope.payload).operation.inputs}
        if not ids & spent:
            chosen.append(message)
            spent |= ids
    return chosen
