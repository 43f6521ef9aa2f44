"""The prices that an operator can open, and the keys that follow from them. Each is read once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from themis_client.common.attempts import describe, log
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase
from themis_client.crypto.curve import ORDER
from themis_client.crypto.generators import commit_vector
from themis_client.crypto.transcript import Domain
from themis_client.errors import DecodeError, NotYetError, ThemisError, UntrustedError
from themis_client.proofs.summary import encrypt_prices
from themis_client.protocol import statements, summaries
from themis_client.protocol.policies import OpenedPolicy, SealedEntry, read_policy, sealing_key
from themis_client.roles.operator.intake.evaluation import Evaluator, FoldKeys

Unlock = Callable[[Campaign, int, SealedEntry], bytes]


class Pricing:
    """Opens campaigns' prices, and caches the evaluators that use them.

    `secret` is the key of the account at `address`.
    """

    def __init__(self, address: str, secret: bytes, unlock: Unlock) -> None:
        self._address, self._secret, self._unlock = address, secret, unlock
        self._policies: dict[Domain, list[OpenedPolicy]] = {}
        self._evaluators: dict[Domain, Evaluator] = {}
        self._folding: dict[Domain, Evaluator] = {}
        self._key_problems: dict[Domain, str] = {}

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
            (prices, blinding), s = self._opening(campaign), statements.claim_statement(campaign)
            if commit_vector(prices, blinding) != s.prices:
                raise NotYetError("The node does not show all of the prices yet. Try again later.")
            evaluator = self._evaluators[campaign.domain] = Evaluator(
                s,
                statements.claim_ticket_key(campaign),
                prices if campaign.terms.sealed else None,
                blinding,
            )
        return evaluator

    def folding_evaluator(self, campaign: Campaign) -> Evaluator:
        """It has fold keys if this is the facilitator, and the chain shows its true price key.

        Only success is remembered, since a node's answer may be stale.
        """
        evaluator = self._folding.get(campaign.domain) or self.evaluator(campaign)
        if evaluator.fold_keys or not campaign.folds or campaign.facilitator != self._address:
            return evaluator
        try:
            evaluator = replace(evaluator, fold_keys=self._fold_keys(campaign, evaluator))
        except (DecodeError, NotYetError, UntrustedError) as error:
            problem = f"claims go direct: {describe(error)}"
            if self._key_problems.get(campaign.domain) != problem:
                log.warning("campaign %s: %s", campaign.address, problem)
            self._key_problems[campaign.domain] = problem
        else:
            self._folding[campaign.domain] = evaluator
            self._key_problems.pop(campaign.domain, None)
        return evaluator

    def key_problem(self, campaign: Campaign) -> str:
        """Empty unless the price key keeps an open campaign from folding."""
        if campaign.folds and campaign.domain not in self._folding:
            with suppress(ThemisError):  # Before the opening there is nothing to hold it against.
                if campaign.phase() == Phase.OPEN:
                    self.folding_evaluator(campaign)
        return self._key_problems.get(campaign.domain, "")

    def _opening(self, campaign: Campaign) -> tuple[tuple[int, ...], int]:
        """All prices, and β."""
        policies = self.policies(campaign)
        prices = tuple(price for policy in policies for price in policy.prices)
        return prices, sum(policy.price_blinding for policy in policies) % ORDER

    def _fold_keys(self, campaign: Campaign, direct: Evaluator) -> FoldKeys:
        s, encrypted = summaries.read_price_key(campaign, direct.statement)
        prices, blinding = self._opening(campaign)
        secret = summaries.price_secret(self._secret, campaign, direct.statement.prices)
        if (s.price_key, encrypted) != encrypt_prices(prices, secret):
            raise UntrustedError("The price key on chain is not that of its prices, and is final.")
        return FoldKeys(s, encrypted, prices, blinding, secret, sealing_key(self._secret))
