"""Every role of a saved state, on the files of one folder."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from eth_account import Account
from eth_account.signers.local import LocalAccount

from themis_client import (
    Advertiser,
    Campaign,
    Deployment,
    EnrolmentCodes,
    Facilitator,
    Issuer,
    Keeper,
    Listing,
    Order,
    PoolMember,
    Slot,
    Trust,
    Wallet,
)
from themis_client.chain.development import DevelopmentChain

CHAIN, MANIFEST, DEPLOYMENT = "chain.json.xz", "manifest.json", "deployment.json"
# Stands in the saved deployment file for the node, whose port differs each time.
NO_URL = "http://node.invalid"
Place = Callable[[Path], str | Path]


class Parties(ExitStack):
    """Leaving its block closes the databases. `place` can say that a file's data is elsewhere."""

    def __init__(
        self,
        folder: Path,
        chain: DevelopmentChain,
        manifest: Mapping[str, Any],
        place: Place = Path,
    ) -> None:
        super().__init__()
        self._place = place
        self.folder, self.chain, self.manifest = folder, chain, manifest
        self.deployment = deployment = Deployment.load(folder / DEPLOYMENT)
        self.accounts: dict[str, LocalAccount] = {
            name: Account.from_key(key) for name, key in manifest["keys"].items()
        }
        keys, keep = self.accounts, self.enter_context
        self.keeper = Keeper(keys["keeper"])
        self.codes = keep(closing(EnrolmentCodes(place(folder / "enrolment.db"))))
        self.issuer = keep(
            closing(Issuer(deployment, keys["issuer"], self.codes, place(folder / "issuer.db")))
        )
        self.facilitator = keep(
            closing(Facilitator(deployment, keys["facilitator"], place(folder / "facilitator.db")))
        )
        self.members = {
            name: keep(closing(PoolMember(keys[name], place(folder / f"pool-{name}.db"))))
            for name in manifest["members"]
        }
        self.advertisers = {n: Advertiser(deployment, keys[n]) for n in manifest["advertisers"]}
        self.trust = Trust(issuers=[self.issuer.address], min_threshold=2, min_claims=2)
        self._wallets: dict[str, Wallet] = {}

    def wallet(self, user: str) -> Wallet:
        """Opened on first use, since that is slow."""
        if user not in self._wallets:
            path, passphrase = self._place(self.wallet_file(user)), self.manifest["passphrase"]
            wallet = Wallet.open(path, passphrase, self.deployment, trust=self.trust)
            self._wallets[user] = self.enter_context(wallet)
        return self._wallets[user]

    def wallet_file(self, user: str) -> Path:
        return self.folder / f"wallet-{user}.db"

    def listing_file(self, name: str) -> Path:
        return self.folder / f"listing-{name}.json"

    def listing(self, name: str) -> Listing:
        return Listing.load(self.listing_file(name))

    def campaign(self, name: str) -> Campaign:
        ((campaign, _),) = self.listing(name).resolve(self.deployment)
        return campaign

    def orders(self, name: str, advertiser: str) -> list[Order]:
        return [
            Order(Slot(ad, owner, event), reward, impressions)
            for owner, ad, event, reward, impressions in self.manifest["campaigns"][name]["orders"]
            if owner == advertiser
        ]

    def mint(self, name: str, amount: int) -> None:
        call = self._token.prepare("mint", self.accounts[name].address, amount)
        self.deployment.registries[0].chain.send(call, self.accounts["keeper"])

    def tokens(self, address: str) -> int:
        return int(self._token.read("balanceOf", address))

    def pass_time(self, timestamp: int) -> None:
        self.chain.advance_to(timestamp + 1)

    @cached_property
    def _token(self) -> Any:
        return self.deployment.vaults[0].token


@contextmanager
def working_copy(
    state: Path, folder: Path, url: str, chain: DevelopmentChain, place: Place = Path
) -> Iterator[Parties]:
    """The parties of a saved state, on copies of its files and a node that has its chain."""
    shutil.copytree(state, folder, ignore=shutil.ignore_patterns(CHAIN))
    deployment = folder / DEPLOYMENT
    deployment.write_text(deployment.read_text("utf-8").replace(NO_URL, url), "utf-8")
    with Parties(folder, chain, json.loads((folder / MANIFEST).read_bytes()), place) as parties:
        yield parties
