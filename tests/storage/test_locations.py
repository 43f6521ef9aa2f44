"""A URL's password reaches no message, however the URL is mistyped or misplaced."""

import sys
from pathlib import Path

import pytest

from support.commands import error_of, invoke
from themis_client import EnrolmentCodes, errors
from themis_client.storage.location import is_url, shown

SECRET = "hunter2"


@pytest.fixture(autouse=True)
def _nothing_connects(monkeypatch):
    monkeypatch.setattr("psycopg.connect", lambda **_: pytest.fail("it tried to connect"))


@pytest.mark.parametrize(
    "url, expected",
    [
        (f"postgresql://me:{SECRET}@db.invalid:5432/ads", "db.invalid:5432/ads"),
        (f"postgres://db.invalid/ads?sslmode=require&password={SECRET}", "db.invalid/ads"),
        (f"postgresql://me:{SECRET}%40#@[::1]:1,b.invalid:2/ads", "[::1]:1,b.invalid:2/ads"),
        ("postgresql:///ads", "/ads"),
        (f"postgresql://me:1?{SECRET}@db.invalid/ads", "db.invalid/ads"),
        (f"postgresql://db.invalid/ads?user=me@home&password=@{SECRET}", "db.invalid/ads"),
        (f"postgresql://me:{SECRET}@db.invalid:5432/my@ads", "db.invalid:5432/my@ads"),
    ],
)
def test_a_url_is_shown_without_its_secrets(url, expected):
    assert is_url(url) and shown(url) == f"postgresql://{expected}"


@pytest.mark.parametrize("path", ["a.db", "postgres/a.db", r"C:\data\a.db", Path("me@home:1.db")])
def test_a_path_is_a_path(path):
    assert not is_url(path) and shown(path) == str(path)


@pytest.mark.parametrize(
    "location",
    [
        Path(f"postgresql://me:{SECRET}@db.invalid/ads"),
        f"postgresql://me:a@{SECRET}@db.invalid/ads",
        f"postgresql://me:1/{SECRET}@db.invalid/ads",
        f"postgresql://me:a@b/{SECRET}@db.invalid/ads",
        f"postgresql://me:a@b?{SECRET}=c@db.invalid/ads",
        f"postgresql://db.invalid?password=a@{SECRET}",
        f"postgresql://db.invalid/ads?password=a&{SECRET}=b",
        f"postgresql://me:{SECRET}/ads",
        f"postgresql://me:{SECRET}%zz@db.invalid/ads",
        f"postgresql://db.invalid/ads?password=a&{SECRET}",
        f" postgresql://me:{SECRET}@db.invalid/ads",
        f"postgresql+psycopg://me:{SECRET}@db.invalid/ads",
        f"mysql://me:{SECRET}@db.invalid/ads",
        f"postgresql://db.invalid/ads&password={SECRET}",
        f"postgresql://db.invalid;Pwd={SECRET}",
        f"postgresql://me;password={SECRET}@db.invalid/ads",
        f"postgresql://db.invalid/ads?sslmode=require%26password%3D{SECRET}",
        f"host=db.invalid password={SECRET}",
    ],
)
def test_a_bad_url_is_not_quoted_and_makes_no_file(location, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(errors.InputError, match="Percent-encode") as error:
        EnrolmentCodes(location)
    assert SECRET not in str(error.value) and error.value.__context__ is None
    assert list(tmp_path.iterdir()) == []


def test_an_option_that_libpq_lacks_is_named():
    with pytest.raises(errors.InputError, match="query parameter: schema"):
        EnrolmentCodes(f"postgresql://me:{SECRET}@db.invalid/ads?schema=public")


def test_an_unknown_kind_of_server_is_refused():
    with pytest.raises(errors.InputError, match="target_session_attrs is one of any"):
        EnrolmentCodes("postgresql://db.invalid/ads?target_session_attrs=bogus")


def test_a_url_in_the_wrong_place_of_a_command_is_not_quoted():
    url = f"postgresql://me:{SECRET}@db.invalid/ads"
    for arguments in [
        ("facilitator", "left-out", url),
        ("status", "--deployment", url),
        ("database", "copy", url, "a.db"),
    ]:
        result = invoke(*arguments)
        assert result.exit_code and "db.invalid" in result.stderr and SECRET not in result.output


def test_without_the_extra_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg.pq", None)
    monkeypatch.delitem(sys.modules, "themis_client.storage.postgres", raising=False)
    monkeypatch.delattr("themis_client.storage.postgres", raising=False)
    assert "themis-client[postgres]" in error_of(
        "issuer", "codes", "--codes", "postgresql://db.invalid"
    )
