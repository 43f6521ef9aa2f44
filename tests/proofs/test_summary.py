"""A summary as the facilitator checks it. A bad one sends its claim the direct way."""

from dataclasses import replace
from functools import cache
from unittest import mock

import pytest

from support.proofs import folds
from support.proofs.case import BOB, CAMPAIGN, DOMAIN, WALLETS, plus, shifted
from support.proofs.facilitating import SEALING_KEY, evaluator, fold_keys, payload, sealed
from support.proofs.fold_lies import WALLET_LIES, B, H
from support.proofs.folds import summarise
from support.proofs.tampering import SIZES, head_layout, malformed_values, other_values
from themis_client.crypto.curve import ORDER, G, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.generators import J
from themis_client.crypto.scalars import Scalars
from themis_client.crypto.sealing import SealingKey
from themis_client.crypto.signing import typed_digest
from themis_client.errors import DecodeError, ProofError
from themis_client.proofs import aggregate, sigma, summary
from themis_client.proofs.sigma import Batch, refusals
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.protocol.summaries import Summary
from themis_client.roles.operator.intake.evaluation import Admission
from themis_client.roles.operator.state.allowances import FalseProofError

T = folds.terms()
FOLDED, DIRECT = "folded", "direct"


@cache
def honest(number=0):
    return summarise(T, number)


@cache
def honest_claim(number=0):
    return honest(number).direct()


def failures(data, direct=None, keys=None):
    """The names of the equations that fail, or None if it gets no further than its decoding."""
    batch = (keys or fold_keys(T)).check(data, direct or honest_claim())
    return None if batch is None else getattr(refusals({0: batch}).get(0), "failed", ())


def lanes(payloads, judge=None):
    """Each claim's lane, or its error's type. A claim in the direct lane has a true aggregate."""
    s, found = T.statement.claim, []
    for (claim, _), verdict in zip(payloads, (judge or evaluator(T)).admit(payloads), strict=True):
        if not isinstance(verdict, Admission):
            found.append(type(verdict))
        elif verdict.folds:
            assert verdict.aggregate == b""
            found.append(FOLDED)
        else:
            with Batch() as batch:
                proof = aggregate.AggregateProof.from_bytes(verdict.aggregate, s.slots)
                aggregate.check(s, batch, SignedClaim.from_bytes(claim, s), proof)
            found.append(DIRECT)
    return found


def with_responses(made, errors):
    return replace(made, responses=Scalars.of(shifted(made.responses, errors)))


def lying(options, number=0):
    """The summary, and a direct claim that agrees with its head."""
    made = summarise(T, number, **options)
    m = made.head.commitments
    shared = {"count_commitment": m.count_commitment, "escrow_keys": m.escrow_keys}
    return made, made.direct(commitments=lambda own: replace(own, **shared))


def test_honest_summaries_are_admitted_and_their_fold_passes(both):
    made = [honest(j) for j in range(3)]
    assert lanes([payload(each) for each in made]) == [FOLDED] * 3
    proof = fold_keys(T).fold([sealed(each) for each in made], folds.sums_of(made))
    both.accept(folds.fold_of(T, made).set("proof", proof))


def test_a_summary_full_of_identity_points_cannot_sink_the_batch_that_admits_it(both):
    """Its wallet draws only zeros, earns nothing, and takes η = -w."""
    odd = summarise(T, 1, (0, 0, 0), lambda: 0, shift=ORDER - honest(1).known["blinding"])
    made = [honest(), odd]
    assert lanes([payload(each) for each in made]) == [FOLDED] * 2
    proof = fold_keys(T).fold([sealed(each) for each in made], folds.sums_of(made))
    case = folds.fold_of(T, made).set("proof", proof)
    assert all(point.is_identity for point in (*odd.head.announcements, folds.notes_of(case)[1]))
    both.accept(case)


@pytest.mark.parametrize("name", WALLET_LIES)
def test_a_lie_in_a_summary_fails_its_equation_alone_and_is_never_folded(name):
    equation, options = WALLET_LIES[name]
    made, direct = lying(options)
    assert failures(sealed(made), direct) == (f"summary {equation}",)
    # Only D and Z are the summary's own. Any other lie makes the direct claim false too.
    expected = DIRECT if equation in ("digits", "reward") else FalseProofError
    group = [(direct.to_bytes(), sealed(made)), payload(honest(1))]
    assert lanes(group) == [expected, FOLDED]


def _other_head(**changes):
    return summarise(T, commitments=lambda m: replace(m, **changes))


def _of_other_escrow_nonces():
    def commitments(m):
        return plus("escrow_keys", {15: G})(m)

    return summarise(T, witness=plus("escrow_nonces", {15: 1}), commitments=commitments)


def _of_another_payout():
    made = _other_head(payout=BOB.address)
    signature = BOB.sign(typed_digest(DOMAIN, b"Summary(bytes head)", made.head.digest))
    return replace(made, head=replace(made.head, signature=signature))


