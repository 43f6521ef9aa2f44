"""A validator: approves roles, witnesses folded batches, and stands in for a facilitator."""

from concurrent.futures import Executor
from functools import partial

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase, Role
from themis_client.errors import InputError, NotYetError, StateError
from themis_client.proofs import witnesses
from themis_client.proofs.summary import FoldStatement
from themis_client.protocol import policies, statements
from themis_client.protocol.policies import SealedEntry
from themis_client.protocol.witnessing import WitnessRequest
from themis_client.roles.operator.operator import Operator


class Validator(Operator):
    """Votes in the registry, witnesses, and can do a facilitator's work in the direct lane."""

    def approve(self, role: Role, subject: str, *, approved: bool = True) -> None:
        """Vote on each chain that this account validates. More than half of the votes decide."""
        for registry in self._own_registries():
            if registry.has_approved(role, subject, self.address) != approved:
                call = registry.set_approval_call(role, subject, approved)
                registry.chain.send(call, self._signer)

    def publish_key(self) -> None:
        """Put its encryption key in each chain's registry. It must validate one of them."""
        self._own_registries()
        super().publish_key()

    def witness(self, request: WitnessRequest, workers: Executor | None = None) -> bytes:
        """Sign that a batch's sums are those of its claims, which `workers` verify if given.

        One fault and it refuses the whole request. It needs no price and keeps no state.
        """
        campaign = self.deployment.campaign(request.campaign, request.chain_id)
        self._place_in(campaign)
        request.verify_sender(campaign.facilitator)
        phase = campaign.confirmed_phase()
        if phase == Phase.SETUP:
            raise NotYetError("The campaign is not confirmed open on this node. Ask again later.")
        if phase != Phase.OPEN or not campaign.folds:
            raise StateError("The campaign takes no folded batches now. Send no more of them.")
        claim = statements.claim_statement(campaign)
        s = FoldStatement(claim, campaign.fold_verifier.price_key().key)
        verify = partial(witnesses.verify_sums, s, statements.claim_ticket_key(campaign))
        batch = request.claims, request.heads, request.ciphertexts
        if workers:
            workers.submit(verify, *batch).result()
        else:
            verify(*batch)
        return self._signing_key.sign(witnesses.digest(s, request.heads, request.ciphertexts))

    def _own_registries(self) -> list[Registry]:
        own = [r for r in self.deployment.registries if self.address in r.validators]
        if not own:
            raise InputError(f"{self.address} is not a validator here. Use a validator's key.")
        return own

    def _unlock(self, campaign: Campaign, advertiser: int, entry: SealedEntry) -> bytes:
        sealed = entry.sealed_keys[self._place_in(campaign)]
        return self._key.unseal(sealed, policies.context(campaign, advertiser))

    def _place_in(self, campaign: Campaign) -> int:
        validators = campaign.registry.validators
        if self.address not in validators:
            raise InputError(f"{self.address} does not validate the chain of {campaign.address}.")
        return validators.index(self.address)
