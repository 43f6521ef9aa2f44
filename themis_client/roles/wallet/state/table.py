"""Typed access to a stored record that has one entry for each campaign, vault or payment."""

from collections.abc import Mapping
from typing import Generic, Protocol, Self, TypeVar

from themis_client.crypto.transcript import Domain
from themis_client.roles.wallet.state.store import Json, Store


class Entry(Protocol):
    """A value that can be stored as a JSON object."""

    @classmethod
    def from_json(cls, fields: Json) -> Self: ...

    def to_json(self) -> Json: ...


_E = TypeVar("_E", bound=Entry)


class Table(Generic[_E]):
    """The entries of one record, by key. To read and then write one, use a transaction."""

    def __init__(self, store: Store, name: str, kind: type[_E]) -> None:
        self._store, self._name, self._kind = store, name, kind
        self.transaction = store.transaction

    def all(self) -> dict[str, _E]:
        """Oldest first."""
        entries = self._store.read(self._name).items()
        return {key: self._kind.from_json(fields) for key, fields in entries}

    def ids(self) -> list[str]:
        return list(self._store.read(self._name))

    def get(self, key: str) -> _E | None:
        fields = self._store.read(self._name).get(key)
        return None if fields is None else self._kind.from_json(fields)

    def put(self, key: str, entry: _E) -> None:
        self.put_all({key: entry})

    def put_all(self, entries: Mapping[str, _E]) -> None:
        with self._store.edit(self._name) as record:
            record.update({key: entry.to_json() for key, entry in entries.items()})

    def remove(self, key: str) -> None:
        with self._store.edit(self._name) as record:
            record.pop(key, None)


def key_of(contract: Domain) -> str:
    return f"{contract.chain_id}:{contract.address}"


def contract_at(key: str) -> Domain:
    """The reverse of `key_of`."""
    chain_id, address = key.split(":")
    return Domain(int(chain_id), address)
