"""The listings that an operator serves. They are numbered from 0, and need no node."""

from functools import partial

from themis_client.chain.connection import Chain
from themis_client.common.attempts import Attempts
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing, Part
from themis_client.roles.operator.state.store import OperatorStore


class ServedListings:
    """The listings that an operator serves, and which of them are over.

    Nothing that is wrong with one listing or chain hides another. `skips` names the causes.
    """

    def __init__(self, deployment: Deployment, store: OperatorStore) -> None:
        self._deployment, self._store, self.skips = deployment, store, Attempts()
        self._listings: dict[bytes, Listing] = {}
        self._deadlines: dict[tuple[int, str], int] = {}
        # Each chain's time, as last read.
        self._times: dict[int, int] = {}

    def count(self) -> int:
        return len(self._store.series())

    def readable(self, *, live: bool = False) -> dict[int, Listing]:
        """By number. With `live`, without those that are known to be over."""
        found = {}
        for number, name in enumerate(self._store.series()):
            if name in self._listings or self.skips.attempt(
                f"listing {number}", partial(self._load, name)
            ):
                found[number] = self._listings[name]
        return {n: each for n, each in found.items() if not (live and self._is_over(each))}

    def look(self) -> None:
        """Ask the nodes for the time, and for the deadlines that are not known yet."""

        def look_at(chain: Chain) -> None:
            self.note_time(chain.chain_id, chain.now())
            self.read_deadlines(chain.chain_id)

        for registry in self._deployment.registries:
            self.skips.attempt(f"chain {registry.chain.chain_id}", partial(look_at, registry.chain))

    def note_time(self, chain_id: int, now: int) -> None:
        """Tell it a chain's time, by which listings are over."""
        self._times[chain_id] = now

    def read_deadlines(self, chain_id: int) -> None:
        """Read those of one chain's campaigns that are not known yet."""
        for part in reversed(self._parts()):
            if part.chain_id == chain_id and (chain_id, part.campaign) not in self._deadlines:
                self.skips.attempt(_name(part), partial(self._read_deadline, part))

    def campaigns(self) -> list[Campaign]:
        find = self._deployment.campaign
        found = (
            self.skips.result(_name(p), partial(find, p.campaign, p.chain_id))
            for p in self._parts()
        )
        return list(filter(None, found))

    def _parts(self) -> list[Part]:
        return [part for listing in self.readable().values() for part in listing.parts]

    def _load(self, name: bytes) -> None:
        self._listings[name] = self._store.listing(name)

    def _read_deadline(self, part: Part) -> None:
        terms = self._deployment.campaign(part.campaign, part.chain_id).terms
        self._deadlines[part.chain_id, part.campaign] = terms.schedule.claim_by

    def _is_over(self, listing: Listing) -> bool:
        return all(
            self._times.get(p.chain_id, 0) > self._deadlines.get((p.chain_id, p.campaign), 2**64)
            for p in listing.parts
        )


def _name(part: Part) -> str:
    return f"campaign {part.campaign} on chain {part.chain_id}"
