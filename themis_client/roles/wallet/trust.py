"""What a wallet demands of a campaign before it takes part."""

from collections.abc import Collection
from dataclasses import dataclass

from themis_client.chain.abi import checksum
from themis_client.common.amounts import format_amount
from themis_client.contracts.campaign import Campaign
from themis_client.errors import InputError, UntrustedError


@dataclass(frozen=True, kw_only=True)
class Trust:
    """`max_overrun` bounds a campaign's worst-case overrun, in base units.

    `enforce=False` waives all of this. The registry and the catalog's hash are checked anyway.
    """

    issuers: Collection[str] = ()
    min_threshold: int = 3
    min_claims: int = 10
    max_overrun: int | None = None
    enforce: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.issuers, str):
            raise InputError("`issuers` is a list of addresses. Put the address in a list.")
        object.__setattr__(self, "issuers", frozenset(map(checksum, self.issuers)))

    def check(self, campaign: Campaign) -> None:
        """Raises UntrustedError, with the reason, unless the campaign meets these demands."""
        problem = self._problem(campaign) if self.enforce else ""
        if problem:
            raise UntrustedError(
                f"The wallet refuses campaign {campaign.address}: {problem}. "
                "If you accept that, change the wallet's trust settings."
            )

    def _problem(self, campaign: Campaign) -> str:
        terms = campaign.terms
        if not campaign.ticketed:
            return "no issuer gates its claims and its pool"
        if terms.issuer not in self.issuers:
            return f"its issuer {terms.issuer} is not one that the wallet trusts"
        if terms.threshold < self.min_threshold:
            return (
                f"{terms.threshold} pool members can decrypt, and the floor is {self.min_threshold}"
            )
        if terms.min_claims < self.min_claims:
            return (
                f"it is tallied from {terms.min_claims} claims, and the floor is {self.min_claims}"
            )
        if terms.token != campaign.registry.token:
            return f"it pays in {terms.token}, which is not the deployment's token"
        if self.max_overrun is not None and campaign.worst_case_overrun > self.max_overrun:
            worst = format_amount(campaign.worst_case_overrun, campaign.vault.token.decimals())
            return f"its worst-case overrun of {worst} tokens is above the limit"
        return ""
