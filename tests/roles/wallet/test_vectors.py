"""vectors/wallet.json follows from the specification's words, as it does from the package."""

import json
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import pytest
from eth_abi import encode
from eth_account import Account
from eth_utils import keccak

from support.specification import (
    SECP256K1,
    derive,
    derive_bytes,
    hpke_seal,
    public_key,
    seed_of,
    words,
    x25519_public,
)
from themis_client import Catalog, Listing
from themis_client.crypto.curve import Point, hash_to_curve
from themis_client.crypto.transcript import Domain
from themis_client.protocol.messages import Kind
from themis_client.protocol.notes import NoteKeys

ROOT = Path(__file__).parents[3]


def vector(name):
    return json.loads((ROOT / f"vectors/{name}.json").read_bytes())


def raw(text):
    return bytes.fromhex(text[2:])


@pytest.fixture(scope="module")
def v():
    return vector("wallet")


@pytest.fixture(scope="module")
def seed(v):
    assert seed_of(v["mnemonic"]) == raw(v["seed"])
    return raw(v["seed"])


def test_a_campaigns_keys_and_salt(v, seed):
    keys = v["campaignKeys"]
    campaign = words(int(keys["chainId"]), keys["campaign"])
    payout = derive(seed, "payout-key", campaign, SECP256K1)
    assert (str(payout), public_key(payout).to_checksum_address()) == (
        keys["payoutKey"],
        keys["payoutAddress"],
    )
    nonce, stamp = raw(keys["saltNonce"]), int(keys["madeAt"]) << 48 | int(keys["fileId"])
    pad = derive_bytes(words(payout), "salt-pad", campaign + nonce, 16)
    assert (salt := nonce + (stamp ^ int.from_bytes(pad)).to_bytes(16)) == raw(keys["salt"])
    for name, label in [
        ("claimKey", "claim-key"),
        ("noteBlinding", "note-blinding"),
        ("summaryBlinding", "summary-blinding"),
        ("summaryShift", "summary-shift"),
    ]:
        assert derive(words(payout), label, campaign + salt) == int(keys[name])


def test_the_issuers_exchange(v, seed):
    keys, ticket = v["campaignKeys"], v["ticket"]
    context = words(int(keys["chainId"]), keys["campaign"], 0, keys["payoutAddress"])
    message, secret = hash_to_curve(b"themis/ticket", context), int(ticket["issuerSecret"])
    blinded = message * derive(seed, "ticket-blinding", context)
    assert [point.to_bytes() for point in (blinded, blinded * secret, message * secret)] == [
        raw(ticket[name]) for name in ("blinded", "signature", "ticket")
    ]
    assert derive_bytes(seed, "holder-token", words(ticket["issuer"])) == raw(ticket["holderToken"])


def test_an_address_and_a_note_to_it(v, seed):
    spend, view = derive(seed, "spend-key", order=SECP256K1), derive_bytes(seed, "view-key")
    public = public_key(spend).to_bytes() + x25519_public(view)
    assert v["vaultAddress"] == "themis1" + (public + keccak(public)[:4]).hex()
    note = v["note"]
    value, blinding, tweak = (int(note[name]) for name in ("value", "blinding", "tweak"))
    assert public_key((spend + tweak) % SECP256K1).to_checksum_address() == note["owner"]
    info = b"themis/note/1" + words(int(note["chainId"]), note["vault"])
    memo = hpke_seal(public[64:], words(value, blinding, tweak), info, raw(note["ephemeralKey"]))
    assert (memo, len(memo)) == (raw(note["memo"]), 144)
    vault, commitment = Domain(31337, note["vault"]), Point.from_bytes(raw(note["commitment"]))
    assert NoteKeys(seed).open(vault, 1, note["owner"], commitment, memo).value == value


