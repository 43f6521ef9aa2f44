"""Each challenge of a fold covers all that comes before it, and so do the contract's weights."""

from unittest import mock

import pytest

from support.proofs import folds
from support.proofs.fold_lies import by_wallet
from support.proofs.folds import counts_of, fold, folding_of
from support.proofs.hindsight import multiplications, unhashed, weights
from support.proofs.tampering import other_values, spot, spots
from support.proofs.vectors import challenges
from support.proofs.verifiers import python_verdict
from themis_client.crypto.curve import ORDER, G, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Transcript
from themis_client.errors import ProofError
from themis_client.proofs import signed_claim, sumcheck, summary
from themis_client.proofs.fold import FoldProof

NAMES = ["y0", "z0", "y1", "z1", "y2", "z2", "λ", "round 0", "round 1", "c"]
SECOND_MOVE = ("summary announcement", "coefficient")
# 8 is one above the cap, and leaves 8! in Φ.
EXCESS, ERROR = {"counts": (8, 0, 0)}, 40_320


def added(case, at, amount):
    return at.write(case, ((int.from_bytes(at.read(case)) + amount) % ORDER).to_bytes(32))


def following(case, at):
    """The challenges that are drawn once that value is known."""
    if at.path == "heads":
        j = at.offset // folds.head_size(case)
        own = {"ticket": "", "signature": "", **dict.fromkeys(SECOND_MOVE, "z")}.get(at.group, "yz")
        return [f"{letter}{j}" for letter in own] + NAMES[6:]
    first = {"sum": 6, "W": 6, "round": 7 + at.index // 17, "response": 10}.get(at.group, 9)
    return NAMES[first:]


def test_each_value_of_a_fold_moves_just_the_challenges_that_follow_it():
    case = fold(counts=counts_of(3))
    honest = challenges(case)
    with (
        mock.patch.object(summary.Head, "verify_signature"),
        mock.patch.object(signed_claim.ticket, "verify_all"),
    ):
        for at in spots(case):
            value = next(iter(other_values(at.kind, at.read(case)).values()))
            drawn = challenges(case.patch(at.path, at.offset, value))
            moved = [name for name, a, b in zip(NAMES, drawn, honest, strict=True) if a != b]
            assert moved == following(case, at), str(at)


def test_the_challenges_of_a_fold_are_those_of_the_wire_format():
    case = fold(counts=counts_of(3))
    names = "parameters slots maxPerAd maxInteractions poolKey prices priceKey"
    statement, proof = pack(case[name] for name in names.split()), case["proof"]

    def after(label, *messages):
        state = keccak(pack(1, case.domain, keccak(label)))
        for message in messages:
            state = keccak(state + keccak(message))
        return int.from_bytes(keccak(state)) % ORDER

    expected = []
    for head in folds.heads_of(case):
        moves = statement, head[: 32 * 42], head[32 * 42 : 32 * 66]
        expected += [after(b"summary", *moves[:2]), after(b"summary", *moves)]
    messages, start = [statement + pack(3), case["heads"], case["ciphertexts"]], 0
    for words, draws in [(6, True), (17, True), (17, True), (26, False), (10, True)]:
        messages.append(proof[start : start + 32 * words])
        expected += [after(b"fold", *messages)] * draws
        start += 32 * words
    assert challenges(case) == expected


def assert_only_hashing_refuses(both, forged, original):
    with unhashed(forged, original):
        assert python_verdict(forged) is None
    assert both.refuse(forged)[1].name == "InvalidProof"


@pytest.mark.parametrize("number", range(3))
def test_a_round_that_is_chosen_after_its_challenge_is_refused(both, number):
    """Each round halves the error in the sum, and δ·X in this one adds δ·(r - 1/2) to it."""
    case = by_wallet(0, 5, EXCESS)
    r = challenges(case)[11 + number]
    delta = ERROR * pow(2**number * (2 * r - 1), -1, ORDER)
    assert_only_hashing_refuses(both, added(case, spot(case, "round", 17 * number), delta), case)


def test_a_coefficient_that_is_chosen_after_z_is_refused(both):
    case = by_wallet(0, 2, EXCESS)
    delta = ERROR * pow(challenges(case)[1], -1, ORDER)
    assert_only_hashing_refuses(both, added(case, spot(case, "coefficient"), delta), case)


def test_notes_that_are_chosen_after_the_rows_weights_are_refused(both):
    case = fold()
    f = folding_of(case)
    rounds = FoldProof.from_bytes(case["proof"], f.statement, 2).rounds
    first, second = sumcheck.row_weights(sumcheck.draw(f.transcript, rounds)[0], 2)
    notes = f.notes[0] + G * second, f.notes[1] - G * first
    assert_only_hashing_refuses(both, case.patch("proof", 0, pack(notes)), case)


def test_escrow_keys_that_are_chosen_after_y_are_refused(both):
    case = fold()
    y, keys = challenges(case)[0], folding_of(case).heads[0].commitments.escrow_keys
    forged = spot(case, "R").write(case, pack(keys[0] + G * y, keys[1] - G))
    assert_only_hashing_refuses(both, forged, case)


def test_a_summary_whose_z_is_zero_is_neither_made_nor_taken():
    """Its responses would be the secrets. No test can find such a hash for the contract."""
    t, case = folds.terms(), fold()
    with mock.patch.object(Transcript, "challenge", lambda _: 0):
        with pytest.raises(ProofError, match="challenge is zero"):
            folds.summarise(t)
        assert "challenge is zero" in str(python_verdict(case))


def test_each_equation_and_ticket_of_a_fold_has_a_weight_of_its_own(both):
    """A lone claim has α = 1, so each weight shows in the factor of one announcement."""
    case = fold(counts=counts_of(1))
    factors, z = dict(multiplications(both, case)), challenges(case)[1]

    def weight(group, index, divisor=-1):
        return factors[spot(case, group, index).read(case)] * pow(divisor, -1, ORDER) % ORDER

    drawn = [weight("summary announcement", i, -z) for i in range(3)]
    drawn += [*(weight("announcement", i) for i in range(5)), weight("ticket", 0, 1)]
    assert len(set(drawn)) == 9
    assert all(2**100 < each < 2**128 for each in drawn)


def test_the_tickets_weights_differ_and_depend_on_every_ticket(both):
    def ticket_weights(case):
        factors = dict(multiplications(both, case))
        return {factors[spot(case, "ticket", j).read(case)] for j in range(3)}

    case = fold(counts=counts_of(3))
    last = spot(case, "ticket", 2)
    honest, other = ticket_weights(case), ticket_weights(last.write(case, G.to_bytes()))
    assert len(honest | other) == 6


def test_the_weights_of_a_fold_depend_on_each_of_its_parts(both):
    case = fold()
    honest = set(weights(both, case))
    for at in {at.group: at for at in spots(case) if at.kind != "signature"}.values():
        changed = at.write(case, next(iter(other_values(at.kind, at.read(case)).values())))
        drawn = set(weights(both, changed))
        assert len(drawn) == len(honest) == 5, str(at)
        assert not drawn & honest, str(at)
