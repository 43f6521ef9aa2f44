"""The facilitator: assembles campaigns from proposals, then operates them."""

from collections.abc import Sequence
from itertools import count

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing, Part
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Booking, Terms
from themis_client.crypto.curve import keccak
from themis_client.crypto.derive import derive_bytes
from themis_client.crypto.encoding import ZERO_ADDRESS, pack
from themis_client.errors import InputError
from themis_client.planning.plan import CampaignPlan, Order, plan_campaigns
from themis_client.protocol import policies
from themis_client.protocol.policies import SealedEntry
from themis_client.protocol.proposals import Proposal
from themis_client.protocol.settings import CampaignSettings
from themis_client.roles.operator.operator import Operator


class Facilitator(Operator):
    """Creates campaigns, and then evaluates claims, relays, bills and settles for them."""

    def create(self, proposals: Sequence[Proposal], settings: CampaignSettings) -> Listing:
        """Create the campaigns, one chain after another in turn, and store their policies.

        If an earlier call with the same arguments was cut short, this one finishes its work.
        """
        orders, by_name = self._read(proposals)
        plans = plan_campaigns(
            orders,
            max_slots=settings.max_slots,
            max_per_ad=settings.max_per_ad,
            max_interactions=settings.max_interactions,
        )
        registries = self.deployment.registries
        if settings.sealed:  # Fail before anything is on chain if a validator has no key.
            for registry in registries[: len(plans)]:
                for validator in registry.validators:
                    registry.encryption_key(validator)
        for registry in registries:  # A campaign that is still on its way must be found too.
            registry.chain.await_pending(self._signer)
        series, existing = self._series(proposals, settings)
        parts = []
        for number, plan in enumerate(plans):
            advertisers = [by_name[name] for name in plan.catalog.advertisers]
            campaign = existing.get(number) or self._create_part(
                registries[number % len(registries)],
                plan,
                advertisers,
                settings,
                (number, len(plans), series),
            )
            self._store_policies(campaign, plan, advertisers)
            parts.append(Part(campaign.domain.chain_id, campaign.address, plan.catalog))
        listing = Listing(tuple(parts))
        self.add_listing(listing)
        return listing

    def _read(self, proposals: Sequence[Proposal]) -> tuple[list[Order], dict[str, Proposal]]:
        orders: list[Order] = []
        by_name: dict[str, Proposal] = {}
        for proposal in proposals:
            own = proposal.orders(self._key)
            name = own[0].slot.advertiser
            if name in by_name or any(p.account == proposal.account for p in by_name.values()):
                raise InputError(
                    f"Two proposals share the name {name!r} or the account {proposal.account}. "
                    "Each advertiser sends one, from an account of its own."
                )
            by_name[name] = proposal
            orders += own
        return orders, by_name

    def _series(
        self, proposals: Sequence[Proposal], settings: CampaignSettings
    ) -> tuple[bytes, dict[int, Campaign]]:
        """The first series of these arguments that is neither finished nor past saving."""
        digests = [keccak(proposal.to_bytes()) for proposal in proposals]
        arguments = keccak(pack(digests, repr(settings).encode()))
        finished = set(self._inbox.series())
        for attempt in count():
            series = derive_bytes(bytes(self._account.key), "series", arguments, attempt)
            found = [
                campaign
                for registry in self.deployment.registries
                for campaign in registry.campaigns(facilitator=self.address, series=series)
            ]
            in_time = all(c.chain.now() <= c.terms.schedule.register_by for c in found)
            if in_time and pack(self.address, series) not in finished:
                break
        return series, {campaign.terms.part: campaign for campaign in found}

    def _create_part(
        self,
        registry: Registry,
        plan: CampaignPlan,
        advertisers: Sequence[Proposal],
        settings: CampaignSettings,
        place: tuple[int, int, bytes],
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
            schedule=settings.schedule(registry.chain.now()),
        )
        call = registry.create_campaign_call(terms, bookings)
        receipt = registry.chain.send(call, self._signer)
        (created,) = registry.contract.events_in(receipt, "CampaignCreated")
        return registry.campaign(created.args["campaign"])

    def _store_policies(
        self, campaign: Campaign, plan: CampaignPlan, advertisers: Sequence[Proposal]
    ) -> None:
        rounds = []
        for a, proposal in enumerate(advertisers):
            slots = campaign.slots_of(a)
            prices = plan.prices[slots.start : slots.stop]
            if campaign.terms.sealed:
                impressions = plan.impressions[slots.start : slots.stop]
                keys = self._key, proposal.encryption_key
                rounds.append(policies.sealed_policy_calls(campaign, a, prices, impressions, *keys))
            else:
                rounds.append(policies.open_policy_calls(campaign, a, prices))
        # A page can be estimated only after the one before it; advertisers go side by side.
        for index in range(max(map(len, rounds))):
            calls = [own[index] for own in rounds if index < len(own)]
            campaign.chain.send_all(calls, self._signer)

    def _unlock(self, campaign: Campaign, advertiser: int, entry: SealedEntry) -> bytes:
        if campaign.facilitator != self.address:
            raise InputError(f"Campaign {campaign.address} has another facilitator. Use that one.")
        return policies.encryption_key(
            policies.shared_key(self._key, entry.advertiser_key, campaign, advertiser)
        )
