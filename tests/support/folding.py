"""Shortcuts for tests of the folded lane."""

from dataclasses import replace

from support.campaigns import send
from themis_client import Deployment, Registry, Role, Validator
from themis_client.chain.calldata import decode_call
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.protocol.summaries import Summary, split_claim


def with_validators(sandbox, count):
    """A sandbox on a registry of its own, and that registry's validators."""
    (chain,), (known,) = sandbox.chains, sandbox.deployment.registries
    accounts = [sandbox.new_account() for _ in range(count)]
    code = [known.contract.read(f"{name}_CODE") for name in ("POLICY", "FUND", "POOL", "VAULT")]
    addresses = [account.address for account in accounts]
    contract = chain.deploy("Registry", code, addresses, known.windows, sender=accounts[0])
    send(contract, accounts[0], "createVault", known.token)
    deployment = Deployment([Registry(chain, contract.address, known.token)])
    own = Sandbox([chain], deployment, accounts[0])
    validators = [own.validator, *(Validator(deployment, account) for account in accounts[1:])]
    for validator in validators[1:]:
        validator.publish_key()
        validator.approve(Role.FACILITATOR, own.facilitator.address)
        validator.approve(Role.ISSUER, own.issuer.address)
    return own, validators


def admit(operator, *claims):
    for claim in claims:
        operator.submit(claim)
    operator.flush()


def fold_keys(run):
    return run.sandbox.facilitator._pricing.folding_evaluator(run.campaign).fold_keys


def without_summary(run, claim):
    return replace(claim, payload=split_claim(run.campaign, claim.payload)[0])


def summary_of(run, claim):
    return Summary.from_bytes(split_claim(run.campaign, claim.payload)[1], fold_keys(run).statement)


def batches(campaign):
    """The arguments of each folded batch on chain."""
    entry = campaign.policy.artifact.entry("function", "admitFolded")
    events = campaign.events(campaign.policy, "BatchFolded")
    return [decode_call(entry, campaign.chain.transaction_input(e.tx_hash)) for e in events]


class Watching:
    """A witness that keeps its `requests`, and runs `before` on each."""

    def __init__(self, witness, before=lambda request: None):
        self._witness, self._before, self.requests = witness, before, []

    def witness(self, request):
        self.requests.append(request)
        self._before(request)
        return self._witness.witness(request)
