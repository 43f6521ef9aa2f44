"""Bills, for anyone who knows a policy: its advertiser, the facilitator or a validator."""

from collections.abc import Sequence

from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.generators import commit
from themis_client.proofs import bill
from themis_client.proofs.bill import BillProof, BillStatement
from themis_client.protocol.policies import OpenedPolicy
from themis_client.protocol.statements import bill_statement, domain_of


def bill_call(campaign: Campaign, advertiser: int, policy: OpenedPolicy) -> Call:
    """A hidden bill with its refund proof or, above the budget, an opened one."""
    s = bill_statement(campaign, advertiser)
    if s.unit * s.amount(policy.prices) > s.budget:
        return campaign.fund.store_overrun_call(
            advertiser, *opened_bill(campaign, advertiser, policy)
        )
    proof = _prove(s, policy)
    refund_proof = bill.prove_refund(s, proof.bill, policy)
    return campaign.fund.store_bill_call(advertiser, proof.to_bytes(), refund_proof)


def opened_bill(
    campaign: Campaign, advertiser: int, policy: OpenedPolicy
) -> tuple[bytes, int, int]:
    """The bill's proof, its amount in reward units, and its blinding."""
    s = bill_statement(campaign, advertiser)
    return _prove(s, policy).to_bytes(), s.amount(policy.prices), policy.bill_blinding


def total_call(campaign: Campaign, policies: Sequence[OpenedPolicy]) -> Call:
    """Opens the sum of all bills, which takes every policy."""
    prices = [price for policy in policies for price in policy.prices]
    total = sum(count * price for count, price in zip(campaign.counts(), prices, strict=True))
    bills = [campaign.account(advertiser).bill for advertiser in range(len(policies))]
    s = bill.total_statement(domain_of(campaign.fund), campaign.parameters, bills, total)
    proof = s.prove(sum(policy.bill_blinding for policy in policies))
    return campaign.fund.store_total_call(total, proof)


def _prove(s: BillStatement, policy: OpenedPolicy) -> BillProof:
    return bill.prove(s, commit(s.amount(policy.prices), policy.bill_blinding), policy)