def _announced_wrongly(index):
    announce = summary.announce
    with mock.patch.object(summary, "announce", lambda e: shifted(announce(e), {index: G})):
        return summarise(T)


def _with_a_false_coefficient():
    expand = summary.range_polynomial
    with mock.patch.object(summary, "range_polynomial", lambda *a: shifted(expand(*a), {16: 1})):
        return summarise(T)


# Beside a true direct claim: what fails, and the summary.
FAULTS = {
    "of other counts": ("same claim", lambda: sealed(summarise(T, counts=(1, 0, 7)))),
    "of another salt": ("same claim", lambda: sealed(_other_head(salt=bytes(32)))),
    "of another payout address": ("same claim", lambda: sealed(_of_another_payout())),
    "of other escrow nonces": ("same claim", lambda: sealed(_of_other_escrow_nonces())),
    "with another ticket": ("same ticket", lambda: sealed(summarise(T, stamp=lambda t: t + G))),
    "with another η than that of F": ("shift", lambda: sealed(honest(), honest().shift + 1)),
    "with a false A_V": ("summary counts", lambda: sealed(_announced_wrongly(0))),
    "with a false A_D": ("summary digits", lambda: sealed(_announced_wrongly(1))),
    "with a false A_R": ("summary escrow keys", lambda: sealed(_announced_wrongly(2))),
    "with a false A_Z": ("summary reward", lambda: sealed(_announced_wrongly(3))),
    "with a false t": ("summary range", lambda: sealed(_with_a_false_coefficient())),
    "with other digits of what is unused": (
        "summary interactions",
        lambda: sealed(summarise(T, witness=plus("digits", {0: 1}))),
    ),
    "with η plus q": (None, lambda: sealed(honest(), honest().shift + ORDER)),
    "sealed to another key": (None, lambda: sealed(honest(), key=SealingKey(bytes(32)))),
    "with the same η, sealed for another head": (
        None,
        lambda: sealed(honest())[:-80] + sealed(_other_head(salt=bytes(32)))[-80:],
    ),
    "that is missing": (None, bytes),
    "a byte short": (None, lambda: sealed(honest())[:-1]),
    "a byte long": (None, lambda: sealed(honest()) + bytes(1)),
}


@pytest.mark.parametrize("name", FAULTS)
def test_any_fault_in_a_summary_sends_its_claim_direct(name):
    equation, build = FAULTS[name]
    assert failures(build()) == (equation and (equation,))
    assert lanes([(honest_claim().to_bytes(), build())]) == [DIRECT]


def test_every_check_of_a_summary_has_a_liar():
    checked = set()

    def note(_, equation, __):
        checked.add(equation)

    with mock.patch.multiple(Batch, require=note, require_zero=note):
        fold_keys(T).check(sealed(honest()), honest_claim())
    assert checked == {equation for equation, _ in FAULTS.values()} - {None}


def test_each_value_of_a_summary_is_checked_and_decoded_strictly():
    data, size, offset = sealed(honest()), T.statement.head_bytes, 0
    runs = [*head_layout(T.fields), ("response", "scalar", T.statement.width)]
    for group, kind in [(group, kind) for group, kind, count in runs for _ in range(count)]:
        old, end = data[offset : offset + SIZES[kind]], offset + SIZES[kind]
        for how, value in malformed_values(kind, old).items():
            with pytest.raises(DecodeError, match=r"range|curve|point|prime"):
                Summary.from_bytes(data[:offset] + value + data[end:], T.statement)
            assert failures(data[:offset] + value + data[end:]) is None, (group, how)
        for how, value in other_values(kind, old).items():
            own = Summary.from_bytes(data[:offset] + value + data[end:], T.statement)
            head = own.head
            if kind != "signature":
                signer = BOB if head.payout == BOB.address else WALLETS[0]
                digest = typed_digest(DOMAIN, b"Summary(bytes head)", keccak(pack(head)[:-65]))
                head = replace(head, signature=signer.sign(digest))
            found = failures(sealed(replace(honest(), head=head, responses=own.responses)))
            assert found is None if kind == "signature" else found, (group, how)
        offset = end
    assert (offset - 32 * T.statement.width, len(data) - offset) == (size, 80)


def test_a_summary_is_refused_under_any_other_statement_or_prices():
    s, claim = T.statement, T.statement.claim
    changes = [
        {"domain": replace(DOMAIN, chain_id=1)},
        {"domain": replace(DOMAIN, address=CAMPAIGN)},
        {"parameters": bytes(32)},
        {"max_per_ad": 8},
        {"max_interactions": 13},
        {"pool_key": G},
        {"prices": G},
    ]
    others = [T._replace(statement=replace(s, claim=replace(claim, **c))) for c in changes]
    others += [folds.terms(key_error=J), folds.terms(price_errors={1: J}), folds.terms(slots=4)]
    assert failures(sealed(honest())) == ()
    assert () not in [failures(sealed(honest()), keys=fold_keys(other)) for other in others]
    assert len({fold_keys(other).statement_id for other in [T, *others[2:]]}) == len(others) - 1


