"""A response hides its secret only under a fresh mask, and a commitment under a fresh blinding."""

import ast
import secrets
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

import themis_client
from support.campaigns import USERS, orders
from support.proofs import folds, provers
from support.proofs.case import DOMAIN, Seeded
from support.proofs.facilitating import SEALING_KEY, fold_keys, sealed
from support.proofs.masks import open_up
from support.proofs.provers import HONEST, ISSUER, PRICE_BLINDING
from support.proofs.tampering import spots
from support.proofs.verifiers import claim_statement, python_verdict
from themis_client.centralized import CampaignManager, User, plan_campaigns
from themis_client.crypto.curve import G2, IDENTITY, G, Point, random_scalar
from themis_client.crypto.generators import commit_vector
from themis_client.crypto.transcript import Domain
from themis_client.proofs.signed_claim import claim_bytes
from themis_client.protocol.summaries import Summary
from themis_client.roles.operator.intake.evaluation import Evaluator
from themis_client.roles.wallet.claims.proving import FoldOffer, build_claim
from themis_client.roles.wallet.keys import PayoutKeys

# A tally is a public opening, and a ticket a signature: neither has a challenge.
PROOFS = [name for name in HONEST if name not in ("tally", "ticket")]


@pytest.fixture
def drawn(monkeypatch):
    """What `random_scalar` has returned."""
    scalars, below = [], secrets.randbelow

    def recording(bound):
        scalars.append(below(bound) + 1)
        return scalars[-1] - 1

    monkeypatch.setattr(secrets, "randbelow", recording)
    return scalars


def package_nodes(kind):
    for path in Path(themis_client.__file__).parent.rglob("*.py"):
        yield from (n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, kind))


def repeated(*hidden):
    counts = Counter(value for values in hidden for value in values.values())
    return [name for values in hidden for name, value in values.items() if counts[value] > 1]


@pytest.mark.parametrize("name", PROOFS)
def test_each_mask_and_blinding_is_random_and_serves_once(name, drawn):
    """Within a proof, and between two proofs of one witness."""
    hidden = []
    for _ in range(2):
        drawn.clear()
        case = HONEST[name](random_scalar)
        opening = open_up(name, case, drawn)
        assert {n for n, value in opening.hidden.items() if value not in drawn} == opening.fixed
        assert python_verdict(case) is None
        hidden.append(opening.hidden)
    assert repeated(*hidden) == []
    assert min(value for values in hidden for value in values.values()) > 2**192


def test_every_type_of_proof_has_its_masks_checked(monkeypatch):
    """A proof has a label of its own, so the labels in the source list the types."""
    in_source = set()
    for call in package_nodes(ast.Call):
        position = {"transcript": 0, "SameLog": 1}.get(ast.unparse(call.func).rpartition(".")[2])
        if position is not None:
            named = [keyword.value for keyword in call.keywords if keyword.arg == "label"]
            in_source.add(ast.unparse((named or call.args[position:])[0]))
    checked, start = set(), Domain.transcript
    monkeypatch.setattr(
        Domain, "transcript", lambda domain, label: checked.add(repr(label)) or start(domain, label)
    )
    for name in PROOFS:
        HONEST[name]()
    assert in_source - {"label", "self.label"} == checked


def test_a_prover_that_is_given_no_source_draws_from_the_system():
    defaults = [
        ast.unparse(default)
        for node in package_nodes(ast.arguments)
        for parameter, default in [
            *zip(node.args[::-1], node.defaults[::-1], strict=False),
            *zip(node.kwonlyargs, node.kw_defaults, strict=True),
        ]
        if parameter.arg == "rng" and default is not None
    ]
    assert set(defaults) == {"random_scalar"}


