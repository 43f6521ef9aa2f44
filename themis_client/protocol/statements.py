"""The public statement of each proof, as the chain defines it."""

from themis_client.chain.contract import Contract
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import G2Point
from themis_client.crypto.transcript import Domain
from themis_client.errors import NotYetError
from themis_client.proofs.bill import BillStatement
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.deal import DealStatement
from themis_client.proofs.payment import RewardStatement
from themis_client.proofs.pool import PoolContext
from themis_client.proofs.prices import PriceStatement
from themis_client.proofs.ticket import TicketKind


def domain_of(contract: Contract) -> Domain:
    return Domain(contract.chain.chain_id, contract.address)


def price_statement(c: Campaign, advertiser: int, first_slot: int, slots: int) -> PriceStatement:
    return PriceStatement(c.domain, c.parameters, advertiser, first_slot, slots, c.terms.max_price)


def claim_statement(c: Campaign) -> ClaimStatement:
    limits = c.slots, c.terms.max_per_ad, c.terms.max_interactions
    prices = c.policy.price_commitment()
    return ClaimStatement(c.domain, c.parameters, *limits, c.pool_key(), prices)


def claim_ticket_key(c: Campaign) -> G2Point | None:
    return c.ticket_key(TicketKind.CLAIM) if c.ticketed else None


def reward_statement(c: Campaign, payout: str, verifier: Contract) -> RewardStatement:
    """`verifier` is the policy for a payment request, and the fund for a complaint."""
    aggregate = c.policy.aggregate(payout)
    return RewardStatement(domain_of(verifier), c.parameters, payout, aggregate)


def bill_statement(c: Campaign, advertiser: int) -> BillStatement:
    counts, entry = c.counts(), c.entry(advertiser)
    if not counts:
        raise NotYetError("The campaign has no tally yet, so there is no bill. Try again later.")
    return BillStatement(
        domain=domain_of(c.fund),
        parameters=c.parameters,
        advertiser=advertiser,
        first_slot=entry.first_slot,
        prices=entry.prices,
        bill_key=entry.bill_key,
        budget=c.bookings[advertiser].budget,
        unit=c.terms.unit,
        counts=counts[entry.first_slot : entry.first_slot + entry.slots],
    )


def pool_context(c: Campaign) -> PoolContext:
    return PoolContext(domain_of(c.pool), c.address)


def deal_statement(c: Campaign, seat: int, seats: int) -> DealStatement:
    return DealStatement(pool_context(c), seat, c.terms.threshold, seats)
