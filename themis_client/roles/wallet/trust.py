"""What a wallet demands of a campaign before it takes part."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from themis_client.chain.abi import checksum
from themis_client.common.amounts import format_amount
from themis_client.contracts.campaign import Campaign
from themis_client.errors import InputError, UntrustedError
from themis_client.protocol.capture import ACCEPTED_CHANCE, DEFAULT_COLLUDERS, capture_risk

log = logging.getLogger("themis_client.wallet")

_USUAL_THRESHOLD = 3
_REGISTRATION_WINDOW = 12 * 3_600
_MAX_CLAIMS = 1_000


@dataclass(frozen=True, kw_only=True)
class Trust:
    """What a wallet demands of a campaign before it takes part.

    `max_overrun` bounds a campaign's worst-case overrun, in base units.

    The last four are the floors against a captured pool or a packed campaign. Where they are None,
    10 `colluders` may hold the threshold of seats with a `max_capture_chance` of 0.01, pool members
    must have had a `min_registration_window` of 12 hours, and `max_claims` must be at least
    `min_max_claims`, 1,000. A `min_threshold` below 3 marks a test network, and lifts those.

    `Wallet.sync` enforces the floors. Other calls only log a warning, unless `strict` or one of
    the four is set.

    `allow_folded=False` refuses a campaign that folds, which its facilitator and most validators
    together can make fail.

    `enforce=False` waives all of this. The registry and the catalog's hash are checked anyway.
    """

    issuers: Collection[str] = ()
    min_threshold: int = _USUAL_THRESHOLD
    min_claims: int = 10
    max_overrun: int | None = None
    enforce: bool = True
    strict: bool = False
    colluders: int | None = None
    max_capture_chance: float | None = None
    min_registration_window: int | None = None
    min_max_claims: int | None = None
    allow_folded: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.issuers, str):
            raise InputError("`issuers` is a list of addresses. Put the address in a list.")
        object.__setattr__(self, "issuers", frozenset(map(checksum, self.issuers)))
        if not 0 <= (self.max_capture_chance or 0) <= 1:
            raise InputError("`max_capture_chance` is a chance from 0 to 1, such as 0.01.")
        for name in ("colluders", "min_registration_window", "min_max_claims"):
            value = getattr(self, name)
            if value is not None and not (type(value) is int and value >= 0):
                raise InputError(f"`{name}` is a whole number, zero or more.")

    def check(self, campaign: Campaign, *, strict: bool = False) -> None:
        """Raises UntrustedError, with the reason, unless the campaign meets these demands."""
        if not self.enforce:
            return
        floors = self.colluders, self.max_capture_chance, self.min_registration_window
        strict |= self.strict or any(f is not None for f in (*floors, self.min_max_claims))
        problem = self._problem(campaign)
        if not problem and (problem := self._below_a_floor(campaign)) and not strict:
            log.warning("Campaign %s may expose your counts: %s.", campaign.address, problem)
        elif problem:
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
        if not self.allow_folded and campaign.folds:
            return "it takes folded batches, whose tally rests on witnesses"
        if terms.token != campaign.registry.token:
            return f"it pays in {terms.token}, which is not the deployment's token"
        if self.max_overrun is not None and campaign.worst_case_overrun > self.max_overrun:
            worst = format_amount(campaign.worst_case_overrun, campaign.vault.token.decimals())
            return f"its worst-case overrun of {worst} tokens is above the limit"
        return ""

    def _below_a_floor(self, campaign: Campaign) -> str:
        """The chance of a capture is known only once the seats are."""
        terms, is_real = campaign.terms, self.min_threshold >= _USUAL_THRESHOLD

        def floor(chosen: int | None, usual: int) -> int:
            return usual * is_real if chosen is None else chosen

        room = floor(self.min_max_claims, _MAX_CLAIMS)
        if terms.max_claims < room:
            return f"it takes only {terms.max_claims:,} claims, and the floor is {room:,}"
        window = floor(self.min_registration_window, _REGISTRATION_WINDOW)
        if window and campaign.registration_window < window:
            seconds = campaign.registration_window
            return f"pool members had {seconds:,} seconds to register, and the floor is {window:,}"
        limit = ACCEPTED_CHANCE if self.max_capture_chance is None else self.max_capture_chance
        colluders = floor(self.colluders, DEFAULT_COLLUDERS)
        if self.colluders is None and self.max_capture_chance is not None:
            colluders = DEFAULT_COLLUDERS
        risk = capture_risk(campaign, colluders) if colluders >= terms.threshold else None
        return f"{risk}; the limit is {limit:.2%}" if risk and risk.chance > limit else ""
