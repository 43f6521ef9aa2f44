"""A pool member's unattended work, from registration to its fee."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase, PoolStage
from themis_client.errors import (
    IdentityError,
    InputError,
    NotYetError,
    ProofError,
    StateError,
    ThemisError,
)
from themis_client.protocol.tickets import TicketSource
from themis_client.roles.keeper import Keeper
from themis_client.roles.pool_member import PoolMember
from themis_client.services.daemons.tasks import Tasks, describe, log


@dataclass(frozen=True)
class MemberOutcome:
    """How one campaign ended for a pool member.

    `fee` is what this run withdrew, in base units. `error` is what no repeat could mend.
    """

    campaign: Campaign
    result: str
    fee: int = 0
    error: ThemisError | None = None


@dataclass(frozen=True, repr=False)
class Membership:
    """Takes a pool member through campaigns, from its registration to its fee.

    All its progress is on chain, so running it again resumes it.
    """

    member: PoolMember
    keeper: Keeper
    issuer: TicketSource | None = None
    credential: str = ""

    def run(self, campaigns: Sequence[Campaign], poll_interval: float = 1.0) -> list[MemberOutcome]:
        """Serve each campaign, side by side, until nothing is left to do in any."""
        tasks, finished = Tasks(), threading.Event()
        outcomes: dict[Campaign, MemberOutcome] = {}

        def serve(campaign: Campaign, report: Callable[[str], None]) -> None:
            if campaign not in outcomes and (outcome := self.step(campaign, report)):
                outcomes[campaign] = outcome
                if len(outcomes) == len(campaigns):
                    finished.set()

        try:
            for campaign in campaigns:
                name = f"campaign {campaign.address} on chain {campaign.domain.chain_id}"
                report = partial(log.info, "%s: %s", name)
                tasks.repeat(name, partial(serve, campaign, report), poll_interval)
            if campaigns:
                finished.wait()
        finally:
            tasks.stop()
        return [outcomes[campaign] for campaign in campaigns]

    def step(self, campaign: Campaign, report: Callable[[str], None]) -> MemberOutcome | None:
        """Do what is due. None while there is more to do."""
        try:
            return self._step(campaign, report)
        except NotYetError:
            raise
        except (IdentityError, InputError, ProofError, StateError) as error:
            report(f"gave up: {describe(error)}")
            return MemberOutcome(campaign, "gave up", error=error)

    def _step(self, campaign: Campaign, report: Callable[[str], None]) -> MemberOutcome | None:
        member = self.member
        if not member.is_registered(campaign):
            if campaign.chain.now() > campaign.terms.schedule.register_by:
                raise StateError(f"Registration for {campaign.address} has closed. Join the next.")
            keys_are_due = campaign.ticketed and not campaign.policy.has_ticket_keys()
            if not keys_are_due and member.register(campaign, self.issuer, self.credential):
                report("register")
            return None
        if done := member.step(campaign):
            report(", ".join(done))
        block = campaign.chain.confirmed_block()
        phase = campaign.phase(block)
        if phase == Phase.CANCELLED:
            return MemberOutcome(campaign, "cancelled")
        if phase != Phase.SETUP and member.seat(campaign) is None:
            return MemberOutcome(campaign, "not drawn")
        if campaign.has_ended(phase):
            return MemberOutcome(campaign, phase.name.lower(), self.keeper.withdraw(campaign))
        if done := self._end_if_abandoned(campaign, phase):
            report(", ".join(done))
        return None

    def _end_if_abandoned(self, campaign: Campaign, phase: Phase) -> list[str]:
        """If nobody else ends the campaign, the member could wait for ever."""
        now, schedule = campaign.chain.now(), campaign.terms.schedule
        if phase == Phase.SETUP:
            late = now > schedule.open_by or campaign.pool_stage() == PoolStage.FAILED
        else:
            late = now > schedule.settle_by
        done = self.keeper.step(campaign) if late else []
        # Late bills still let it settle, which is better for users, so they get more time.
        hopeless = now > schedule.settle_by + campaign.registry.windows.complaints
        if hopeless and not done and campaign.phase() == Phase.BILLING:
            self.keeper.fail(campaign)
            return ["fail"]
        return done
