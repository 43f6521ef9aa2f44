"""Files as version 1 wrote them. Every later release must open them, so they never change."""

import json
import shutil
from pathlib import Path

import pytest

from themis_client import EnrolmentCodes, Listing, Proposal, TicketRequest, Wallet
from themis_client.contracts.deployment import ChainEntry, read_entries
from themis_client.crypto.generators import commit
from themis_client.crypto.transcript import Domain
from themis_client.protocol.messages import Kind
from themis_client.protocol.notes import NoteKeys
from themis_client.protocol.policies import sealing_key
from themis_client.roles.operator.state.store import OperatorStore
from themis_client.roles.wallet.keys import PayoutKeys, seed_of

STORED = Path(__file__).parent / "v1"
EXPECTED = json.loads((STORED / "expected.json").read_bytes())
DOMAIN = Domain(7, "0x" + "11" * 20)


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(STORED, tmp_path / "v1")


def test_a_wallet_opens_and_derives_the_same_keys(files, themis):
    with Wallet.open(files / "wallet.db", "passphrase", themis.deployment) as wallet:
        assert (wallet.address, wallet.unclaimed()) == (EXPECTED["address"], {("tea", "view"): 3})
        seed = seed_of(wallet.mnemonic())
    keys = PayoutKeys(seed, DOMAIN)
    assert keys.address == EXPECTED["payout"]
    assert keys.claim_key(bytes(32)) == int(EXPECTED["claim_key"])
    assert keys.note_blinding(bytes(32)) == int(EXPECTED["note_blinding"])
    memo = bytes.fromhex(EXPECTED["note_memo"])
    assert NoteKeys(seed).open(DOMAIN, 0, EXPECTED["note_owner"], commit(5, 6), memo).value == 5


def test_documents_open():
    address = DOMAIN.address
    entry = ChainEntry(7, "http://127.0.0.1:8545", address, address, 2)
    assert read_entries(STORED / "deployment.json") == [entry]
    (part,) = Listing.load(STORED / "listing.json").parts
    assert part.catalog.hash.hex() == EXPECTED["catalog_hash"]
    (order,) = Proposal.load(STORED / "proposal.json").orders(sealing_key((1).to_bytes(32)))
    assert (order.slot, order.reward, order.impressions) == (part.catalog.slots[0], 10**16, 5)


def test_service_databases_open(files):
    store = OperatorStore(files / "facilitator.db")
    (claim,) = store.waiting(DOMAIN, Kind.CLAIM, 10)
    assert (claim.envelope.payload, claim.result) == (b"claim", b"aggregate")
    assert store.listing(b"series") == Listing.load(STORED / "listing.json")
    request = TicketRequest(7, DOMAIN.address, 0, b"", "", b"holder")
    assert EnrolmentCodes(files / "enrolment.db").identify(request) == EXPECTED["person"]
