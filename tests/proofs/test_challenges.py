"""What the challenges and the batch weights depend on."""

from unittest import mock

import pytest

from support.proofs import provers, tampering
from support.proofs.case import BOB
from support.proofs.hindsight import unhashed, weights
from support.proofs.lies import LIES
from support.proofs.provers import HONEST
from support.proofs.tampering import other_values, spot, spots
from support.proofs.vectors import challenges
from support.proofs.verifiers import python_verdict
from themis_client.crypto.curve import ORDER, Point, Points, total
from themis_client.proofs import sigma

PROOFS = [name for name in HONEST if name not in ("tally", "ticket")]
# What a prover sends once y is known.
SECOND_MOVE = ("announcement", "summary announcement", "coefficient")


def without_tickets(name):
    """A ticket would stop the verifier before it draws a challenge."""
    if name == "fold":
        return provers.fold(campaign={"ticketed": False})
    return provers.claim(sealed=True) if name == "aggregate" else HONEST[name]()


def other_statements(case):
    """In a campaign the kind of policy is hashed as a part of `parameters`."""
    return [pair for pair in tampering.other_statements(case) if pair[0] != "another sealedPolicy"]


@pytest.mark.parametrize("name", PROOFS)
def test_each_value_of_the_statement_moves_every_challenge(name):
    case = without_tickets(name)
    honest, unreached = challenges(case), set()
    for what, changed in other_statements(case):
        drawn = challenges(changed)
        if len(drawn) < len(honest):
            unreached.add(what.removeprefix("another "))
        elif (name, what) not in {("opened_bill", f"another {n}") for n in ("amount", "blinding")}:
            assert not set(drawn) & set(honest), what
    # These fix a length or the ticket, and the verifier stops before it draws a challenge.
    assert unreached <= {"slots", "threshold", "seats", "ticketKey"}


@pytest.mark.parametrize("name", [name for name in PROOFS if name != "fold"])
def test_each_message_moves_the_challenges_that_follow_it(name):
    case = without_tickets(name)
    honest = challenges(case)
    for at in spots(case):
        if at.group in ("response", "tau", "ticket", "signature"):
            continue
        value = next(iter(other_values(at.kind, at.read(case)).values()))
        drawn = challenges(at.write(case, value))
        moved = sum(a != b for a, b in zip(drawn, honest, strict=True))
        ranged = at.path in {s.path for s in spots(case) if s.group == "tau"}
        # A commitment comes before y as well as c.
        assert moved >= (2 if ranged and at.group not in SECOND_MOVE else 1), str(at)


def broken_terms(case):
    """The terms of the equation that does not hold."""
    checks = []
    with mock.patch.object(sigma.Batch, "require_zero", lambda _, __, terms: checks.append(terms)):
        python_verdict(case)
    return next((terms for terms in checks if not total(terms).is_identity), [])


def forgeries(case):
    """See the challenge, then solve the broken equation for one of the prover's points."""
    terms = broken_terms(case)
    single = [zip(*t, strict=True) if isinstance(t[0], Points) else [t] for t in terms]
    error, factors = total(terms), {p.to_bytes(): factor for t in single for p, factor in t}
    for at in spots(case):
        old = at.read(case)
        if at.kind == "point" and old in factors:
            new = (Point.from_bytes(old) - error * pow(factors[old], -1, ORDER)).to_bytes()
            forged = at.write(case, new)
            yield at, forged, unhashed(forged, case)


def _one_lie_an_equation():
    skipped = ("interactions", "price limit", "opening", "tally", "count limit")
    skipped += ("folded range", "folded interactions")
    chosen = {}
    for lie in LIES:
        if lie.equation not in skipped:
            chosen.setdefault((lie.proof, lie.equation), lie)
    return list(chosen.values())


@pytest.mark.parametrize("lie", _one_lie_an_equation(), ids=str)
def test_forgery_that_an_unhashed_point_would_allow_is_refused(both, lie):
    working = set()
    for at, forged, weak_verifier in forgeries(lie.build()):
        if at.group in working:
            continue
        with weak_verifier:
            if python_verdict(forged) is not None:
                continue  # The point is in a second equation too, or inside a digest.
        working.add(at.group)
        assert both.refuse(forged, str(at))[1].name == "InvalidProof"
    assert working & set(SECOND_MOVE)
    if lie.proof in ("claim", "prices") and "range" not in lie.equation:
        assert working - set(SECOND_MOVE)


@pytest.mark.parametrize("name", PROOFS)
def test_weights_are_distinct_and_depend_on_every_message(both, name):
    case = HONEST[name]()
    honest = weights(both, case)
    assert len(set(honest)) == len(honest) >= sum(s.group == "announcement" for s in spots(case))
    assert max(honest).bit_length() > 120
    for last in {s.path: s for s in spots(case) if s.kind == "scalar"}.values():
        changed = last.write(case, other_values("scalar", last.read(case))["plus 1"])
        assert weights(both, changed)[0] not in honest, str(last)
    for what, changed in other_statements(case):
        assert not set(weights(both, changed)) & set(honest), what


def test_weights_depend_on_the_last_claim_of_a_batch(both):
    first, second = provers.claim(), provers.claim(signer=BOB)
    changed = spot(second, "tau").write(second, bytes(32))
    honest, other = (weights(both, provers.together(first, last)) for last in (second, changed))
    assert len(set(honest)) == 14
    assert not set(honest) & set(other)


def test_tally_weight_depends_on_the_sum_and_its_opening(both):
    case = provers.tally()
    drawn = [weights(both, changed) for _, changed in tampering.other_statements(case)]
    reached = [found[0] for found in [weights(both, case), *drawn] if found]
    assert len(set(reached)) == len(reached) == 6