def test_a_refusal_does_not_confirm_a_guess_of_a_price():
    """V gains H_0, and Z what would be κ·H_0 if the guess were right. Then Z - κ·V is as it was."""
    verdicts, unchanged = set(), []
    m = honest().head.commitments
    for guess in (T.prices[0], T.prices[0] + 1):
        errors = plus("count_commitment", H[0]), plus("reward", T.encrypted_prices[0] - G * guess)
        made, direct = lying({"commitments": lambda own, e=errors: e[0](e[1](own))})
        verdicts.add(failures(sealed(made), direct))
        own = made.head.commitments
        moved = (own.reward - m.reward) - (
            own.count_commitment - m.count_commitment
        ) * T.price_secret
        unchanged.append(moved.is_identity)
    assert unchanged == [True, False]
    assert verdicts == {("summary counts", "summary reward")}


def test_a_summary_is_judged_without_any_price_or_kappa():
    blind = replace(fold_keys(T), prices=None, blinding=None, price_secret=None)
    group = [payload(honest()), payload(summarise(T, 1, commitments=plus("reward", G)))]
    assert lanes(group, replace(evaluator(T), fold_keys=blind)) == [FOLDED, DIRECT]


def test_a_false_claim_that_is_evaluated_alone_gets_no_aggregate():
    with pytest.raises(FalseProofError, match="claim range"):
        evaluator(T).evaluate(payload(honest(), proof=plus("tau", 1))[0])


def test_without_fold_keys_a_good_summary_goes_direct():
    assert lanes([payload(honest())], replace(evaluator(T), fold_keys=None)) == [DIRECT]


@cache
def _mixed():
    def forged(number):
        claim, own = payload(honest(number))
        return claim[:-65] + payload(honest())[0][-65:], own

    return [
        (payload(honest(0)), FOLDED),
        (payload(honest(1), proof=plus("tau", 1)), FalseProofError),
        (payload(with_responses(honest(2), {B: 1})), DIRECT),
        (payload(summarise(T, 3, stamp=lambda ticket: ticket + G)), ProofError),
        (payload(honest(4)), FOLDED),
        (payload(with_responses(honest(5), {0: 1})), DIRECT),
        (payload(summarise(T, 6, counts=(6, 0, 7))), FalseProofError),
        ((b"", sealed(honest(7))), DecodeError),
        (forged(8), ProofError),
        ((payload(honest(9))[0], sealed(honest(4))), DIRECT),
        (payload(honest(10)), FOLDED),
    ]


@pytest.mark.parametrize("start", range(0, 11, 3))
def test_each_claim_of_a_mixed_group_gets_the_verdict_that_it_would_get_alone(start):
    payloads, expected = zip(*_mixed()[start:], *_mixed()[:start], strict=True)
    assert lanes(payloads) == list(expected)
    assert [lanes([each]) for each in payloads[:3]] == [[verdict] for verdict in expected[:3]]


def _cancelling(first, second):
    """Errors of J and -J: in a direct claim's τ, or in a summary's u(b)."""
    made = {
        "claim": lambda j, error: payload(honest(j), proof=plus("tau", -error)),
        "summary": lambda j, error: payload(with_responses(honest(j), {B: error})),
    }
    return [made[first](0, 1), payload(honest(1)), made[second](2, -1)]


@pytest.mark.parametrize("second", ["claim", "summary"])
@pytest.mark.parametrize("first", ["claim", "summary"])
def test_errors_that_would_cancel_under_equal_weights_are_both_found(first, second):
    group, verdict = _cancelling(first, second), {"claim": FalseProofError, "summary": DIRECT}
    assert lanes(group) == [verdict[first], FOLDED, verdict[second]]
    with mock.patch.object(sigma, "random_scalar", lambda: 12345):
        assert lanes(group) == [FOLDED] * 3


def test_errors_in_a_claim_and_in_its_own_summary_do_not_cancel():
    group = [payload(with_responses(honest(), {B: 1}), proof=plus("tau", 1))]
    assert lanes(group) == [FalseProofError]
    with mock.patch.object(sigma, "random_scalar", lambda: 12345):
        assert lanes(group) == [FOLDED]


@pytest.mark.parametrize("errors", [(1, -1, 0), (0, 1, -1)])
def test_errors_in_two_tickets_of_a_group_do_not_cancel(errors):
    made = [summarise(T, j, stamp=lambda t, e=e: t + G * e) for j, e in enumerate(errors)]
    assert lanes([payload(each) for each in made]) == [ProofError if e else FOLDED for e in errors]


def test_the_shift_is_sealed_as_the_wire_format_says():
    data, context = sealed(honest()), b"themis/summary" + keccak(pack(honest().head)[:-65])
    assert SEALING_KEY.unseal(data[-80:], context) == pack(honest().shift)
    assert data[:-80] == pack(honest().head, honest().responses)
