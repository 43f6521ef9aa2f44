"""The prices that an operator can open, and the keys that follow from them. Each is read once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import ORDER
from themis_client.crypto.transcript import Domain
from themis_client.errors import DecodeError, NotYetError
from themis_client.proofs.summary import encrypt_prices
from themis_client.protocol import statements, summaries
from themis_client.protocol.policies import OpenedPolicy, SealedEntry, read_policy, sealing_key
from themis_client.roles.operator.evaluation import Evaluator, FoldKeys

Unlock = Callable[[Campaign, int, SealedEntry], bytes]


class Pricing:
    """`secret` is the key of the account at `address`."""

    def __init__(self, address: str, secret: bytes, unlock: Unlock) -> None:
        self._address, self._secret, self._unlock = address, secret, unlock
        self._policies: dict[Domain, list[OpenedPolicy]] = {}
        self._evaluators: dict[Domain, Evaluator] = {}
        self._folding: dict[Domain, Evaluator] = {}

    def forget(self) -> None:
        """After a reorganisation."""
        for known in (self._policies, self._evaluators, self._folding):
            known.clear()

    def policies(self, campaign: Campaign) -> list[OpenedPolicy]:
        policies = self._policies.get(campaign.domain)
        if policies is None:
            policies = self._policies[campaign.domain] = [
                read_policy(campaign, a, partial(self._unlock, campaign, a))
                for a in range(len(campaign.bookings))
            ]
        return policies

    def evaluator(self, campaign: Campaign) -> Evaluator:
        """It sends every claim the direct way."""
        evaluator = self._evaluators.get(campaign.domain)
        if evaluator is None:
            policies = self.policies(campaign) if campaign.terms.sealed else []
            evaluator = self._evaluators[campaign.domain] = Evaluator(
                statements.claim_statement(campaign),
                statements.claim_ticket_key(campaign),
                tuple(price for policy in policies for price in policy.prices) or None,
                sum(policy.price_blinding for policy in policies) % ORDER,
            )
        return evaluator

    def folding_evaluator(self, campaign: Campaign) -> Evaluator:
        """It has fold keys if this is the facilitator, and the chain shows its true price key."""
        evaluator = self._folding.get(campaign.domain)
        if evaluator is None:
            evaluator = self.evaluator(campaign)
            try:
                evaluator = replace(evaluator, fold_keys=self._fold_keys(campaign, evaluator))
            except NotYetError:  # The key, or its log, may still come.
                return evaluator
            self._folding[campaign.domain] = evaluator
        return evaluator

    def _fold_keys(self, campaign: Campaign, direct: Evaluator) -> FoldKeys | None:
        if not campaign.folds or campaign.facilitator != self._address:
            return None
        try:
            s, encrypted = summaries.read_price_key(campaign, direct.statement)
        except DecodeError:
            return None
        prices = direct.prices or campaign.policy.open_prices()
        secret = summaries.price_secret(self._secret, campaign)
        if (s.price_key, encrypted) != encrypt_prices(prices, secret):
            return None
        return FoldKeys(s, encrypted, prices, direct.blinding, secret, sealing_key(self._secret))