def test_catalogs_and_a_listing(v):
    for version, catalog in enumerate(v["catalogs"], 1):
        text = catalog["text"]
        assert (keccak(text.encode()), json.loads(text)["version"]) == (
            raw(catalog["hash"]),
            version,
        )
        assert Catalog.from_bytes(text.encode()).hash == raw(catalog["hash"])
    assert '"text":"a\\tb\\n\\u0001\x7f\u2028"' in v["catalogs"][0]["text"]
    assert json.loads(v["listing"])["parts"][0]["catalog"] == v["catalogs"][0]["text"]
    assert Listing.from_bytes(v["listing"].encode()).parts[0].max_per_ad == 15


def test_each_kind_of_message(v):
    names = "payment", "complaint", "folded_complaint", "join_split"
    p, c, f, s = (vector(name)["fields"] for name in names)
    payout, recipient = v["campaignKeys"]["payoutAddress"], v["ticket"]["issuer"]
    signed = Account.sign_typed_data(
        words(int(v["campaignKeys"]["payoutKey"])),
        {"name": "THEMIS", "version": "1", "chainId": 31337, "verifyingContract": p["verifier"]},
        {"Withdrawal": [{"name": name, "type": "address"} for name in ("owner", "recipient")]},
        {"owner": payout, "recipient": recipient},
    )

    def xy(note):
        return divmod(int(note["commitment"], 16), 2**256)

    operation = (
        [(int(note["id"]), note["owner"], xy(note)) for note in s["inputs"]],
        [(note["owner"], xy(note), raw(note["memo"])) for note in s["outputs"]],
        int(s["amountIn"]),
        int(s["amountOut"]),
        s["party"],
    )
    layout = "((uint256,address,uint256[2])[],(address,uint256[2],bytes)[],uint128,uint128,address)"
    assert layout in (ROOT / "docs/wire-format.md").read_text("utf-8")

    def tail(fields):
        return raw(fields["proof"]) + raw(fields["signature"])

    assert {Kind(kind): raw(payload) for kind, payload in v["messages"].items()} == {
        Kind.CLAIM: raw(vector("claim")["fields"]["submissions"][0]["claim"]),
        Kind.PAYMENT_REQUEST: words(p["payout"]) + tail(p),
        Kind.RELEASE: words(p["payout"]) + raw(p["proof"])[:64],
        Kind.COMPLAINT: words(c["payout"], int(c["reward"])) + tail(c),
        Kind.FOLDED_COMPLAINT: words(f["payout"], int(f["reward"]))
        + raw(f["commitment"])
        + tail(f),
        Kind.WITHDRAWAL: words(payout, recipient) + signed.signature,
        Kind.JOIN_SPLIT: encode(
            [layout, "bytes", "bytes[]"],
            [operation, raw(s["proof"]), list(map(raw, s["signatures"]))],
        ),
    }
    assert len(v["messages"]) == len(Kind)


def test_a_chance_of_capture_by_counting_the_pools(v):
    (small,) = [case for case in v["captureChances"] if case["candidates"] == "12"]
    pools = list(combinations(range(12), 5))
    captured = sum(sum(member < 10 for member in pool) >= 3 for pool in pools)
    assert float(small["chance"]) == pytest.approx(Fraction(captured, len(pools)))
    once, thrice = (float(case["chance"]) for case in v["captureChances"][:2])
    assert 0 < once < thrice == pytest.approx(1 - (1 - once) ** 3)


def test_what_is_taken_and_shown(v, seed):
    assert v["trimming"]["taken"] == ["3", "0", "2", "2", "0"]
    key, draws = derive_bytes(seed, "ad-draw"), v["choosing"]["draws"]
    assert draws == {ad: str(int.from_bytes(keccak(key + ad.encode())[:6])) for ad in draws}
    assert [" ".join(case["candidates"]) for case in v["choosing"]["cases"]] == [
        "usual",
        "golf shoes tennis",
        "golf shoes",
        "shoes",
        "usual",
        "shoes tennis",
        "golf shoes",
        "",
    ]
