"""An honest proof with one value changed, or presented somewhere else."""

import pytest

from support.proofs import provers, tampering
from support.proofs.case import BOB, CAMPAIGN, DOMAIN
from support.proofs.provers import HONEST, KEY
from support.proofs.tampering import layouts, malformed_values, other_values, own_spots, resign
from support.proofs.verifiers import operation, reward_statement
from themis_client.crypto.encoding import pack
from themis_client.errors import DecodeError, ProofError
from themis_client.proofs import decryption, payment
from themis_client.proofs.join_split import JoinSplit

PACKED = [name for name in HONEST if name not in ("tally", "ticket")]


@pytest.mark.parametrize("name", HONEST)
def test_signing_again_leaves_an_honest_case_as_it_was(name):
    case = HONEST[name]()
    assert resign(case) == case


@pytest.mark.parametrize("name", PACKED)
def test_wrong_lengths_are_refused(both, name):
    for what, changed in tampering.wrong_lengths(HONEST[name]()):
        _, solidity = both.refuse(changed, what)
        assert solidity.name == ("InvalidSignature" if "signature" in what else "WrongLength"), what


@pytest.mark.parametrize("name", PACKED)
def test_each_value_is_checked(both, name):
    case = HONEST[name]()
    for spot in own_spots(name, case):
        for how, value in other_values(spot.kind, spot.read(case)).items():
            python, solidity = both.refuse(spot.write(case, value), f"{spot} {how}")
            by_signature = solidity.name == "InvalidSignature", "signature is not" in str(python)
            assert by_signature == (spot.kind == "signature",) * 2, f"{spot} {how}"


@pytest.mark.parametrize("name", PACKED)
def test_each_value_is_decoded_strictly(both, name):
    case = HONEST[name]()
    for spot in own_spots(name, case):
        for how, value in malformed_values(spot.kind, spot.read(case)).items():
            python, solidity = both.refuse(spot.write(case, value), f"{spot} {how}")
            assert isinstance(python, DecodeError), f"{spot} {how}"
            if spot.kind != "point":  # A bad point can also end as a lack of gas.
                assert solidity.name == f"Invalid{spot.kind.title()}", f"{spot} {how}"


@pytest.mark.parametrize("name", HONEST)
def test_replay_under_any_other_statement_is_refused(both, name):
    """The campaign, its parameters, chain id, verifier and payout address are among the values."""
    for what, changed in tampering.other_statements(HONEST[name]()):
        assert both.refuse(changed, what)[1].name != "InvalidSignature", what


@pytest.mark.parametrize("name", [name for name in HONEST if name not in ("prices", "deal")])
def test_points_of_the_statement_are_validated(both, name):
    case = HONEST[name]()
    for path, value in tampering.statement(case).items():
        if isinstance(value, bytes) and len(value) == 64:
            for how, wrong in malformed_values("point", value).items():
                both.refuse(resign(case.set(path, wrong)), f"{path} {how}")


@pytest.mark.parametrize(
    "name", ["claim", "payment", "complaint", "join_split", "fold", "folded_complaint"]
)
def test_signature_from_another_domain_is_refused(both, name):
    case = HONEST[name]()
    for path, value in {"chainId": 1, "verifier": CAMPAIGN}.items():
        moved = resign(case.set(path, value)).set(path, case[path])
        assert both.refuse(moved)[1].name == "InvalidSignature"


def test_request_for_another_address_than_the_statements_is_refused():
    for module, decode, case, names in [
        (payment, payment.PaymentRequest, provers.payment(), ["proof"]),
        (decryption, decryption.Complaint, provers.complaint(), ["reward", "proof"]),
    ]:
        data = pack(BOB.address, [case[name] for name in names], case["signature"])
        with pytest.raises(ProofError, match="another address"):
            module.verify(reward_statement(case), decode.from_bytes(data))


@pytest.mark.parametrize("name", PACKED)
def test_proof_made_as_another_type_is_refused(both, name, monkeypatch):
    """Statement and witness are the same: the label alone differs."""
    start = type(DOMAIN).transcript
    with monkeypatch.context() as patch:
        patch.setattr(
            type(DOMAIN),
            "transcript",
            lambda domain, label: start(domain, b"bill" if label == b"payment" else b"payment"),
        )
        case = HONEST[name]()
    assert both.refuse(case)[1].name == "InvalidProof"


def test_messages_of_one_length_do_not_pass_for_each_other(both):
    cases = [HONEST[name]() for name in PACKED]
    messages = [(case, path) for case in cases for path in layouts(case) if len(case[path]) > 65]
    swaps = [
        resign(case.set(path, other[source]))
        for case, path in messages
        for other, source in messages
        if len(case[path]) == len(other[source]) and case[path] != other[source]
        if case.kind != other.kind
    ]
    assert len(swaps) >= 8
    for swapped in swaps:
        both.refuse(swapped)


def test_a_dealers_two_proofs_do_not_pass_for_each_other(both):
    case = provers.deal(ephemeral=KEY)
    both.accept(case)
    proof = case["proof"]
    both.refuse(case.set("proof", proof[:-192] + proof[-96:] + proof[-192:-96]))


def test_join_split_must_be_encoded_exactly_and_be_of_bounded_size():
    case = provers.join_split()
    valid = JoinSplit(operation(case), case["proof"], tuple(case["signatures"])).to_bytes()
    huge = JoinSplit(operation(case), bytes(16_384), ()).to_bytes()
    for data, cause in [
        (valid[:-32], "malformed"),
        (valid + bytes(32), "exactly"),
        (huge, "at most"),
    ]:
        with pytest.raises(DecodeError, match=cause):
            JoinSplit.from_bytes(data)
