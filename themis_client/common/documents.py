"""Versioned JSON documents that roles store or hand to one another."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from themis_client.common.nesting import load_json
from themis_client.errors import DecodeError, InputError

MAX_DOCUMENT_BYTES = 64 * 2**20


def encode_document(kind: str, version: int, **fields: object) -> bytes:
    document = {"format": f"themis-{kind}", "version": version, **fields}
    return json.dumps(document, indent=2).encode() + b"\n"


@contextmanager
def decode_document(data: bytes, kind: str, version: int) -> Iterator[Any]:
    """Yields the fields. A missing or mistyped one inside the block becomes a DecodeError."""
    if len(data) > MAX_DOCUMENT_BYTES:
        raise DecodeError(f"A {kind} takes at most {MAX_DOCUMENT_BYTES // 2**20} MiB.")
    try:
        document = load_json(data)
        if document["format"] != f"themis-{kind}":
            raise DecodeError(f"That is not a THEMIS {kind}. Check which file you passed.")
        if document["version"] not in range(1, version + 1):
            raise DecodeError(f"This release reads a {kind} up to version {version}. Upgrade it.")
        yield document
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise DecodeError(f"That is not a valid THEMIS {kind}. Get a fresh copy of it.") from None


def read_document(path: str | Path) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
