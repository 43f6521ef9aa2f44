"""Signing, sealing, derivation and the transcript, against independent encoders."""

import hashlib
import hmac
import random

import eth_abi
import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak
from eth_utils import to_checksum_address

from themis_client.crypto import sealing
from themis_client.crypto.curve import ORDER, G
from themis_client.crypto.derive import derive_bytes, derive_scalar
from themis_client.crypto.encoding import address_of, pack
from themis_client.crypto.signing import SigningKey, typed_digest, verify_signature
from themis_client.crypto.transcript import Domain
from themis_client.errors import DecodeError, ProofError
from themis_client.proofs.join_split import Input, Operation

SECRET = 0xA11CE
KEY = SigningKey(SECRET)
DOMAIN = Domain(10, SigningKey(2).address)


def wallet_signature(name, members):
    """What an ordinary wallet signs, given {name: (type, value)}."""
    domain = {"name": "THEMIS", "version": "1", "chainId": 10, "verifyingContract": DOMAIN.address}
    types = {name: [{"name": member, "type": kind} for member, (kind, _) in members.items()]}
    message = encode_typed_data(domain, types, {m: value for m, (_, value) in members.items()})
    return bytes(Account.sign_message(message, SECRET.to_bytes(32)).signature)


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("Claim", {"claim": ("bytes", bytes(range(200)))}),
        ("PaymentRequest", {"proof": ("bytes", b"")}),
        ("Complaint", {"reward": ("uint32", 2**32 - 1), "proof": ("bytes", b"proof")}),
        (
            "Withdrawal",
            {"owner": ("address", KEY.address), "recipient": ("address", DOMAIN.address)},
        ),
    ],
)
def test_signature_is_the_one_a_wallet_makes(name, members):
    type_string = f"{name}({','.join(f'{kind} {m}' for m, (kind, _) in members.items())})"
    values = [keccak(value) if kind == "bytes" else value for kind, value in members.values()]
    digest = typed_digest(DOMAIN, type_string.encode(), *values)
    signature = wallet_signature(name, members)
    assert KEY.sign(digest) == signature
    verify_signature(KEY.address, digest, signature)
    with pytest.raises(ProofError):
        verify_signature(DOMAIN.address, digest, signature)


def test_join_split_signature_is_the_one_a_wallet_makes():
    notes = Input(3, KEY.address, G), Input(9, KEY.address, G)
    op = Operation(notes, (), 1, 2, DOMAIN.address)
    members = {
        "notes": ("uint256[]", [3, 9]),
        "amountIn": ("uint256", 1),
        "amountOut": ("uint256", 2),
        "party": ("address", DOMAIN.address),
        "operation": ("bytes32", op.digest),
    }
    assert KEY.sign(op.signing_digest(DOMAIN)) == wallet_signature("JoinSplit", members)


def test_packing_is_the_abi_encoding_of_fixed_sizes():
    types = ["uint256", "address", "uint256[2]", "bytes32", "uint8[2]"]
    encoded = eth_abi.encode(types, [10, DOMAIN.address, [1, 2], b"x" * 32, [4, 5]])
    assert pack(DOMAIN, G, b"x" * 32, [4, 5]) == encoded


def test_transcript_is_a_hash_chain_that_keeps_messages_apart():
    types = ["uint256", "uint256", "address", "bytes32"]
    state = keccak(eth_abi.encode(types, [1, 10, DOMAIN.address, keccak(b"label")]))
    start = DOMAIN.transcript(b"label")
    expected = int.from_bytes(keccak(keccak(state + keccak(b"ab")))) % ORDER
    assert start.absorb(b"ab").challenge() == expected
    others = [start, start.absorb(b"a").absorb(b"b"), start.absorb(b"ab").absorb(b"")]
    assert len({expected, *(other.challenge() for other in others)}) == 4


def test_derivation_is_hkdf_under_a_label():
    extracted = hmac.digest(bytes(32), b"secret", hashlib.sha256)
    info = b"themis/1/label\x00" + (7).to_bytes(32)
    assert derive_bytes(b"secret", "label", 7) == hmac.digest(extracted, info + b"\x01", "sha256")
    inputs = [(b"a", "x", 1), (b"b", "x", 1), (b"a", "y", 1), (b"a", "x", 2)]
    assert len({derive_scalar(*arguments) for arguments in inputs}) == 4
    assert {derive_scalar(b"a", "x", i, order=3) for i in range(40)} == {1, 2}


ALICE, BOB = sealing.SealingKey(b"a" * 32), sealing.SealingKey(b"b" * 32)


@pytest.mark.parametrize("text", [b"", b"prices" * 500], ids=len)
def test_ciphertexts_are_fresh_and_open_only_with_their_key_and_context(text):
    shared = ALICE.exchange(BOB.public)
    assert shared == BOB.exchange(ALICE.public)
    sealed = sealing.seal(ALICE.public, text, b"context")
    encrypted = sealing.encrypt(shared, text, b"context")
    assert (
        ALICE.unseal(sealed, b"context") == sealing.decrypt(shared, encrypted, b"context") == text
    )
    assert sealed != sealing.seal(ALICE.public, text, b"context")
    assert encrypted != sealing.encrypt(shared, text, b"context")
    for attempt in (
        lambda: BOB.unseal(sealed, b"context"),
        lambda: ALICE.unseal(sealed, b"other"),
        lambda: sealing.decrypt(bytes(32), encrypted, b"context"),
        lambda: sealing.decrypt(shared, encrypted, b"other"),
    ):
        with pytest.raises(DecodeError, match="does not open"):
            attempt()


@pytest.mark.parametrize("public", [b"", bytes(31), bytes(32), b"\x01" + bytes(31), bytes(33)])
def test_short_and_low_order_keys_are_refused(public):
    with pytest.raises(DecodeError, match="X25519"):
        ALICE.exchange(public)
    with pytest.raises(DecodeError, match="X25519"):
        sealing.seal(public, b"text", b"")


def test_addresses_are_cased_as_eth_utils_does():
    rng = random.Random(55)
    for data in [bytes(20), b"\xff" * 20, *(rng.randbytes(20) for _ in range(200))]:
        assert address_of(data) == to_checksum_address(data)
