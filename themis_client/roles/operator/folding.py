"""From claims that wait to be folded to the transactions that carry them."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import NamedTuple

from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.signing import SigningKey
from themis_client.crypto.transcript import Domain
from themis_client.errors import ProofError, ThemisError
from themis_client.planning.gas import claims_per_fold
from themis_client.proofs import witnesses
from themis_client.protocol.summaries import split_claim
from themis_client.protocol.witnessing import WitnessRequest
from themis_client.roles.operator.evaluation import FoldKeys
from themis_client.roles.operator.inbox import Inbox, Stored
from themis_client.roles.operator.pricing import Pricing
from themis_client.roles.operator.witnesses import Witnesses

log = logging.getLogger("themis_client.services")

# Batches that are witnessed and proven at once, while earlier ones are mined.
_AT_ONCE = 3
_CONFLICTS = ("AlreadyClaimed", "TooManyClaims")
# How a lack of gas shows.
_TOO_LARGE = ("", "InvalidPoint")
# In seconds. To try the usual size again can cost the gas of a batch.
_SMALLER_FOR = 3_600

# The next batches of a mark.
Take = Callable[[bytes], list[list[Stored]]]


class Fold(NamedTuple):
    messages: list[Stored]
    call: Call


class Folder:
    """Whatever cannot be folded goes direct. Nothing is dropped here."""

    def __init__(
        self, inbox: Inbox, pricing: Pricing, witnesses: Witnesses, key: SigningKey
    ) -> None:
        self._inbox, self._pricing, self._witnesses, self._key = inbox, pricing, witnesses, key
        # A size below the usual one, and until when it holds.
        self._smaller: dict[Domain, tuple[int, float]] = {}
        self.workers: Executor | None = None
        self.refusals: Counter[Domain] = Counter()

    def batch_size(self, campaign: Campaign) -> int:
        signers = witnesses.majority(campaign.registry.validators)
        fitting = claims_per_fold(campaign.slots, campaign.terms.max_per_ad, signers)
        smaller, until = self._smaller.get(campaign.domain, (fitting, 0))
        return smaller if time.monotonic() < until else fitting

    def is_ready(self, campaign: Campaign) -> bool:
        """Whether what still waits to be folded can be, now. What must go direct does so first."""
        keys = self._pricing.folding_evaluator(campaign).fold_keys
        if keys is None or (
            not self._witnesses.may_be_asked(campaign) and self._gives_up(campaign)
        ):
            self._inbox.stop_folding(campaign.domain)
            return False
        # A reorganisation can change the statement that a summary was verified against.
        self._inbox.stop_folding(campaign.domain, unless_marked=keys.mark)
        return self._witnesses.may_be_asked(campaign)

    def folds(self, campaign: Campaign, take: Take) -> Iterator[list[Fold]]:
        """Each time, all that are ready by then. Those that lack witnesses are left out.

        More batches are taken around each yield, to be prepared while the caller sends.
        """
        keys = self._pricing.folding_evaluator(campaign).fold_keys
        assert keys is not None  # `is_ready` came first, under the same lock.
        unwitnessed = False
        threads = ThreadPoolExecutor(_AT_ONCE)

        def start() -> list[Future[Fold | None]]:
            batches = [] if unwitnessed else take(keys.mark)
            return [threads.submit(self._fold, campaign, keys, batch) for batch in batches]

        try:
            pending = start()
            while pending:
                ready = [pending.pop(0).result()]
                while pending and pending[0].done():
                    ready.append(pending.pop(0).result())
                unwitnessed |= None in ready
                pending += start()
                yield [fold for fold in ready if fold]
                pending += start()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        if unwitnessed and self._gives_up(campaign):
            self._inbox.stop_folding(campaign.domain)

    def unfold(self, campaign: Campaign, message: Stored) -> Stored | None:
        """A claim that goes direct after all gets its aggregate. None if it no longer holds."""
        if message.result or not campaign.terms.sealed:
            return message
        claim, _ = split_claim(campaign, message.envelope.payload)
        try:
            return self._inbox.set_result(
                message, self._pricing.evaluator(campaign).evaluate(claim)
            )
        except ProofError:
            return None

    def refused(self, campaign: Campaign, messages: list[Stored], error: ThemisError) -> None:
        """The contract would not take their batch."""
        name = getattr(error, "name", "")
        self.refusals[campaign.domain] += 1
        if name in _CONFLICTS:
            self._inbox.use_up_folds(messages, 1)
        elif name in _TOO_LARGE and len(messages) > 1:
            self._smaller[campaign.domain] = len(messages) // 2, time.monotonic() + _SMALLER_FOR
        else:
            log.warning(
                "a batch of campaign %s goes direct: %s", campaign.address, name or "no gas"
            )
            self._inbox.use_up_folds(messages)

    def _gives_up(self, campaign: Campaign) -> bool:
        lanes = [self._inbox.backlog(campaign.domain, folded=lane) for lane in (False, True)]
        return self._witnesses.give_up(campaign, sum(lane.claims for lane in lanes))

    def _fold(self, campaign: Campaign, keys: FoldKeys, messages: list[Stored]) -> Fold | None:
        if not self._witnesses.may_be_asked(campaign):
            return None
        s = keys.statement
        parts = [split_claim(campaign, message.envelope.payload) for message in messages]
        claims, summaries = zip(*parts, strict=True)
        heads = b"".join(summary[: s.head_bytes] for summary in summaries)
        sums = witnesses.sum_ciphertexts(claims, campaign.slots)
        request = WitnessRequest.sign(campaign.domain, b"".join(claims), heads, sums, self._key)
        digest = witnesses.digest(s, heads, sums)
        # A worker proves while the witnesses verify.
        proving = self.workers.submit(keys.fold, summaries, sums) if self.workers else None
        if not (signed := self._witnesses.ask(campaign, request, digest)):
            return None
        signatures = witnesses.join(self._key.sign(digest), signed)
        proof = proving.result() if proving else keys.fold(summaries, sums)
        return Fold(messages, campaign.policy.admit_folded_call(heads, sums, proof, signatures))
