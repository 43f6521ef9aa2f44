"""Whatever bytes reach a decoder or verifier, only the package's own errors come out.

A panic of the native curve is not an Exception, so it would fail these tests as any other does.
"""

import contextlib
import functools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.proofs.case import ALICE
from support.proofs.folds import heads_of
from support.proofs.provers import HONEST, ISSUER
from support.proofs.tampering import layouts, resign
from support.proofs.verifiers import (
    claim_statement,
    deal_statement,
    fold_statement,
    operation,
    python_verdict,
)
from themis_client.crypto import sealing, signing
from themis_client.crypto.curve import FIELD_PRIME, G2, ORDER, G, G2Point, Point
from themis_client.crypto.encoding import pack
from themis_client.errors import ThemisError
from themis_client.proofs import signed_claim
from themis_client.proofs.aggregate import AggregateProof
from themis_client.proofs.bill import BillProof
from themis_client.proofs.deal import Deal
from themis_client.proofs.decryption import Complaint
from themis_client.proofs.fold import FoldProof
from themis_client.proofs.join_split import JoinSplit
from themis_client.proofs.note_range import NoteRangeProof
from themis_client.proofs.opening import FoldedComplaint
from themis_client.proofs.payment import PaymentRequest
from themis_client.proofs.prices import PriceProof
from themis_client.proofs.same_log import SameLogProof
from themis_client.protocol.summaries import Summary

seeded = functools.partial(settings, derandomize=True, database=None, deadline=None)
EDGES = [0, 1, 2, 32, 64, 2**32, 2**63, 2**64, 2**160, 2**255, 2**256 - 1]
EDGES += [n + d for n in (ORDER, FIELD_PRIME, signing.SECP256K1_ORDER) for d in (-1, 0, 1)]
PIECES = st.one_of(
    st.sampled_from([edge.to_bytes(32) for edge in EDGES]),
    st.sampled_from([bytes(64), G.to_bytes(), (-G).to_bytes()]),
    st.binary(min_size=1, max_size=64),
)


@st.composite
def damaged(draw, data):
    """Random bytes never get past a length check, so most inputs begin as a valid message."""
    how = draw(st.sampled_from(["words"] * 5 + ["length", "noise"]))
    if how == "noise":
        return draw(st.binary(max_size=200))
    if how == "length":
        return (data + draw(PIECES))[: draw(st.integers(0, len(data) + 64))]
    result = data
    for _ in range(draw(st.integers(1, 3))):
        start, piece = 32 * draw(st.integers(0, len(data) // 32)), draw(PIECES)
        result = result[:start] + piece + result[start + len(piece) :]
    return result[: len(data)]


@functools.cache
def honest(name):
    return HONEST[name]()


def _message(name, *paths):
    return pack([honest(name)[path] for path in paths])


# For each decoder: a valid message, and the arguments that follow it.
DECODERS = {
    Point: lambda: [G.to_bytes()],
    G2Point: lambda: [(G2 * ISSUER).to_bytes()],
    PriceProof: lambda: [_message("prices", "proof"), 2],
    signed_claim.SignedClaim: lambda: [
        _message("claim", "submissions.0.claim"),
        claim_statement(honest("claim")),
    ],
    AggregateProof: lambda: [_message("aggregate", "submissions.0.aggregate"), 3],
    PaymentRequest: lambda: [_message("payment", "payout", "proof", "signature")],
    Complaint: lambda: [_message("complaint", "payout", "reward", "proof", "signature")],
    FoldedComplaint: lambda: [
        _message("folded_complaint", "payout", "reward", "commitment", "proof", "signature")
    ],
    Summary: lambda: [
        pack(
            heads_of(honest("fold"))[0], honest("fold").witness["claims"][0]["responses"], bytes(80)
        ),
        fold_statement(honest("fold")),
    ],
    FoldProof: lambda: [_message("fold", "proof"), fold_statement(honest("fold")), 2],
    BillProof: lambda: [_message("covered_bill", "proof"), 3],
    NoteRangeProof: lambda: [_message("covered_bill", "refundProof"), 1],
    SameLogProof: lambda: [_message("draw", "proof"), 2],
    Deal: lambda: [_message("deal", "proof"), deal_statement(honest("deal"))],
}


@pytest.mark.parametrize("kind", DECODERS, ids=lambda kind: kind.__name__)
@seeded(max_examples=80)
@given(st.data())
def test_decoder_refuses_or_gives_back_the_same_bytes(kind, data):
    valid, *arguments = DECODERS[kind]()
    message = data.draw(damaged(valid))
    with contextlib.suppress(ThemisError):
        assert kind.from_bytes(message, *arguments).to_bytes() == message


@seeded(max_examples=300)
@given(st.data())
def test_vault_operation_is_refused_or_decodes_to_itself(data):
    case = honest("join_split")
    valid = JoinSplit(operation(case), case["proof"][:96], tuple(case["signatures"])).to_bytes()
    message = data.draw(damaged(valid))
    with contextlib.suppress(ThemisError):
        assert JoinSplit.from_bytes(message).to_bytes() == message


@pytest.mark.parametrize("name", [name for name in HONEST if name not in ("tally", "ticket")])
@seeded(max_examples=15)
@given(data=st.data())
def test_both_verifiers_judge_damaged_messages_alike(both, name, data):
    case = honest(name)
    path = data.draw(st.sampled_from([path for path, runs in layouts(case).items() if runs]))
    changed = case.set(path, data.draw(damaged(case[path])))
    if "signature" not in path:
        changed = resign(changed)
    accepted = python_verdict(changed) is None, both.solidity_verdict(changed) is None
    assert accepted == (changed == case,) * 2


@seeded(max_examples=150)
@given(st.data())
def test_damaged_signatures_and_ciphertexts_are_refused(data):
    key, digest = sealing.SealingKey(bytes(range(32))), bytes(32)
    for valid, use in [
        (ALICE.sign(digest), lambda d: signing.verify_signature(ALICE.address, digest, d)),
        (sealing.seal(key.public, b"text", b""), lambda d: key.unseal(d, b"")),
        (sealing.encrypt(digest, b"text", b""), lambda d: sealing.decrypt(digest, d, b"")),
    ]:
        message = data.draw(damaged(valid))
        if message != valid:
            with pytest.raises(ThemisError):
                use(message)


@seeded(max_examples=100)
@given(damaged(bytes(32)))
def test_any_bytes_as_a_public_key_or_payout_raise_only_our_errors(data):
    key = sealing.SealingKey(bytes(range(32)))
    with contextlib.suppress(ThemisError):
        assert any(key.exchange(data))
    with contextlib.suppress(ThemisError):
        assert len(sealing.seal(data, b"text", b"")) == 32 + 4 + 16
    with contextlib.suppress(ThemisError):
        assert pack(signed_claim.payout_of(data)) == data[:32]
