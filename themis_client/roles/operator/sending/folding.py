"""From claims that wait to be folded to the transactions that carry them."""

import logging
import math
import time
from collections.abc import Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from themis_client.chain.records import Call
from themis_client.common.attempts import describe
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.signing import SigningKey
from themis_client.crypto.transcript import Domain
from themis_client.errors import ChainError, DecodeError, ProofError, ThemisError
from themis_client.planning.gas import claims_per_fold
from themis_client.proofs import witnesses
from themis_client.protocol.messages import TooLargeError
from themis_client.protocol.summaries import split_claim
from themis_client.protocol.witnessing import WitnessRequest
from themis_client.roles.operator.deadlines import (
    direct_batch_size,
    is_last_chance,
    is_pressed,
    witness_wait,
)
from themis_client.roles.operator.intake.evaluation import FoldKeys
from themis_client.roles.operator.intake.pricing import Pricing
from themis_client.roles.operator.sending.batching import BatchFeed
from themis_client.roles.operator.state.store import OperatorStore, QueuedMessage
from themis_client.roles.operator.witnesses import Witnesses

log = logging.getLogger("themis_client.services")

# Batches that are witnessed and proven at once, while earlier ones are mined.
_AT_ONCE = 3
_CONFLICTS = ("AlreadyClaimed", "TooManyClaims")
# How a lack of gas shows.
_TOO_LARGE = ("", "InvalidPoint")
# In seconds. To try the usual size again can cost the gas of a batch.
_SMALLER_FOR = 3_600
# In seconds: how long overtaken batches keep a campaign direct, and one wait for a fold.
_DIRECT_FOR, _WAIT = 600, 0.25
_OVERTAKEN = "claims go direct: its batches were overtaken close to the deadline"
_SHRUNK = (
    "its batches are made smaller, at more gas a claim: a witness refuses large requests. Raise "
    "the body limit of the proxy in front of that validator"
)


class Fold(NamedTuple):
    """A batch of claims, with the call that admits them."""

    messages: list[QueuedMessage]
    call: Call


class _Smaller(NamedTuple):
    """A batch size below the usual one."""

    size: int
    until: float
    cause: str


class _UnprovenError(Exception):
    """A batch could not be proven.

    Its cause is the batch's own: a damaged claim, or a worker that died of it.
    """

    def __init__(self, messages: list[QueuedMessage], cause: Exception) -> None:
        self.messages, self.cause = messages, cause


