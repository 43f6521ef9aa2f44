"""Brings the records of earlier releases up to today's shape, when a wallet is opened.

The records are encrypted, so the database's own migrations cannot do this. Each step recognises an
old record by its shape, needs no node, and leaves a current record as it is.
"""

from collections.abc import Callable

from themis_client.roles.wallet.state.store import Json, Store


def upgraded(store: Store) -> Store:
    """A wallet that is up to date is not written to. The store is closed if this fails."""
    try:
        if any(step(record := store.read(name)) != record for name, step in _STEPS.items()):
            with store.transaction():
                for name, step in _STEPS.items():
                    store.write(name, step(store.read(name)))
    except BaseException:
        store.close()
        raise
    return store


def began_as_version_1(store: Store) -> bool:
    """Then its copies may have made claims whose salt has no stamp."""
    return "first_version" not in store.read("seed")


def _counts(record: Json) -> Json:
    """Version 1 had one batch, without a time."""
    return {"batches": [[0, record]]} if record and "batches" not in record else record


def _scan(scan: Json) -> Json:
    """Version 1 did not count the notes. Version 2 did not keep the payments' transactions."""
    block = scan["block"]
    if "count" not in scan:
        scan = scan | {"count": None, "sure": block, "anchor": block, "whole": True}
    seen = scan.get("seen", {})
    return scan | {
        "seen": seen if isinstance(seen, dict) else dict.fromkeys(seen),
        "earlier": list(map(_scan, scan.get("earlier", []))),
    }


def _payment(payment_id: str, payment: Json) -> Json:
    """Version 2 kept the time of the last try, and turned a reference of None into text."""
    if "tried_at" not in payment:
        return payment
    *request, reference = payment["request"]
    return {
        "id": payment_id,
        **{name: payment[name] for name in ("vault", "inputs", "operation")},
        "request": [*request, "" if reference == "None" else reference],
        "calls": {},
        "preparations": [],
        "inclusion": None,
        "intent": "",
    }


_STEPS: dict[str, Callable[[Json], Json]] = {
    "counts": _counts,
    "notes": lambda record: {vault: _scan(scan) for vault, scan in record.items()},
    "payments": lambda record: {id_: _payment(id_, each) for id_, each in record.items()},
}
