"""The facilitator: assembles campaigns from proposals, then operates them."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property
from itertools import count

from themis_client.chain.abi import checksum
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.crypto.curve import keccak
from themis_client.crypto.encoding import pack
from themis_client.errors import InputError
from themis_client.protocol import policies
from themis_client.protocol.policies import SealedEntry
from themis_client.protocol.proposals import Proposal
from themis_client.protocol.settings import CampaignSettings
from themis_client.protocol.witnessing import Witness
from themis_client.roles.operator.creation import Creation
from themis_client.roles.operator.operator import Operator
from themis_client.roles.operator.programme.programme import Programme
from themis_client.roles.operator.programme.scheduling import Scheduler
from themis_client.roles.operator.state.periods import LeftOut


class Facilitator(Operator):
    """Creates campaigns, and then evaluates or folds claims, relays, bills and settles for them."""

    @property
    def witnesses(self) -> Sequence[Witness]:
        """Whom it asks to witness. Without most of the validators, all claims go direct."""
        return self._witnesses.known

    @witnesses.setter
    def witnesses(self, witnesses: Sequence[Witness]) -> None:
        self._witnesses.known = tuple(witnesses)

    @property
    def witness_patience(self) -> float:
        """Seconds that claims wait for silent witnesses, if the deadline allows. At first 0."""
        return self._witnesses.patience

    @witness_patience.setter
    def witness_patience(self, seconds: float) -> None:
        self._witnesses.patience = seconds

    @property
    def fold_workers(self) -> Executor | None:
        """They prove its folds, and so get its prices. At first none: its own threads do."""
        return self._fold_builder.workers

    @fold_workers.setter
    def fold_workers(self, workers: Executor | None) -> None:
        self._fold_builder.workers = workers

    def folding_problem(self, campaign: Campaign) -> str:
        """Why a campaign that folds gets direct claims only. Empty if nothing is known."""
        return self._fold_builder.problem(campaign)

    def create(self, proposals: Sequence[Proposal], settings: CampaignSettings) -> Listing:
        """Create the campaigns, one chain after another in turn, and store their policies.

        If an earlier call with the same arguments was cut short, this one finishes its work.
        """
        self._creation.plan(proposals, settings)
        self._creation.await_pending()  # A campaign that is still on its way must be found too.
        listing = self._creation.create(proposals, settings, *self._series(proposals, settings))
        self.add_listing(listing)
        return listing

    def schedule(self, programme: Programme) -> Scheduler:
        """What runs a programme. Raises InputError if the registry would refuse its windows."""
        return Scheduler(self._creation, self._store, programme)

    def left_out(self) -> list[LeftOut]:
        """The advertisers that its programmes pass by, once for each default."""
        return self._store.periods.left_out()

    def readmit(self, advertiser: str) -> None:
        """Let an advertiser's account back in, from the next period that is created."""
        self._store.periods.readmit(checksum(advertiser))

    @cached_property
    def _creation(self) -> Creation:
        return Creation(self.deployment, self._signer, bytes(self._account.key))

    def _series(
        self, proposals: Sequence[Proposal], settings: CampaignSettings
    ) -> tuple[bytes, dict[int, Campaign]]:
        """The first series of these arguments that is neither finished nor past saving."""
        digests = [keccak(proposal.to_bytes()) for proposal in proposals]
        arguments = keccak(pack(digests, _series_bytes(settings)))
        finished = set(self._store.series())
        for attempt in count():
            series = self._creation.series(arguments, attempt)
            found = [
                campaign
                for registry in self.deployment.registries
                for campaign in registry.campaigns(facilitator=self.address, series=series)
            ]
            in_time = all(c.chain.now() <= c.terms.schedule.register_by for c in found)
            if in_time and pack(self.address, series) not in finished:
                break
        return series, {campaign.terms.part: campaign for campaign in found}

    def _unlock(self, campaign: Campaign, advertiser: int, entry: SealedEntry) -> bytes:
        if campaign.facilitator != self.address:
            raise InputError(f"Campaign {campaign.address} has another facilitator. Use that one.")
        return policies.encryption_key(
            policies.shared_key(self._key, entry.advertiser_key, campaign, advertiser)
        )


def _series_bytes(s: CampaignSettings) -> bytes:
    """These bytes must never change, or a creation that was cut short would be made twice."""
    lane = "" if s.lane == "direct" else f", lane={s.lane!r}"
    return (
        f"CampaignSettings(issuer={s.issuer!r}, sealed={s.sealed!r}, max_slots={s.max_slots!r}, "
        f"max_per_ad={s.max_per_ad!r}, max_interactions={s.max_interactions!r}, "
        f"min_claims={s.min_claims!r}, max_claims={s.max_claims!r}, pool_size={s.pool_size!r}, "
        f"threshold={s.threshold!r}, seed_oracle={s.seed_oracle!r}, "
        f"facilitator_fee_bps={s.facilitator_fee_bps!r}, pool_fee_bps={s.pool_fee_bps!r}, "
        f"registration_window={s.registration_window!r}, pool_window={s.pool_window!r}, "
        f"opening_window={s.opening_window!r}, claim_window={s.claim_window!r}, "
        f"share_window={s.share_window!r}, top_up_window={s.top_up_window!r}, "
        f"settlement_window={s.settlement_window!r}{lane})"
    ).encode()
