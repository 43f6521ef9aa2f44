"""Every role of a saved state, on the files of one folder."""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, cached_property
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
    Validator,
    Wallet,
)
from themis_client.chain.development import DevelopmentChain

CHAIN, MANIFEST, DEPLOYMENT = "chain.json.xz", "manifest.json", "deployment.json"
# Stands in the saved deployment file for the node, whose port differs each time.
NO_URL = "http://node.invalid"
Place = Callable[[Path], str | Path]


class Parties(ExitStack):
    """Each database is opened on first use, and closed on leaving the block.

    `place` can say that a file's data is elsewhere.
    """

    def __init__(
        self,
        folder: Path,
        chain: DevelopmentChain,
        manifest: dict[str, Any],
        place: Place = Path,
    ) -> None:
        super().__init__()
        self.folder, self.chain, self.manifest = folder, chain, manifest
        self._place = cache(place)
        self.url: str = json.loads((folder / DEPLOYMENT).read_bytes())["chains"][0]["rpc_url"]
        self.deployment = Deployment.load(folder / DEPLOYMENT)
        self.accounts: dict[str, LocalAccount] = {
            name: Account.from_key(key) for name, key in manifest["keys"].items()
        }
        self.keeper = Keeper(self.accounts["keeper"])
        self.advertisers = {
            name: Advertiser(self.deployment, self.accounts[name])
            for name in manifest.get("advertisers", ())
        }
        self.trust = Trust(issuers=[self.accounts["issuer"].address], min_threshold=2, min_claims=2)
        self._wallets: dict[str, Wallet] = {}

    def database(self, name: str) -> str | Path:
        """Where the data of the state's file of that name is."""
        return self._place(self.folder / name)

    @cached_property
    def codes(self) -> EnrolmentCodes:
        return self.enter_context(closing(EnrolmentCodes(self.database("enrolment.db"))))

    @cached_property
    def issuer(self) -> Issuer:
        account, path = self.accounts["issuer"], self.database("issuer.db")
        return self.enter_context(closing(Issuer(self.deployment, account, self.codes, path)))

    @cached_property
    def facilitator(self) -> Facilitator:
        """Its witness needs no database, since a witness keeps no state."""
        account, path = self.accounts["facilitator"], self.database("facilitator.db")
        facilitator = self.enter_context(closing(Facilitator(self.deployment, account, path)))
        witness = Validator(self.deployment, self.accounts["validator"])
        facilitator.witnesses = [self.enter_context(closing(witness))]
        return facilitator

    @cached_property
    def validator(self) -> Validator:
        account, path = self.accounts["validator"], self.database("validator.db")
        return self.enter_context(closing(Validator(self.deployment, account, path)))

    @cached_property
    def members(self) -> dict[str, PoolMember]:
        return {
            name: self.enter_context(
                closing(PoolMember(self.accounts[name], self.database(f"pool-{name}.db")))
            )
            for name in self.manifest["members"]
        }

    def wallet(self, user: str) -> Wallet:
        if user not in self._wallets:
            self._wallets[user] = self.open_wallet(user, self.deployment)
        return self._wallets[user]

    def create_wallet(self, user: str) -> Wallet:
        path, secret, name = self._wallet_access(user)
        Wallet.create(path, secret, self.deployment, name=name).close()
        return self.wallet(user)

    def open_wallet(self, user: str, deployment: Deployment) -> Wallet:
        path, secret, name = self._wallet_access(user)
        wallet = Wallet.open(path, secret, deployment, trust=self.trust, name=name)
        return self.enter_context(wallet)

    def _wallet_access(self, user: str) -> tuple[str | Path, str | bytes, str]:
        """Wallets with keys share one database. Each of the others has a file and a passphrase."""
        if keys := self.manifest.get("wallet_keys"):
            return self.database("wallets.db"), bytes.fromhex(keys[user]), user
        return self.database(f"wallet-{user}.db"), self.manifest["passphrase"], ""

    def variables(self, key: str) -> dict[str, str]:
        """For a command that runs on this deployment, with that party's key."""
        return {
            "THEMIS_DEPLOYMENT": str(self.folder / DEPLOYMENT),
            "THEMIS_PRIVATE_KEY": self.manifest["keys"][key],
        }

    def wallet_variables(self, user: str) -> dict[str, str]:
        """For a command that opens this user's wallet."""
        path, secret, name = self._wallet_access(user)
        if isinstance(secret, str):
            unlock = {"THEMIS_WALLET_PASSPHRASE": secret}
        else:
            unlock = {"THEMIS_WALLET_KEY": secret.hex(), "THEMIS_WALLET_NAME": name}
        return unlock | {
            "THEMIS_WALLET": str(path),
            "THEMIS_TRUSTED_ISSUERS": self.accounts["issuer"].address,
            "THEMIS_MIN_THRESHOLD": "2",
            "THEMIS_MIN_CLAIMS": "2",
        }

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
