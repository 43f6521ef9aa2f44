"""Keeps a forked process off the connections of a web3 provider that the user has made."""

import threading
from typing import Any

from themis_client.common import forks


def unshare_after_forks(provider: Any) -> None:
    """Its present connections go too, since it may have come through a fork already."""
    from requests import Session
    from web3 import HTTPProvider, IPCProvider

    from themis_client.common.http import drop_connections

    def drop_sessions(http: Any) -> None:
        manager = http._request_session_manager
        manager._lock = threading.Lock()
        for _, session in [(None, manager._explicit_session), *manager.session_cache.items()]:
            if isinstance(session, Session):
                drop_connections(session)

    def drop_socket(ipc: Any) -> None:
        ipc._socket, ipc._lock = type(ipc._socket)(ipc.ipc_path), threading.Lock()

    for kind, drop in ((HTTPProvider, drop_sessions), (IPCProvider, drop_socket)):
        if isinstance(provider, kind):
            drop(provider)
            forks.after_fork(provider, drop)