class FoldBuilder:
    """Gets batches of claims witnessed and proven.

    Whatever cannot be folded goes direct. Nothing is dropped here.
    """

    def __init__(
        self, store: OperatorStore, pricing: Pricing, witnesses: Witnesses, key: SigningKey
    ) -> None:
        self._store, self._pricing, self._witnesses, self._key = store, pricing, witnesses, key
        self._smaller: dict[Domain, _Smaller] = {}
        self.workers: Executor | None = None
        # Where a batch has come to nothing since `folds` last began, and is to be tried again.
        self.contested: set[Domain] = set()
        self._direct_until: dict[Domain, float] = {}

    def problem(self, campaign: Campaign) -> str:
        """Why a campaign's claims go direct, or in small batches. Empty if nothing is known."""
        own = self._pricing.key_problem(campaign) or _OVERTAKEN * self._stays_direct(campaign)
        smaller = self._shrunk(campaign)
        return own or self._witnesses.warning(campaign) or (smaller.cause if smaller else "")

    def batch_size(self, campaign: Campaign) -> int:
        signers = witnesses.majority(campaign.registry.validators)
        fitting = claims_per_fold(campaign.slots, campaign.terms.max_per_ad, signers)
        return smaller.size if (smaller := self._shrunk(campaign)) else fitting

    def is_ready(self, campaign: Campaign) -> bool:
        """Whether what still waits to be folded can be, now. What must go direct does so first."""
        keys = self._pricing.folding_evaluator(campaign).fold_keys
        if (
            keys is None
            or self._stays_direct(campaign)
            or self._is_too_late(campaign)
            or (not self._witnesses.may_be_asked(campaign) and self._gives_up(campaign))
        ):
            self._store.stop_folding(campaign.domain)
            return False
        # A reorganisation can change the statement that a summary was verified against.
        self._store.stop_folding(campaign.domain, unless_under=keys.statement_id)
        return self._witnesses.may_be_asked(campaign)

    def folds(self, campaign: Campaign, feed: BatchFeed) -> Generator[list[Fold], None, None]:
        """Each time, all that are ready after a short wait. Those that lack witnesses are left out.

        More batches are taken around each yield, to be prepared while the caller sends. After a
        setback, or once the feed's time is over, none is begun.
        """
        keys = self._pricing.folding_evaluator(campaign).fold_keys
        if keys is None:
            return
        unwitnessed, threads = False, ThreadPoolExecutor(_AT_ONCE)

        def go_on(pending: list[Future[Fold | None]]) -> list[Future[Fold | None]]:
            if unwitnessed or campaign.domain in self.contested or feed.is_over:
                return [future for future in pending if not future.cancel()]
            batches = feed.take(keys.statement_id)
            return pending + [threads.submit(self._fold, campaign, keys, b) for b in batches]

        try:
            pending = go_on([])
            while pending:
                wait(pending[:1], _WAIT)
                ready = []
                while pending and pending[0].done():
                    try:
                        ready.append(pending.pop(0).result())
                    except _UnprovenError as error:
                        self._go_direct(campaign, error.messages, describe(error.cause))
                unwitnessed |= None in ready
                pending = go_on(pending) if ready else pending
                yield [fold for fold in ready if fold]
                pending = go_on(pending) if ready else pending
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        if unwitnessed and self._gives_up(campaign):
            self._store.stop_folding(campaign.domain)

    def none_landed(self, campaign: Campaign) -> None:
        """Every batch of a turn was refused. One stranger rarely manages that; a witness can."""
        if is_pressed(campaign, self._waiting(campaign)):
            self._direct_until[campaign.domain] = time.monotonic() + _DIRECT_FOR
            self._store.stop_folding(campaign.domain)

    def unfold(self, campaign: Campaign, message: QueuedMessage) -> QueuedMessage | None:
        """A claim that goes direct after all gets its aggregate. None if it no longer holds."""
        if message.result or not campaign.terms.sealed:
            return message
        claim, _ = split_claim(campaign, message.envelope.payload)
        try:
            return self._store.set_result(
                message, self._pricing.evaluator(campaign).evaluate(claim)
            )
        except (DecodeError, ProofError):
            return None

    def refused(
        self, campaign: Campaign, messages: list[QueuedMessage], error: ThemisError
    ) -> None:
        """The contract would not take their batch."""
        name = getattr(error, "name", "")
        self.contested.add(campaign.domain)
        if name in _CONFLICTS:
            self._set_back(campaign, messages)
        elif name in _TOO_LARGE and len(messages) > 1:
            self._shrink(campaign, messages, "")
        else:
            self._go_direct(campaign, messages, name or "no gas")

    def _shrink(self, campaign: Campaign, messages: list[QueuedMessage], cause: str) -> None:
        size = min(len(messages) // 2, self.batch_size(campaign))
        self._smaller[campaign.domain] = _Smaller(size, time.monotonic() + _SMALLER_FOR, cause)
        self.contested.add(campaign.domain)

    def _shrunk(self, campaign: Campaign) -> _Smaller | None:
        smaller = self._smaller.get(campaign.domain)
        return smaller if smaller and time.monotonic() < smaller.until else None

    def _go_direct(self, campaign: Campaign, messages: list[QueuedMessage], cause: str) -> None:
        log.warning("a batch of campaign %s goes direct: %s", campaign.address, cause)
        self.contested.add(campaign.domain)
        self._store.use_up_folds(messages)

    def _set_back(self, campaign: Campaign, messages: list[QueuedMessage]) -> None:
        """It costs them one of their tries, and near the deadline all."""
        if is_pressed(campaign, self._waiting(campaign)):
            self._store.use_up_folds(messages)
        else:
            self._store.use_up_folds(messages, 1)

    def _is_too_late(self, campaign: Campaign) -> bool:
        """Batches that were shrunk to the size of direct ones only add the wait for witnesses."""
        smaller, waiting = self._shrunk(campaign), self._waiting(campaign)
        is_slower = smaller is not None and smaller.size <= direct_batch_size(campaign)
        return is_last_chance(campaign, waiting) or (is_slower and is_pressed(campaign, waiting))

    def _stays_direct(self, campaign: Campaign) -> bool:
        return time.monotonic() < self._direct_until.get(campaign.domain, 0)

    def _waiting(self, campaign: Campaign) -> int:
        return sum(self._store.backlog(campaign.domain, folded=f).claims for f in (False, True))

    def _gives_up(self, campaign: Campaign) -> bool:
        return self._witnesses.give_up(campaign, self._waiting(campaign))

    def _fold(
        self, campaign: Campaign, keys: FoldKeys, messages: list[QueuedMessage]
    ) -> Fold | None:
        if not self._witnesses.may_be_asked(campaign):
            return None
        try:
            return self._prove(campaign, keys, messages)
        except ChainError:
            raise
        except Exception as error:
            if isinstance(error, TooLargeError) and len(messages) > 1:
                log.warning("campaign %s: %s", campaign.address, _SHRUNK)
                self._shrink(campaign, messages, _SHRUNK)
                return None
            raise _UnprovenError(messages, error) from None

    def _prove(
        self, campaign: Campaign, keys: FoldKeys, messages: list[QueuedMessage]
    ) -> Fold | None:
        s = keys.statement
        parts = [split_claim(campaign, message.envelope.payload) for message in messages]
        claims, summaries = zip(*parts, strict=True)
        heads = b"".join(summary[: s.head_bytes] for summary in summaries)
        sums = witnesses.sum_ciphertexts(claims, campaign.slots)
        request = WitnessRequest.sign(campaign.domain, b"".join(claims), heads, sums, self._key)
        digest = witnesses.digest(s, heads, sums)
        # A worker proves while the witnesses verify.
        proving = self.workers.submit(keys.fold, summaries, sums) if self.workers else None
        turns = math.ceil(self._waiting(campaign) / (self.batch_size(campaign) * _AT_ONCE))
        if not (
            signed := self._witnesses.ask(campaign, request, digest, witness_wait(campaign, turns))
        ):
            return None
        signatures = witnesses.join(self._key.sign(digest), signed)
        proof = proving.result() if proving else keys.fold(summaries, sums)
        return Fold(messages, campaign.policy.admit_folded_call(heads, sums, proof, signatures))
