"""A wallet for asyncio code."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from themis_client.roles.wallet.notes.callers import Caller
from themis_client.roles.wallet.wallet import Wallet

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _threaded(
    method: Callable[Concatenate[Wallet, _P], _R],
) -> Callable[Concatenate["AsyncWallet", _P], Coroutine[Any, Any, _R]]:
    async def call(self: "AsyncWallet", /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        return await asyncio.to_thread(method, self.wallet, *args, **kwargs)

    call.__name__, call.__doc__ = method.__name__, method.__doc__
    return call


def _paying(
    method: Callable[Concatenate[Wallet, _P], _R],
) -> Callable[Concatenate["AsyncWallet", _P], Coroutine[Any, Any, _R]]:
    """A payment stays pending unless its coroutine returns, so a cancelled call can be repeated."""

    async def call(self: "AsyncWallet", /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        caller = Caller()
        try:
            receipt = await asyncio.to_thread(
                caller.run, partial(method, self.wallet, *args, **kwargs)
            )
            await asyncio.to_thread(caller.receive)
        except BaseException:
            caller.leave()
            raise
        return receipt

    call.__name__, call.__doc__ = method.__name__, method.__doc__
    return call


def _opener(make: Callable[_P, Wallet]) -> Callable[_P, Coroutine[Any, Any, "AsyncWallet"]]:
    async def call(*args: _P.args, **kwargs: _P.kwargs) -> "AsyncWallet":
        return AsyncWallet(await asyncio.to_thread(make, *args, **kwargs))

    call.__name__, call.__doc__ = make.__name__, make.__doc__
    return call


class AsyncWallet:
    """Runs a `Wallet`'s methods in threads. Cancelling a call does not stop its work.

    A payment whose call is cancelled may or may not go through. Repeat the call: it pays once.
    """

    def __init__(self, wallet: Wallet) -> None:
        self.wallet = wallet

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    create = staticmethod(_opener(Wallet.create))
    open = staticmethod(_opener(Wallet.open))
    restore = staticmethod(_opener(Wallet.restore))
    record = _threaded(Wallet.record)
    record_view = _threaded(Wallet.record_view)
    record_click = _threaded(Wallet.record_click)
    unclaimed = _threaded(Wallet.unclaimed)
    has_ticket = _threaded(Wallet.has_ticket)
    has_claim = _threaded(Wallet.has_claim)
    check = _threaded(Wallet.check)
    get_tickets = _threaded(Wallet.get_tickets)
    claim = _threaded(Wallet.claim)
    preview = _threaded(Wallet.preview)
    sync = _threaded(Wallet.sync)
    choose_ad = _threaded(Wallet.choose_ad)
    collect = _threaded(Wallet.collect)
    complain = _threaded(Wallet.complain)
    withdraw_compensation = _threaded(Wallet.withdraw_compensation)
    rescan = _threaded(Wallet.rescan)
    notes = _threaded(Wallet.notes)
    balance = _threaded(Wallet.balance)
    deposit = _paying(Wallet.deposit)
    transfer = _paying(Wallet.transfer)
    withdraw = _paying(Wallet.withdraw)
    merge = _threaded(Wallet.merge)
    pending = _threaded(Wallet.pending)
    cancel = _threaded(Wallet.cancel)
    close = _threaded(Wallet.close)