def test_an_evaluator_hides_the_prices_anew_each_time(drawn):
    rng, hidden = Seeded("claim"), []
    case = provers.aggregate(rng)
    prices = tuple(case.witness["prices"])
    evaluator = Evaluator(claim_statement(case), G2 * ISSUER, prices, PRICE_BLINDING)
    for _ in range(2):
        drawn.clear()
        result = evaluator.evaluate(case["submissions.0.claim"])
        opening = open_up(
            "aggregate", case.set("submissions.0.aggregate", result), rng.drawn + drawn
        )
        hidden.append({n: value for n, value in opening.hidden.items() if "aggregate" in n})
        assert len(hidden[-1]) == len(prices) + 3
        assert set(hidden[-1].values()) <= set(drawn)
    assert repeated(*hidden) == []


@pytest.mark.parametrize("claims", [1, 3])
def test_a_facilitator_draws_fresh_masks_for_every_fold_and_every_repeat_of_one(claims, drawn):
    t, rng, hidden = folds.terms(), Seeded("summaries"), []
    made = [folds.summarise(t, j, rng=rng) for j in range(claims)]
    keys, case, summaries = fold_keys(t), folds.fold_of(t, made), [sealed(each) for each in made]
    for _ in range(3):
        drawn.clear()
        again = case.set("proof", keys.fold(summaries, case["ciphertexts"]))
        fresh = sorted(drawn)
        opening = open_up("fold", again, rng.drawn + fresh)
        hidden.append({n: value for n, value in opening.hidden.items() if "fold" in n})
        assert sorted(hidden[-1].values()) == fresh
        assert len(fresh) == len(t.prices) + 3
    assert repeated(*hidden) == []


def test_a_wallet_hides_each_summary_under_fresh_values_that_its_direct_claim_does_not_use(drawn):
    t, keys, counts, hidden = (
        folds.terms(ticketed=False),
        PayoutKeys(b"seed", DOMAIN),
        [2, 0, 7],
        [],
    )
    offer = FoldOffer(t.statement, t.encrypted_prices, SEALING_KEY.public)
    for number in range(2):
        drawn.clear()
        data = build_claim(t.statement.claim, keys, counts, IDENTITY, offer=offer)
        claim, salt = data[: claim_bytes(3, 7)], data[32:64]
        own, key = Summary.from_bytes(data[len(claim) :], t.statement), keys.claim_key(salt)
        case = provers.claim(sealed=True).set("sealedPolicy", False)
        case = case.set("submissions", [{"claim": claim, "aggregate": b""}])
        direct = open_up("claim", replace(case, witness={"counts": counts, "key": key}), drawn)
        derived = {"blinding": keys.summary_blinding(salt), "shift": keys.summary_shift(salt)}
        known = {"counts": counts, "key": key, "responses": own.responses, **derived}
        known["escrowNonces"] = [direct.hidden[f"r[{j}]"] for j in range(16)]
        made = replace(folds.summarise(t), head=own.head, responses=own.responses, known=known)
        folded = folds.fold_of(t, [made], Seeded(f"fold {number}"))
        assert python_verdict(folded) is None
        derived["blinding of the payment request"] = keys.note_blinding(salt)
        hidden += [direct.hidden, open_up("fold", folded, drawn).hidden, derived]
    assert repeated(*hidden) == []


def test_the_centralized_manager_hides_the_prices_anew_each_time(drawn):
    """Its users' proofs are the claim and the complaint. It has only ρ of its own."""
    (plan,) = plan_campaigns(orders())
    manager = CampaignManager(plan)
    for name, counts in USERS.items():
        claim = User(manager.offer, counts).claim
        drawn.clear()
        result = Point.from_bytes(manager.compute_aggregate(name, claim)[64:128])
        assert result - commit_vector(plan.prices, 0) in [G * rho for rho in drawn]


def test_size_of_a_claim_does_not_depend_on_its_counts():
    cases = [provers.aggregate(counts=counts) for counts in [(0, 0, 0), (7, 5, 0), (0, 1, 0)]]
    assert len({tuple(map(len, case["submissions.0"].values())) for case in cases}) == 1
    assert all(any(spot.read(case)) for case in cases for spot in spots(case))
