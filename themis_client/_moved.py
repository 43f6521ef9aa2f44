"""Keeps the old paths of internal modules importable. Each gives the very module that moved.

The paths that documents have taught are files of their own, so that type checkers find them too.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "themis_client."
MOVED = {
    "amounts": "common.amounts",
    "catalog": "planning.catalog",
    "chain.campaign": "contracts.campaign",
    "chain.embedded": "dev.chains.embedded",
    "chain.ledger": "dev.chains.blocks",
    "chain.precompiles": "dev.chains.precompiles",
    "chain.registry": "contracts.registry",
    "chain.terms": "contracts.terms",
    "chain.vault": "contracts.vault",
    "deployment": "contracts.deployment",
    "devnet": "dev.chains",
    "devnet.anvil": "dev.chains.anvil",
    "devnet.development": "dev.chains.development",
    "documents": "common.documents",
    "example": "files.example",
    "files.encoding": "files.charsets",
    "gas": "planning.gas",
    "limits": "planning.limits",
    "listing": "contracts.listing",
    "nesting": "common.nesting",
    "roles.billing": "protocol.bills",
    "roles.database": "storage.database",
    "roles.dispatch": "roles.operator.sending.dispatch",
    "roles.evaluation": "roles.operator.intake.evaluation",
    "roles.facilitator": "roles.operator.facilitator",
    "roles.identity": "roles.issuer.identity",
    "roles.inbox": "roles.operator.state.store",
    "roles.messages": "protocol.messages",
    "roles.notes": "protocol.notes",
    "roles.policy": "protocol.policies",
    "roles.proposal": "protocol.proposals",
    "roles.settings": "protocol.settings",
    "roles.statements": "protocol.statements",
    "roles.tickets": "protocol.tickets",
    "roles.validator": "roles.operator.validator",
    "roles.wallet.store": "roles.wallet.state.store",
    "saving": "common.saving",
    "services.facilitator": "services.http.operator",
    "services.issuer": "services.http.issuer",
    "services.membership": "services.daemons.membership",
    "services.standing_order": "services.daemons.standing_order",
    "services.tasks": "services.daemons.tasks",
    "simulation.crowd": "dev.sandbox.crowd",
    "services.wire": "services.refusals",
}


class _Mover(MetaPathFinder, Loader):
    """Imports a module that has moved under its old name."""

    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        moved = fullname.startswith(_PREFIX) and fullname.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(fullname, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        new_name = _PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(new_name)


def install() -> None:
    # First, or a module of a package that moved would be loaded a second time under its old name.
    sys.meta_path.insert(0, _Mover())
