"""Which proposals of a folder go into a period. A bad one costs only its own advertiser."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

from themis_client.common.attempts import describe
from themis_client.common.documents import MAX_DOCUMENT_BYTES
from themis_client.contracts.listing import listed_bytes
from themis_client.errors import InputError
from themis_client.planning.plan import Order
from themis_client.protocol.proposals import Proposal
from themis_client.protocol.settings import CampaignSettings
from themis_client.roles.operator.creation import Creation, plan_orders

# Sixteen full campaigns. Many more could not be created before the first one's registration ends.
MAX_PROPOSAL_SLOTS = 8_192


class _Offer(NamedTuple):
    """A proposal that could be opened, with its file's name and its orders."""

    file: str
    proposal: Proposal
    orders: list[Order]

    @property
    def names(self) -> set[tuple[str, str]]:
        """What no other may have."""
        ads = {("an ad's id", order.slot.ad) for order in self.orders}
        name = self.orders[0].slot.advertiser
        return {("the account", self.proposal.account), ("the advertiser's name", name), *ads}

    @property
    def magnitude(self) -> int:
        return max(order.reward for order in self.orders).bit_length()


class Selection:
    """One reading of the folder. `skipped` has the cause by file name, and never a price.

    Of two that clash, one whose account is among the `incumbents` stays.
    """

    def __init__(
        self, creation: Creation, settings: CampaignSettings, incumbents: Collection[str]
    ) -> None:
        self._creation, self._settings, self._incumbents = creation, settings, incumbents
        self.skipped: dict[str, str] = {}

    def read(self, folder: Path, left_out: Collection[str]) -> list[Proposal]:
        offers = []
        for path in sorted(p for p in folder.glob("[!.]*") if p.suffix.lower() == ".json"):
            try:
                offers.append(self._open(path))
            except Exception as error:
                self.skipped[path.name] = describe(error).replace(str(path), path.name)
        offers = [offer for offer in offers if offer.proposal.account not in left_out]
        return [
            offer.proposal for offer in self._priced_alike(self._listable(self._distinct(offers)))
        ]

    def _open(self, path: Path) -> _Offer:
        if not path.is_file():  # Reading a pipe would never end.
            raise InputError("It is not a regular file.")
        proposal = Proposal.load(path)
        self._creation.check(proposal, self._settings)
        offer = _Offer(path.name, proposal, self._creation.orders(proposal))
        if len(offer.orders) > MAX_PROPOSAL_SLOTS:
            raise InputError(f"It has more than {MAX_PROPOSAL_SLOTS:,} slots. Ask for fewer.")
        if not self._fit([offer]):
            raise InputError(
                "It repeats a slot, its rewards fit no reward unit, or its budget is too large. "
                "`themis check` shows its advertiser which."
            )
        return offer

    def _distinct(self, offers: list[_Offer]) -> list[_Offer]:
        owners: dict[tuple[str, str], str] = {}
        for offer in sorted(offers, key=self._is_new):
            if shared := offer.names & owners.keys():
                what = max(shared)
                self.skipped[offer.file] = f"It shares {what[0]} with {owners[what]}."
            else:
                owners |= dict.fromkeys(offer.names, offer.file)
        return [offer for offer in offers if offer.file not in self.skipped]

    def _listable(self, offers: list[_Offer]) -> list[_Offer]:
        """Where a listing cannot hold all the texts, the largest newcomers give way."""
        sizes = {offer.file: listed_bytes(order.slot for order in offer.orders) for offer in offers}
        room = MAX_DOCUMENT_BYTES
        for offer in sorted(offers, key=lambda each: (self._is_new(each), sizes[each.file])):
            if sizes[offer.file] > room:
                self.skipped[offer.file] = "The listing has no room for its texts. Ask for shorter."
            else:
                room -= sizes[offer.file]
        return [offer for offer in offers if offer.file not in self.skipped]

    def _priced_alike(self, offers: list[_Offer]) -> list[_Offer]:
        """A campaign has one reward unit. Where none fits all, the outliers give way."""
        if not offers or self._fit(offers):
            return offers
        usual = median(offer.magnitude for offer in offers)
        taken: list[_Offer] = []
        for offer in sorted(offers, key=lambda o: (self._is_new(o), abs(o.magnitude - usual))):
            if self._fit(more := sorted([*taken, offer], key=lambda each: each.file)):
                taken = more
            else:
                self.skipped[offer.file] = "No reward unit fits both its rewards and the others'."
        return taken

    def _is_new(self, offer: _Offer) -> bool:
        return offer.proposal.account not in self._incumbents

    def _fit(self, offers: list[_Offer]) -> bool:
        """The error's own words can name prices."""
        with suppress(InputError):
            return bool(plan_orders([o for offer in offers for o in offer.orders], self._settings))
        return False
