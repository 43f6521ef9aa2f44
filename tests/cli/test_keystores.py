"""Keystores whose passphrase goes beyond ASCII, from and for other tools."""

import json
import os
from pathlib import Path

import pytest
from eth_account import Account

from support.commands import error_of, invoke, result_of
from themis_client.common.environment import find_secret

# Written by ethers 5.8.0 and 6.17.0 under DECOMPOSED, for the first development key.
FROM_ETHERS = Path(__file__).parent / "keystores"
DEVELOPMENT_ADDRESS = "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"
COMPOSED, DECOMPOSED, NFKC = "caf\u00e9 n\u00ba1", "cafe\u0301 n\u00ba1", "caf\u00e9 no1"
MIXED, LATIN_1 = COMPOSED + DECOMPOSED, b"caf\xe9"


def under(passphrase):
    return {"THEMIS_KEYSTORE_PASSPHRASE": passphrase}


def address_in(file, passphrase):
    return result_of("key", "address", "--keystore", file, **under(passphrase))["address"]


@pytest.mark.parametrize("typed", [COMPOSED, DECOMPOSED])
@pytest.mark.parametrize("name", ["ethers-5.json", "ethers-6.json"])
def test_a_keystore_of_ethers_opens_with_the_passphrase_as_typed(name, typed):
    assert address_in(FROM_ETHERS / name, typed) == DEVELOPMENT_ADDRESS


@pytest.mark.parametrize(
    ("written", "typed"),
    [
        *(
            (written, typed)
            for written in (COMPOSED, DECOMPOSED)
            for typed in (COMPOSED, DECOMPOSED)
        ),
        (MIXED, MIXED),
        (LATIN_1, os.fsdecode(LATIN_1)),
    ],
    ids=ascii,
)
def test_a_keystore_under_the_bytes_of_a_passphrase_opens(tmp_path, written, typed):
    """As geth, eth-account and the first release write it."""
    account, file = Account.create(), tmp_path / "key.json"
    file.write_text(json.dumps(Account.encrypt(account.key, written, "scrypt", 2)))
    assert address_in(file, typed) == account.address


def test_a_passphrase_without_its_accent_is_wrong():
    arguments = "key", "address", "--keystore", FROM_ETHERS / "ethers-6.json"
    assert "passphrase is wrong" in error_of(*arguments, **under("cafe no1"))


@pytest.mark.parametrize("typed", [DECOMPOSED, NFKC])
def test_a_new_keystore_is_under_the_form_that_ethers_tries(tmp_path, typed):
    file = tmp_path / "key.json"
    created = invoke("key", "create", file, "--json", **under(typed))
    address = json.loads(created.stdout)["address"]
    assert Account.from_key(Account.decrypt(file.read_text(), NFKC)).address == address
    assert ("normalised" in created.stderr) == (typed != NFKC)
    assert address_in(file, typed) == address


def test_a_new_keystore_needs_a_passphrase_that_is_text(tmp_path):
    file = tmp_path / "key.json"
    assert "not UTF-8" in error_of("key", "create", file, **under(os.fsdecode(LATIN_1)))
    assert not file.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_s_file_may_come_from_windows(tmp_path, monkeypatch, encoding):
    (tmp_path / "secret").write_bytes("pâte \r\n".encode(encoding))
    monkeypatch.setenv("THEMIS_SAMPLE_FILE", str(tmp_path / "secret"))
    assert find_secret("THEMIS_SAMPLE") == "pâte "
