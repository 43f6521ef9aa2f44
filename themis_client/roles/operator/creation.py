"""From proposals to campaigns with their policies stored. A repeat finishes what was cut short."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from themis_client.chain.signer import Signer
from themis_client.common.documents import MAX_DOCUMENT_BYTES
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing, Part, listed_bytes
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Booking, Schedule, Terms
from themis_client.crypto.curve import ORDER, keccak
from themis_client.crypto.derive import derive_bytes
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.crypto.generators import commit_vector
from themis_client.errors import DecodeError, InputError
from themis_client.planning.plan import CampaignPlan, Order, plan_campaigns
from themis_client.proofs.summary import encrypt_prices
from themis_client.protocol import policies
from themis_client.protocol.proposals import Proposal
from themis_client.protocol.settings import CampaignSettings
from themis_client.protocol.summaries import price_secret

# The seconds that a creation gets to be mined: a fifth of the least registration, within these.
_MARGIN = 15, 120


class Creation:
    """Creates campaigns from proposals, and stores their policies.

    `secret` is the facilitator's key, from which its series and its sealing key derive.
    """

    def __init__(self, deployment: Deployment, signer: Signer, secret: bytes) -> None:
        self.deployment, self.address = deployment, signer.address
        self._signer, self._secret, self._key = signer, secret, policies.sealing_key(secret)

    def series(self, arguments: bytes, attempt: int) -> bytes:
        return derive_bytes(self._secret, "series", arguments, attempt)

    def period_series(self, programme: str, number: int) -> bytes:
        return derive_bytes(self._secret, "programme-series", keccak(programme.encode()), number)

    def orders(self, proposal: Proposal) -> list[Order]:
        return proposal.orders(self._key)

    def wants_pacing(self, proposal: Proposal) -> bool:
        return proposal.wants_pacing(self._key)

    def await_pending(self) -> None:
        for registry in self.deployment.registries:
            registry.chain.await_pending(self._signer)

    @staticmethod
    def check_lane(registry: Registry, settings: CampaignSettings) -> None:
        if settings.lane == "folded" and not registry.can_fold:
            raise InputError(
                f"The registry on chain {registry.chain.chain_id} is of generation 1, which "
                'cannot fold. Set the lane to "direct", or deploy a new registry.'
            )

    def check(self, proposal: Proposal, settings: CampaignSettings) -> None:
        """Raises InputError for what would fail only once the campaign is on chain."""
        if proposal.account == ZERO_ADDRESS:
            raise InputError("The proposal's account is the zero address. Ask for a real one.")
        try:
            if settings.sealed:
                self._key.exchange(proposal.encryption_key)
        except DecodeError:
            raise DecodeError(
                f"The proposal of {proposal.account} has no usable encryption key. Ask for another."
            ) from None

    def plan(
        self,
        proposals: Sequence[Proposal],
        settings: CampaignSettings,
        shares: Mapping[str, Sequence[float]] | None = None,
    ) -> tuple[list[CampaignPlan], dict[str, Proposal]]:
        """The parts, and each proposal by its advertiser's name. Raises InputError at a clash."""
        orders: list[Order] = []
        by_name: dict[str, Proposal] = {}
        for proposal in proposals:
            self.check(proposal, settings)
            own = self.orders(proposal)
            name = own[0].slot.advertiser
            if name in by_name or any(p.account == proposal.account for p in by_name.values()):
                raise InputError(
                    f"Two proposals share the name {name!r} or the account {proposal.account}. "
                    "Each advertiser sends one, from an account of its own."
                )
            by_name[name] = proposal
            if paced := (shares or {}).get(proposal.account):
                pairs = zip(own, paced, strict=True)
                own = [replace(o, slot=replace(o.slot, share=share)) for o, share in pairs]
            orders += own
        if listed_bytes(order.slot for order in orders) > MAX_DOCUMENT_BYTES:
            raise InputError(
                f"The ads' texts would make a listing of more than {MAX_DOCUMENT_BYTES // 2**20} "
                "MiB, which no wallet reads. Shorten them, or leave ads out."
            )
        return plan_orders(orders, settings), by_name

    def create(
        self,
        proposals: Sequence[Proposal],
        settings: CampaignSettings,
        series: bytes,
        existing: Mapping[int, Campaign],
        *,
        claim_by: int | None = None,
        shares: Mapping[str, Sequence[float]] | None = None,
    ) -> Listing:
        """`existing` has the parts that are on chain. `claim_by` overrides the claim window."""
        plans, by_name = self.plan(proposals, settings, shares)
        registries = self.deployment.registries
        for registry in registries[: len(plans)]:
            self.check_lane(registry, settings)
            if claim_by is None:  # A programme's windows were checked when it started.
                settings.check_windows(registry.windows)
        if settings.sealed:  # Fail before anything is on chain if a validator has no key.
            for registry in registries[: len(plans)]:
                for validator in registry.validators:
                    registry.encryption_key(validator)
        parts = []
        for number, plan in enumerate(plans):
            advertisers = [by_name[name] for name in plan.catalog.advertisers]
            campaign = existing.get(number) or self._create_part(
                registries[number % len(registries)],
                plan,
                advertisers,
                settings,
                (number, len(plans), series),
                claim_by,
            )
            self._store_policies(campaign, plan, advertisers)
            place = campaign.domain.chain_id, campaign.address
            parts.append(Part(*place, plan.catalog, plan.max_per_ad, plan.max_interactions))
        return Listing(tuple(parts))

    def _create_part(
        self,
        registry: Registry,
        plan: CampaignPlan,
        advertisers: Sequence[Proposal],
        settings: CampaignSettings,
        place: tuple[int, int, bytes],
        claim_by: int | None,
    ) -> Campaign:
        pool_fees = [budget * settings.pool_fee_bps // 10_000 for budget in plan.budgets]
        bookings = [
            Booking(
                a.account, slots, budget, pool_fee + budget * settings.facilitator_fee_bps // 10_000
            )
            for a, slots, budget, pool_fee in zip(
                advertisers, plan.catalog.slot_counts, plan.budgets, pool_fees, strict=True
            )
        ]
        terms = Terms(
            token=registry.token,
            unit=plan.unit,
            issuer=settings.issuer or ZERO_ADDRESS,
            sealed=settings.sealed,
            max_per_ad=plan.max_per_ad,
            max_interactions=plan.max_interactions,
            max_price=plan.max_price,
            pool_size=settings.pool_size,
            threshold=settings.threshold,
            seed_oracle=settings.seed_oracle or registry.default_oracle,
            min_claims=settings.min_claims,
            max_claims=settings.max_claims,
            pool_fee=sum(pool_fees),
            part=place[0],
            parts=place[1],
            series=place[2],
            catalog_hash=plan.catalog.hash,
            schedule=_schedule(registry, settings, claim_by),
        )
        call = registry.create_campaign_call(terms, bookings, folds=settings.lane == "folded")
        receipt = registry.chain.send(call, self._signer)
        (created,) = registry.contract.events_in(receipt, "CampaignCreated")
        return registry.campaign(created.args["campaign"], receipt.block_number)

    def _store_policies(
        self, campaign: Campaign, plan: CampaignPlan, advertisers: Sequence[Proposal]
    ) -> None:
        rounds, blinding = [], 0
        for a, proposal in enumerate(advertisers):
            slots = campaign.slots_of(a)
            prices = plan.prices[slots.start : slots.stop]
            if campaign.terms.sealed:
                impressions = plan.impressions[slots.start : slots.stop]
                keys = self._key, proposal.encryption_key
                rounds.append(policies.sealed_policy_calls(campaign, a, prices, impressions, *keys))
                blinding += sum(policies.page_blindings(campaign, a, *keys).values())
            else:
                rounds.append(policies.open_policy_calls(campaign, a, prices))
        # A page can be estimated only after the one before it; advertisers go side by side.
        for index in range(max(map(len, rounds))):
            calls = [own[index] for own in rounds if index < len(own)]
            campaign.chain.send_all(calls, self._signer)
        if campaign.folds and not campaign.fold_verifier.has_price_key():
            committed = commit_vector(plan.prices, blinding % ORDER)
            encrypted = encrypt_prices(plan.prices, price_secret(self._secret, campaign, committed))
            campaign.chain.send(
                campaign.fold_verifier.store_price_key_call(*encrypted), self._signer
            )


def plan_orders(orders: Sequence[Order], settings: CampaignSettings) -> list[CampaignPlan]:
    return plan_campaigns(
        orders,
        max_slots=settings.max_slots,
        max_per_ad=settings.max_per_ad,
        max_interactions=settings.max_interactions,
    )


def _schedule(registry: Registry, settings: CampaignSettings, claim_by: int | None) -> Schedule:
    """The registry counts the registration from the block that mines the creation.

    So a window at or near the minimum starts late enough to be whole in that block.
    """
    chain, least = registry.chain, registry.windows
    margin = min(max(least.registration // 5, _MARGIN[0]), _MARGIN[1])
    earliest_end = chain.next_block_time() + margin + least.registration
    start = max(chain.now(), earliest_end - settings.registration_window)
    if claim_by is not None:
        window = max(claim_by - settings.schedule(start).open_by, least.claims)
        settings = replace(settings, claim_window=window)
    return settings.schedule(start)
