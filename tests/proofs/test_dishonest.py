"""Provers who follow the protocol, except that their statement is false."""

from math import prod
from unittest import mock

import pytest

from support.proofs import provers
from support.proofs.breaches import AGGREGATE, BREACHES
from support.proofs.lies import LIES, claim_with_shared_powers
from support.proofs.provers import HONEST
from support.proofs.verifiers import python_verdict
from themis_client.crypto.polynomials import evaluate
from themis_client.proofs import range_check, sigma


def lie(name):
    return next(lie for lie in LIES if lie.name == name).build()


@pytest.mark.parametrize("lie", LIES, ids=str)
def test_lie_fails_its_equation_alone(both, lie):
    python, solidity = both.refuse(lie.build())
    assert python.failed == (lie.equation,)
    assert solidity.name == ("CountTooHigh" if lie.equation == "count limit" else "InvalidProof")


@pytest.mark.parametrize("breach", BREACHES, ids=str)
def test_breach_of_one_rule_is_refused(both, breach):
    assert both.refuse(breach.build())[1].name == breach.error


def test_open_claim_takes_no_aggregate(both):
    assert both.solidity_verdict(provers.claim().set(AGGREGATE, bytes(32))).name == "WrongLength"


@pytest.mark.parametrize("name", [name for name in HONEST if name != "ticket"])
def test_every_equation_has_a_liar(name):
    case, checked = HONEST[name](), set()

    def note(_, equation, __):
        checked.add(equation)

    with mock.patch.multiple(sigma.Batch, require=note, require_zero=note):
        python_verdict(case)
    related = {name, "claim"} if name == "aggregate" else {name}
    # The two bounds on an opening are decoding rules, and are among the breaches.
    equations = {equation for equation in checked if not equation.startswith("reduced")}
    assert equations == {lie.equation for lie in LIES if lie.proof in related}


def test_the_range_errors_would_cancel_under_shared_powers():
    assert prod(-2 - j for j in range(15)) + prod(16 - j for j in range(16)) == 0
    case = claim_with_shared_powers()

    def restarting(products, y):
        return evaluate(products[:3], y) + evaluate(products[3:], y)

    with mock.patch.object(range_check, "evaluate", restarting):
        assert python_verdict(case) is None


def test_the_two_claims_would_cancel_under_equal_weights():
    case = lie("errors that cancel between two claims")
    with mock.patch.object(sigma, "random_scalar", lambda: 12345):
        assert python_verdict(case) is None
