"""A programme file: TOML with a `period`, a folder of `proposals`, and `[settings]`."""

import json
import os
import tomllib
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from themis_client.chain.abi import checksum
from themis_client.common.documents import read_document
from themis_client.common.durations import parse_duration
from themis_client.errors import InputError
from themis_client.files.source import quote
from themis_client.protocol.settings import CampaignSettings
from themis_client.roles.operator.programme.programme import POOL_SIZE, THRESHOLD, Programme

_MAX_BYTES = 65_536
_KEYS = ("period", "proposals", "name", "settings")
_SETTINGS = [field.name for field in fields(CampaignSettings) if field.name != "claim_window"]


def read_programme(path: str | os.PathLike[str]) -> Programme:
    """The folder of proposals is found from the file's own."""
    data = read_document(Path(path))
    try:
        if len(data) > _MAX_BYTES:
            raise InputError(f"a programme takes at most {_MAX_BYTES:,} bytes")
        text = data.decode(json.detect_encoding(data))  # By its mark, or by where its zeros are.
        lines = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        return _programme(tomllib.loads(lines), Path(path).parent)
    except UnicodeError:
        problem = "it is not Unicode text; save it as UTF-8"
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        problem = f'not TOML: {error}; text needs plain quotation marks, as in period = "7d"'
    except InputError as error:
        problem = str(error)
    raise InputError(f"{os.fspath(path)}: {problem}")


def _programme(document: dict[str, Any], home: Path) -> Programme:
    for key in set(document) & set(_SETTINGS):
        raise InputError(f"{key} belongs below the line [settings]")
    _require_known(document, list(_KEYS))
    for key in ("period", "proposals"):
        if key not in document:
            raise InputError(f'it has no {key}; write period = "7d" and proposals = "FOLDER" first')
    folder = home / _of_type(document, "proposals", str, "a folder's name in quotation marks")
    if not os.path.isdir(folder):  # noqa: PTH112  It takes any name, however long or odd.
        raise InputError(
            f"the folder of proposals, {quote(str(folder))}, does not exist; create it"
        )
    given = _of_type({"settings": {}, **document}, "settings", dict, "a table, [settings]")
    _require_known(given, _SETTINGS)
    if ("pool_size" in given) != ("threshold" in given):
        raise InputError("set pool_size and threshold together, or neither")
    settings = {"pool_size": POOL_SIZE, "threshold": THRESHOLD, "lane": "folded"}
    settings |= {key: _setting(given, key) for key in given}
    return Programme(
        period=_duration(document, "period"),
        proposals=folder,
        settings=CampaignSettings(**settings),  # type: ignore[arg-type]
        name=_of_type({"name": "", **document}, "name", str, "text in quotation marks"),
    )


def _setting(given: dict[str, Any], key: str) -> Any:
    if key.endswith("_window"):
        return _duration(given, key)
    if key == "sealed":
        return _of_type(given, key, bool, "true or false")
    if key == "lane":
        return _of_type(given, key, str, '"folded" or "direct"')
    if key not in ("issuer", "seed_oracle"):
        return _of_type(given, key, int, "a whole number")
    address = _of_type(given, key, str, "an address in quotation marks")
    try:
        return checksum(address.strip())
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _duration(table: dict[str, Any], key: str) -> int:
    try:
        return parse_duration(table[key])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _of_type(table: dict[str, Any], key: str, kind: type, description: str) -> Any:
    if type(table[key]) is not kind:
        raise InputError(f"{key} must be {description}")
    return table[key]


def _require_known(table: dict[str, Any], known: list[str]) -> None:
    for key in (key for key in table if key not in known):
        if key == "claim_window":
            raise InputError("claim_window follows from the period; leave it out")
        if key in _KEYS:
            raise InputError(f"{key} belongs above the line [settings]")
        close = get_close_matches(key.lower().replace("-", "_"), known, 1)
        hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
        raise InputError(f"{quote(key)} is not a key here; {hint}")
