"""A validator: approves facilitators and issuers, and stands in for an absent facilitator."""

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Role
from themis_client.errors import InputError
from themis_client.protocol import policies
from themis_client.protocol.policies import SealedEntry
from themis_client.roles.operator.operator import Operator


class Validator(Operator):
    """Votes in the registry, and can do a facilitator's work for any listing."""

    def approve(self, role: Role, subject: str, *, approved: bool = True) -> None:
        """Vote on each chain that this account validates. More than half of the votes decide."""
        own = [r for r in self.deployment.registries if self.address in r.validators]
        if not own:
            raise InputError(f"{self.address} is not a validator here. Use a validator's key.")
        for registry in own:
            if registry.has_approved(role, subject, self.address) != approved:
                call = registry.set_approval_call(role, subject, approved)
                registry.chain.send(call, self._signer)

    def _unlock(self, campaign: Campaign, advertiser: int, entry: SealedEntry) -> bytes:
        validators = campaign.registry.validators
        if self.address not in validators:
            raise InputError(f"{self.address} does not validate the chain of {campaign.address}.")
        sealed = entry.sealed_keys[validators.index(self.address)]
        return self._key.unseal(sealed, policies.context(campaign, advertiser))
