"""An operator's unattended work. Each chain has threads of its own, and so has each step."""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase
from themis_client.protocol.agenda import Duty, duties
from themis_client.roles.operator.facilitator import Facilitator
from themis_client.roles.operator.operator import Operator
from themis_client.services.daemons.tasks import LONGEST_RETRY_PAUSE, Tasks, log

# This close to `claim_by`, in seconds, no claim waits for its batch to fill.
_DEADLINE_MARGIN = 120
# An ended campaign is looked at ever more rarely, but late payment requests can always come.
_LONGEST_IDLE_PAUSE = 600.0
# So long after `settle_by` it is looked at only when a payment request comes.
_RETIRED_SECONDS = 30 * 86_400
# Half of the room is kept for campaigns that are known to be under way.
_STEPS_AT_ONCE = 8
_POLLS_BETWEEN_AGENDAS = 5


@dataclass
class _Followed:
    """A campaign that the driver looks after, and when it next does."""

    address: str
    pause: float
    due: float = 0.0
    running: bool = False
    live: bool = False
    awake_until: float = 0.0
    # The lead's term in which it was last woken.
    term: bytes | None = None
    duties: list[Duty] = field(default_factory=list)
    # When those were read, and the chain's time then.
    duties_at: float = -math.inf
    chain_time: int = 0
    folding_problem: str = ""


class ChainDriver:
    """Sends one chain's queues, and takes its campaigns' steps."""

    def __init__(
        self, operator: Operator, registry: Registry, tasks: Tasks, linger: float, poll: float
    ) -> None:
        self._operator, self._registry, self._tasks = operator, registry, tasks
        self._linger, self._poll = linger, poll
        self._chain_id = registry.chain.chain_id
        self._watches: dict[str, _Followed] = {}
        # Until when a batch that is not full may wait, by the number of its oldest claim.
        self._lingering: dict[int, float] = {}
        # Backing off would let one campaign's failing queue slow down all the others.
        name = f"sending on chain {self._chain_id}"
        self._sender = threading.Event()
        tasks.repeat(name, self._send, poll, waker=self._sender)
        tasks.repeat(f"stepping on chain {self._chain_id}", self._start_steps, poll)

    def notify(self) -> None:
        """A message has been queued."""
        self._sender.set()

    def agenda(self) -> Iterator[tuple[str, Duty, int]]:
        """Each campaign's address with a duty in it, and the chain's time when that was read."""
        for watch in self._watches.copy().values():
            yield from ((watch.address, duty, watch.chain_time) for duty in watch.duties)

    def folding_problems(self) -> Iterator[tuple[str, str]]:
        """The address of each open campaign that should fold and cannot, with the reason."""
        watches = self._watches.copy().values()
        return ((w.address, w.folding_problem) for w in watches if w.folding_problem)

    def _read_duties(self, watch: _Followed, campaign: Campaign, name: str) -> None:
        warned = {(duty.who, duty.warning) for duty in watch.duties}
        watch.duties, watch.chain_time = duties(campaign), campaign.chain.now()
        watch.duties_at = time.monotonic()
        for duty in watch.duties:
            if duty.warning and (duty.who, duty.warning) not in warned:
                log.warning("%s: %s", name, duty)

    def _send(self) -> None:
        asked: dict[int, float] = {}

        def lingers(oldest: int) -> bool:
            now = time.monotonic()
            asked[oldest] = self._lingering.setdefault(oldest, now + self._linger)
            return now < asked[oldest] and self._has_time()

        started = time.monotonic()
        handled = self._operator.send_round(self._registry, full_batches_only=lingers)
        self._lingering = asked
        due = min((until for until in asked.values() if until > started), default=math.inf)
        pause = 0 if handled else due - time.monotonic()
        if pause < self._poll:  # The next poll would come too late.
            self._sender.wait(pause)
            self._sender.set()

    def _has_time(self) -> bool:
        """Whether claims can wait for others without missing their deadline."""
        deadline = self._operator.claim_deadline(self._chain_id) or math.inf
        # Where blocks are rare, the last one's time lags behind the clock.
        chain_time = max(self._registry.chain.now(), time.time())
        return deadline - chain_time > _DEADLINE_MARGIN + self._poll

    def _start_steps(self) -> None:
        for listing in self._operator.listings():  # Another process may have added one.
            for part in listing.parts:
                if part.chain_id == self._chain_id and part.campaign not in self._watches:
                    self._watches[part.campaign] = _Followed(part.campaign, self._poll)
        now, watches = time.monotonic(), list(reversed(self._watches.values()))
        running = [watch for watch in watches if watch.running]
        self._wake(watches, now)
        due = [watch for watch in watches if not watch.running and watch.due <= now]
        # Those under way go first, then the newest of those not seen yet, then the rest.
        for watch in sorted(due, key=lambda watch: (not watch.live, watch.due + watch.pause)):
            others = sum(not each.live for each in running)
            if len(running) < _STEPS_AT_ONCE and (watch.live or others < _STEPS_AT_ONCE // 2):
                watch.running = True
                running.append(watch)
                threading.Thread(target=self._run, args=(watch,), daemon=True).start()

    def _wake(self, watches: list[_Followed], now: float) -> None:
        """Those with a payment to release; and in a new sender all, for what the last one left."""
        requested, term = self._operator.newly_requested(self._chain_id), self._operator.lead.term
        for watch in watches:
            if watch.address in requested:
                watch.awake_until, watch.term = now + _LONGEST_IDLE_PAUSE, None
            if term and watch.term != term and not watch.running:
                watch.due, watch.pause, watch.term = 0.0, self._poll, term

    def _run(self, watch: _Followed) -> None:
        name = f"campaign {watch.address} on chain {self._chain_id}"
        if not self._tasks.attempt(name, partial(self._step, watch, name)):
            watch.pause = min(2 * watch.pause, max(LONGEST_RETRY_PAUSE, self._poll))
        # The next round of `_start_steps` is one pause away already.
        watch.due, watch.running = time.monotonic() + watch.pause - self._poll, False

    def _step(self, watch: _Followed, name: str) -> None:
        campaign = self._registry.campaign(watch.address)
        phase = campaign.phase()
        ended = campaign.has_ended(phase)
        watch.live = not ended
        if ended:
            watch.duties = []
        elif time.monotonic() - watch.duties_at >= _POLLS_BETWEEN_AGENDAS * self._poll:
            self._read_duties(watch, campaign, name)
        if isinstance(self._operator, Facilitator):
            problem = self._operator.folding_problem(campaign) if phase <= Phase.OPEN else ""
            if problem and problem != watch.folding_problem:
                log.warning("%s: %s", name, problem)
            watch.folding_problem = problem
        step = partial(self._operator.step, campaign)
        done = None if phase == Phase.OPEN else self._operator.lead.run(step)
        if done:
            log.info("%s: %s", name, ", ".join(done))
        retired_at = campaign.terms.schedule.settle_by + _RETIRED_SECONDS
        if done or not ended:
            watch.pause = self._poll
        elif time.monotonic() > watch.awake_until and campaign.chain.now() > retired_at:
            watch.pause = math.inf
        else:
            watch.pause = min(1.5 * watch.pause, _LONGEST_IDLE_PAUSE)
