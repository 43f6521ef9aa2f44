"""`themis database copy`. tests/releases finishes whole campaigns on such copies."""

import json
import shutil
from pathlib import Path

import pytest

from support.commands import error_of, result_of
from themis_client import EnrolmentCodes, Envelope, Lead, Wallet, copy_database, errors
from themis_client.crypto.transcript import Domain
from themis_client.protocol.messages import Kind
from themis_client.roles.operator.state.store import OperatorStore
from themis_client.roles.wallet.state.upgrades import began_as_version_1
from themis_client.storage import copying
from themis_client.storage.database import Database
from themis_client.storage.location import shown
from themis_client.storage.schemas import ENROLMENT, ISSUER

V1 = Path(__file__).parents[1] / "formats/v1"
DOMAIN, KEY = Domain(7, "0x" + "11" * 20), bytes(range(32))


def test_a_queue_of_version_1_goes_on_where_it_was_and_the_file_is_untouched(database, tmp_path):
    source, target = Path(shutil.copy(V1 / "facilitator.db", tmp_path)), database("target")
    result = result_of("database", "copy", source, THEMIS_DATABASE=str(target))
    assert result["target"] == shown(target)
    assert {"table": "messages", "rows": 1} in result["tables"]
    assert source.read_bytes() == (V1 / "facilitator.db").read_bytes()
    store = OperatorStore(target)
    store.add(Envelope.to(DOMAIN, Kind.CLAIM, b"later"), b"another name")
    assert [(m.envelope.payload, m.result) for m in store.waiting(DOMAIN, Kind.CLAIM, 9)] == [
        (b"claim", b"aggregate"),
        (b"later", b""),
    ]
    assert "in use already" in error_of("database", "copy", source, target)


def test_wallet_files_gather_in_one_database(themis, database, tmp_path):
    target, old = database("wallets"), shutil.copy(V1 / "wallet.db", tmp_path)
    with Wallet.create(tmp_path / "new.db", KEY, themis.deployment) as new:
        new.record_click("map")
    copy_database(old, target, wallet_name="old")
    assert "already holds" in error_of(
        "database", "copy", tmp_path / "new.db", target, "--wallet-name", "old"
    )
    result_of("database", "copy", tmp_path / "new.db", target, "--wallet-name", "new")
    first = Wallet.open(target, "passphrase", themis.deployment, name="old")
    assert first.address == json.loads((V1 / "expected.json").read_bytes())["address"]
    assert first.unclaimed() == {("tea", "view"): 3} and began_as_version_1(first._store)
    second = Wallet.open(target, KEY, themis.deployment, name="new")
    assert second.unclaimed() == {("map", "click"): 1}
    assert second._store.file_id == new._store.file_id


def test_a_copy_that_is_cut_short_leaves_nothing_and_can_be_repeated(
    database, tmp_path, monkeypatch
):
    source, target, copy_table = tmp_path / "codes.db", database("target"), copying._copy_table
    EnrolmentCodes(source).create(250)

    def interrupted(*arguments):
        copy_table(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(copying, "_copy_table", interrupted)
        copy_database(source, target)
    assert copy_database(source, target) == {"codes": 250, "enrolments": 0}
    query = "SELECT code FROM codes ORDER BY code"
    assert Database(target, ENROLMENT).execute(query) == Database(source, ENROLMENT).execute(query)


def test_what_cannot_be_copied(tmp_path):
    (tmp_path / "text").write_text("This is no database, though it is long enough for one.")
    (tmp_path / "empty").touch()
    EnrolmentCodes(tmp_path / "codes").close()
    service = Lead(Database(tmp_path / "served", ISSUER), "account", [1])
    with service.turn(), pytest.raises(errors.StorageError, match="a service runs"):
        copy_database(tmp_path / "served", tmp_path / "target")
    for source, name, reason in [
        ("missing", None, "is not a file"),
        ("text", None, "not a database"),
        ("empty", None, "not a database of THEMIS"),
        ("codes", "alice", "Only a file with one wallet"),
    ]:
        with pytest.raises(errors.ThemisError, match=reason):
            copy_database(tmp_path / source, tmp_path / "target", wallet_name=name)
    assert not (tmp_path / "target").exists()
