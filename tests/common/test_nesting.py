"""With py_ecc loaded, JSON nested this deeply would end the process if it reached the parser."""

import py_ecc  # noqa: F401
import pytest

from themis_client import Catalog, Listing, read_ads
from themis_client.errors import InputError

DEEP = b'{"campaigns":' + b"[" * 500_000


@pytest.mark.parametrize("decode", [Catalog.from_bytes, Listing.from_bytes])
def test_a_deeply_nested_document_is_refused(decode):
    with pytest.raises(InputError):
        decode(DEEP)


def test_a_deeply_nested_brave_catalog_is_refused(tmp_path):
    (tmp_path / "catalog.json").write_bytes(DEEP)
    with pytest.raises(InputError, match="nested too deeply"):
        read_ads(tmp_path / "catalog.json")
