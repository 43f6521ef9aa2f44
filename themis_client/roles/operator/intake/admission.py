"""Claims on their way into an operator's queue. Those that come together are verified together."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

from themis_client.common.grouping import Grouping
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError, StateError, ThemisError
from themis_client.proofs.signed_claim import payout_of
from themis_client.protocol.messages import Envelope, Kind
from themis_client.protocol.summaries import split_claim
from themis_client.roles.operator.intake.evaluation import Admission, Evaluator
from themis_client.roles.operator.intake.pricing import Pricing
from themis_client.roles.operator.state.store import OperatorStore, QueuedMessage
from themis_client.roles.operator.witnesses import Witnesses

_GROUP = 32
# A batch reverts if one of its claims gets in by another way first. Without tickets that costs an
# attacker nothing, so a claim is folded again only twice.
_FOLDS_WITH_TICKETS, _FOLDS_WITHOUT = 40, 3


class _Arrival(NamedTuple):
    """A claim that waits to be verified with others that came at the same time."""

    payout: str
    claim: bytes
    summary: bytes
    workers: Executor | None


class Intake:
    """Verifies each claim that comes in, chooses its lane, and queues it."""

    def __init__(self, store: OperatorStore, pricing: Pricing, witnesses: Witnesses) -> None:
        self._store, self._pricing, self._witnesses = store, pricing, witnesses
        self._groups: dict[Domain, Grouping[_Arrival, QueuedMessage]] = {}

    def take(self, campaign: Campaign, envelope: Envelope, workers: Executor | None) -> bytes:
        """One record pins an address's claim for both lanes, before any result of it leaves."""
        payout = payout_of(envelope.payload)
        claim, summary = split_claim(campaign, envelope.payload)
        with self._store.allowances.proof_of(campaign, envelope.kind, payout):
            known = self._store.find(envelope, pack(payout))
            stored = known or self._grouping(campaign)(_Arrival(payout, claim, summary, workers))
        # If two claims of one address race, only the result that is stored ever leaves.
        if split_claim(campaign, stored.envelope.payload)[0] != claim:
            raise StateError("Another claim of this address has been evaluated. Send that again.")
        if known and not campaign.has_claimed(payout):
            try:
                _require_room(campaign)
                self._store.add(stored.envelope, stored.name, stored.result)
            except StateError:
                if not campaign.has_claimed(payout):  # Otherwise it was mined just now.
                    raise
        return stored.result

    def _grouping(self, campaign: Campaign) -> Grouping[_Arrival, QueuedMessage]:
        if campaign.domain not in self._groups:
            width = min(os.cpu_count() or 1, 8)
            grouping = Grouping(partial(self._admit, campaign), size=_GROUP, width=width)
            self._groups.setdefault(campaign.domain, grouping)
        return self._groups[campaign.domain]

    def _admit(
        self, campaign: Campaign, group: list[_Arrival]
    ) -> list[QueuedMessage | ThemisError]:
        _require_room(campaign)
        claimed = campaign.claimed_among([each.payout for each in group])
        fresh = [each for each in group if each.payout not in claimed]
        if self._witnesses.may_answer(campaign):
            evaluator = self._pricing.folding_evaluator(campaign)
        else:
            evaluator = self._pricing.evaluator(campaign)
        verdicts = iter(_judge(evaluator, fresh))
        with self._store.transaction():
            return [
                self._already_in(campaign, each.payout)
                if each.payout in claimed
                else self._enqueue(campaign, evaluator, each, next(verdicts))
                for each in group
            ]

    def _already_in(self, campaign: Campaign, payout: str) -> QueuedMessage | ThemisError:
        """Another request of the same claim may have got it there just now."""
        stored = self._store.find(Envelope.to(campaign.domain, Kind.CLAIM, b""), pack(payout))
        return stored or StateError(
            "This address already has a claim on chain. Request its payment."
        )

    def _enqueue(
        self,
        campaign: Campaign,
        evaluator: Evaluator,
        arrival: _Arrival,
        verdict: Admission | ThemisError,
    ) -> QueuedMessage | ThemisError:
        if isinstance(verdict, ThemisError):
            return verdict
        name, wrap = pack(arrival.payout), partial(Envelope.to, campaign.domain, Kind.CLAIM)
        if not verdict.folds or evaluator.fold_keys is None:
            return self._store.add(wrap(arrival.claim), name, verdict.aggregate)
        folds = _FOLDS_WITH_TICKETS if campaign.ticketed else _FOLDS_WITHOUT
        envelope = wrap(arrival.claim + arrival.summary)
        return self._store.add_to_fold(envelope, name, evaluator.fold_keys.statement_id, folds)


def _judge(evaluator: Evaluator, group: Sequence[_Arrival]) -> list[Admission | ThemisError]:
    claims = [(each.claim, each.summary) for each in group]
    if group and (workers := group[0].workers):
        return workers.submit(evaluator.admit, claims).result()
    return evaluator.admit(claims)


def _require_room(campaign: Campaign) -> None:
    phase = campaign.phase()
    if phase == Phase.SETUP:
        raise NotYetError("The campaign has not opened yet. Send the claim once it has.")
    if phase != Phase.OPEN:
        raise StateError("The campaign takes no more claims. Keep the counts for the next one.")
    if campaign.claim_count() >= campaign.terms.max_claims:
        raise StateError("The campaign is full. Keep the counts for the next one.")
