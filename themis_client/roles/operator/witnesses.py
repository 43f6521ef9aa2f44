"""Asking the validators to witness a batch, and deciding how long to wait for them."""

import logging
import queue
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.common.attempts import describe
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.signing import signer_of
from themis_client.crypto.transcript import Domain
from themis_client.proofs.witnesses import majority
from themis_client.protocol.messages import TooLargeError
from themis_client.protocol.witnessing import Witness, WitnessRequest
from themis_client.roles.operator.deadlines import is_pressed

log = logging.getLogger("themis_client.services")

# In seconds: the wait for an answer, and the pause before silent witnesses are asked again.
_SHORTEST_WAIT, _LONGEST_WAIT, _PAUSE = 2.0, 30.0, 2.0


@dataclass
class _Silence:
    """Since when a campaign's witnesses have not answered, and when to ask again."""

    since: float
    ask_again_at: float = 0.0
    # Until then new claims go direct at once.
    passed_over_until: float = 0.0


class Witnesses:
    """Asks validators to sign batches.

    For `patience` seconds of their silence, claims wait instead of going direct.
    """

    def __init__(self) -> None:
        self.known: Sequence[Witness] = ()
        self.patience = 0.0
        self._silences: dict[Domain, _Silence] = {}

    def may_answer(self, campaign: Campaign) -> bool:
        """Whether a new claim should wait to be folded."""
        silence = self._silences.get(campaign.domain)
        is_passed_over = silence is not None and time.monotonic() < silence.passed_over_until
        return campaign.folds and self._are_enough(campaign) and not is_passed_over

    def may_be_asked(self, campaign: Campaign) -> bool:
        silence = self._silences.get(campaign.domain)
        is_pausing = silence is not None and time.monotonic() < silence.ask_again_at
        return self.may_answer(campaign) and not is_pausing

    def ask(
        self, campaign: Campaign, request: WitnessRequest, digest: bytes, wait: float
    ) -> dict[str, bytes]:
        """A majority's signatures by address, as soon as it has them. Otherwise none.

        Raises TooLargeError if a smaller batch could get them.
        """
        started, validators = time.monotonic(), campaign.registry.validators
        deadline = started + min(max(wait, _SHORTEST_WAIT), _LONGEST_WAIT)
        answers: queue.SimpleQueue[bytes | Exception] = queue.SimpleQueue()
        for witness in (asked := list(self.known)):
            threading.Thread(target=_ask, args=(witness, request, answers), daemon=True).start()
        signed: dict[str, bytes] = {}
        too_large: list[TooLargeError] = []
        problem, addresses = "no answer came in time", {v.lower() for v in validators}
        for _ in asked:
            try:
                answer = answers.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                break
            if isinstance(answer, Exception):
                problem = describe(answer)
                too_large += [answer] if isinstance(answer, TooLargeError) else []
            elif (signer := signer_of(digest, answer)) in addresses and signer not in signed:
                signed[signer] = answer
            else:
                problem = "a signature is not that of one more validator"
            if len(signed) >= majority(validators):
                if self._silences.pop(campaign.domain, None):
                    log.info("campaign %s has its witnesses again", campaign.address)
                return signed
        if too_large and len(signed) + len(too_large) >= majority(validators):
            raise too_large[0]
        if campaign.domain not in self._silences:
            log.warning("campaign %s has too few witnesses: %s", campaign.address, problem)
        silence = self._silences.setdefault(campaign.domain, _Silence(started))
        silence.ask_again_at = time.monotonic() + min(_PAUSE, self.patience)
        return {}

    def give_up(self, campaign: Campaign, waiting: int) -> bool:
        """Whether so many claims must go direct now: patience is spent, or time is."""
        silence, now = self._silences.get(campaign.domain), time.monotonic()
        if not self.may_answer(campaign) or silence is None:
            return not self.may_answer(campaign)
        if now - silence.since < self.patience and not is_pressed(campaign, waiting):
            return False
        silence.passed_over_until = now + self.patience
        return True

    def warning(self, campaign: Campaign) -> str:
        """Empty unless a campaign that folds cannot."""
        if campaign.folds and not self._are_enough(campaign):
            needed = majority(campaign.registry.validators)
            return f"claims go direct: folding needs {needed} witnesses; name each with --witness"
        return "its witnesses do not answer" * (campaign.domain in self._silences)

    def _are_enough(self, campaign: Campaign) -> bool:
        return len(self.known) >= majority(campaign.registry.validators)


def _ask(
    witness: Witness, request: WitnessRequest, answers: queue.SimpleQueue[bytes | Exception]
) -> None:
    try:
        answers.put(bytes(witness.witness(request)))
    except Exception as error:
        answers.put(error)
