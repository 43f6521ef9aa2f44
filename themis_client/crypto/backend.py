"""`core` is the native crate if it was built, and else its twin on py_ecc."""

import logging
import os
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from themis_client.crypto import processor
from themis_client.errors import InputError

_REMEDY = "install Rust 1.88 or later, and then install themis-client again"


def _fastest_build() -> ModuleType:
    """The build on assembly would crash a processor that lacks its instructions."""
    try:
        portable = import_module("themis_client.crypto._native")
    except ImportError:
        if processor.has_adx():  # A checkout has only the build that its processor runs.
            return import_module("themis_client.crypto._native_adx")
        raise
    if portable.has_adx():
        with suppress(ImportError):
            return import_module("themis_client.crypto._native_adx")
    return portable


def _choose() -> tuple[str, ModuleType]:
    choice = os.environ.get("THEMIS_CURVE_BACKEND", "")
    if choice not in ("", "native", "reference"):
        raise InputError(f"THEMIS_CURVE_BACKEND is {choice!r}. Use 'native' or 'reference'.")
    if choice != "reference":
        try:
            return "native", _fastest_build()
        except ImportError as error:
            if choice == "native":
                raise InputError(f"The native core was not built: {_REMEDY}.") from error
            logging.getLogger("themis_client").warning(
                "The native core was not built, so the curve runs on py_ecc, which is far slower. "
                "For the speed, %s.",
                _REMEDY,
            )
    return "reference", import_module("themis_client.crypto.reference")


BACKEND, _module = _choose()
if TYPE_CHECKING:
    from themis_client.crypto import _native

    core = _native
else:
    core = _module
