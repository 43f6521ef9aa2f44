"""Many wallets at once. A few take turns."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from themis_client.chain.transport.cache import cached_reads
from themis_client.contracts.listing import Listing
from themis_client.dev.sandbox.cast import Cast
from themis_client.protocol.messages import Envelope
from themis_client.roles.wallet.wallet import Wallet

_A = TypeVar("_A")
_B = TypeVar("_B")
_FEW = 16
# So many wallets prove while the claims of as many others are verified, folded and mined.
_WAVE = 64
# Only the curve's arithmetic runs in parallel, so more threads would queue for Python.
_THREADS = min(os.cpu_count() or 1, 3)


class Outbox(list[Envelope]):
    """A relay that only keeps what it is given."""

    def submit(self, envelope: Envelope) -> None:
        self.append(envelope)


def _on_all_cores(
    act: Callable[[_A], _B], items: Collection[_A], threads: int = _THREADS
) -> Iterator[_B]:
    if len(items) <= _FEW:
        yield from map(act, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(act, items)


def new_wallets(cast: Cast, names: Collection[str]) -> dict[str, Wallet]:
    def create(name: str) -> tuple[str, Wallet]:
        with cached_reads(object(), reuse_head=True):
            return name, cast.new_wallet()

    return dict(_on_all_cores(create, names))


def claim_as_a_crowd(
    cast: Cast, listing: Listing, wallets: Sequence[Wallet], tick: Callable[[], object]
) -> None:
    def get_tickets(wallet: Wallet) -> None:
        with cached_reads(object(), reuse_head=True):
            wallet.get_tickets(listing, cast.issuer, cast.new_code())

    def prove(wallet: Wallet) -> Outbox:
        with cached_reads(object(), reuse_head=True):
            wallet.claim(listing, outbox := Outbox())
        return outbox

    def relay(claims: list[Envelope]) -> None:
        """Claims that arrive together are verified together."""
        list(_on_all_cores(cast.facilitator.submit, claims, threads=_WAVE))
        cast.facilitator.flush(full_batches_only=True)

    with ThreadPoolExecutor(1) as behind:
        relayed: Future[None] | None = None
        for start in range(0, len(wallets), _WAVE):
            wave, claims = wallets[start : start + _WAVE], Outbox()
            list(_on_all_cores(get_tickets, wave))
            for outbox in _on_all_cores(prove, wave):
                claims += outbox
                tick()
            if relayed:
                relayed.result()
            relayed = behind.submit(relay, claims)
        if relayed:
            relayed.result()
    cast.facilitator.flush()
