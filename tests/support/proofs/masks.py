"""Works out, from a proof and its witness, each random value that hides a secret in it.

A mask is its response less the challenge times the secret. A blinding shows only as a multiple of
a base, so it is looked for among the scalars that the prover drew.
"""

from itertools import zip_longest

from support.proofs.tampering import spots
from support.proofs.vectors import challenges
from themis_client.crypto.curve import ORDER, G, Point
from themis_client.crypto.generators import J, commit_vector
from themis_client.crypto.polynomials import evaluate, from_digits, to_digits


def _times(polynomial, constant, slope):
    pairs = zip([*polynomial, 0], [0, *polynomial], strict=True)
    return [(constant * same + slope * lower) % ORDER for same, lower in pairs]


class Opening:
    """Reads a case's values in order. `hidden` has the masks and blindings by name."""

    def __init__(self, case, drawn):
        self.case, self.witness, self.hidden = case, case.witness, {}
        # The names of the masks that a linear relation fixes.
        self.fixed = set()
        self._challenges = iter(challenges(case))
        self._logarithms = {base: {base * x: x for x in drawn} for base in (G, J)}
        self._drawn, self._unread = set(drawn), spots(case)

    def challenge(self):
        return next(self._challenges)

    def take(self, group, count):
        taken = [spot for spot in self._unread if spot.group == group][:count]
        assert len(taken) == count, f"too few of {group}"
        self._unread = [spot for spot in self._unread if spot not in taken]
        decode = Point.from_bytes if taken[0].kind == "point" else int.from_bytes
        return [decode(spot.read(self.case)) for spot in taken]

    def blinding(self, name, multiple, base):
        assert multiple in self._logarithms[base], f"{name} is not a random scalar"
        return self.keep(name, self._logarithms[base][multiple])

    def masked(self, name, response, z):
        found = {(response - z * mask) % ORDER for mask in self._drawn} & self._drawn
        assert len(found) == 1, f"{name} and its mask are not random scalars"
        return self.keep(name, found.pop())

    def masks(self, name, secrets, c):
        pairs = enumerate(zip(self.take("response", len(secrets)), secrets, strict=True))
        return [self.keep(f"mask of {name}[{i}]", (r - c * w) % ORDER) for i, (r, w) in pairs]

    def range_check(self, secrets, masks, bounds, y, c):
        """τ_e·J = T_e - t_e·G, with the t_e of docs/wire-format.md."""
        degree = max(bounds) + 1
        plain = [0] * (degree + 1)
        for i, (w, a, m) in enumerate(zip(secrets, masks, bounds, strict=True)):
            term = [0] * (degree - m - 1) + [pow(y, i, ORDER)]
            for j in range(m + 1):
                term = _times(term, a, w - j)
            plain = [t + u for t, u in zip(plain, term, strict=True)]
        taus = [
            self.blinding(f"τ[{e}]", coefficient - G * plain[e], J)
            for e, coefficient in enumerate(self.take("coefficient", degree))
        ]
        assert self.take("tau", 1) == [evaluate(taus, c)]

    def finish(self):
        assert [str(s) for s in self._unread if s.group in ("response", "coefficient", "tau")] == []
        assert list(self._challenges) == []

    def keep(self, name, value):
        assert name not in self.hidden
        self.hidden[name] = value
        return value


def _claim(o):
    y, c, counts = o.challenge(), o.challenge(), list(o.witness["counts"])
    unused = o.case["maxInteractions"] - sum(counts)
    digits = to_digits(o.witness["key"], 64) + to_digits(unused, 4)
    beta = o.blinding("β", o.take("D", 1)[0] - commit_vector(digits, 0), J)
    nonces = [o.blinding(f"r[{j}]", point, G) for j, point in enumerate(o.take("R", 16))]
    masks = o.masks("x", counts, c) + o.masks("d", digits, c)
    o.fixed.add("mask of d[64]")
    o.masks("(β, r)", [beta, evaluate(nonces, y)], c)
    bounds = [o.case["maxPerAd"]] * len(counts) + [15] * len(digits)
    o.range_check(counts + digits, masks, bounds, y, c)


def _aggregate(o):
    _claim(o)
    beta, (result, _) = o.witness["priceBlinding"], o.take("commitment", 2)
    rho = o.blinding("aggregate ρ", result - o.case.point("prices") + J * beta, G)
    o.masks("aggregate (p, β, ρ)", [*o.witness["prices"], beta, rho], o.challenge())


def _summary(o, name, known, responses):
    """Each u = secret + z·mask. A ρ and b show only there, so both parts are looked for."""
    y, z, counts = o.challenge(), o.challenge(), list(known["counts"])
    ranged = counts + to_digits(o.case["maxInteractions"] - sum(counts), 4)
    *pads, _, digit_blinding, _, _ = responses[len(ranged) :]
    rhos = [o.masked(f"{name} ρ[{n}]", u, z) for n, u in enumerate(pads, 1)]
    b = o.masked(f"{name} b", digit_blinding, z)
    digits = [*ranged[-4:], *rhos, known["blinding"]]
    assert o.take("D", 1) == [commit_vector(digits, b)]
    secrets = [*counts, *digits, b, known["key"], evaluate(known["escrowNonces"], y)]
    masks = [
        o.keep(f"{name} mask[{i}]", (u - w) * pow(z, -1, ORDER) % ORDER)
        for i, (u, w) in enumerate(zip(responses, secrets, strict=True))
    ]
    o.fixed.add(f"{name} mask[{len(counts)}]")
    bounds = [o.case["maxPerAd"]] * len(counts) + [15] * 4
    phi = [0] * (len(pads) + 2)
    for i, m in enumerate(bounds):
        term = [pow(y, i, ORDER)]
        for j in range(m + 1):
            term = _times(term, secrets[i] - j, masks[i])
        phi = [t + u for t, u in zip_longest(phi, term, fillvalue=0)]
    for n, rho in enumerate(rhos, 1):
        phi[n] += rho
        phi[n + 1] += masks[len(ranged) + n - 1]
    assert [0, *o.take("coefficient", len(phi) - 1)] == [t % ORDER for t in phi]


def _fold(o):
    w, alphas = o.witness, [1]
    for j, known in enumerate(w["claims"]):
        _summary(o, f"summary {j}", known, known["responses"])
    o.challenge()  # λ
    while len(alphas) < len(w["claims"]):
        r = o.challenge()
        alphas = [alpha * (1 - r) for alpha in alphas] + [alpha * r for alpha in alphas]
    shift = sum(alpha * known["shift"] for alpha, known in zip(alphas, w["claims"], strict=False))
    secrets = [*w["prices"], w["priceBlinding"], w["priceSecret"], shift]
    o.masks("fold (p, β, κ, η̄)", secrets, o.challenge())


def _prices(o):
    y, c, prices = o.challenge(), o.challenge(), o.witness["prices"]
    columns = [to_digits(p, 4) + to_digits(o.case["maxPrice"] - p, 4) for p in prices]
    rows, points = list(zip(*columns, strict=True)), o.take("commitment", 8)
    betas = [
        o.blinding(f"β[{k}]", points[k] - commit_vector(rows[k], 0, o.case["firstSlot"]), J)
        for k in range(1, 8)
    ]
    first = o.witness["blinding"] - from_digits([0, *betas[:3]])
    digits = [digit for row in rows for digit in row]
    masks = o.masks("d", digits, c)
    o.fixed |= {f"mask of d[{i}]" for i in range(len(prices))}
    o.masks("β", [first, *betas], c)
    o.range_check(digits, masks, [15] * len(digits), y, c)


def _notes(o, openings):
    y, c, secrets, masks = o.challenge(), o.challenge(), [], []
    for i, (value, blinding) in enumerate(openings):
        digits = to_digits(value, 32)
        beta = o.blinding(
            f"β of note {i}", o.take("commitment", 1)[0] - commit_vector(digits, 0), J
        )
        secrets += digits
        masks += o.masks(f"note {i} d", digits, c)
        o.masks(f"note {i} (β, w)", [beta, blinding], c)
    o.range_check(secrets, masks, [15] * len(secrets), y, c)


def _bill(o):
    w = o.witness
    o.take("commitment", 1)
    o.masks("(p, β, w)", [*w["prices"], w["priceBlinding"], w["billBlinding"]], o.challenge())


def _covered_bill(o):
    _bill(o)
    amount = sum(x * p for x, p in zip(o.case["counts"], o.witness["prices"], strict=True))
    unit = o.case["unit"]
    _notes(o, [(o.case["budget"] - unit * amount, -unit * o.witness["billBlinding"])])


def _join_split(o):
    inputs, outputs = o.witness["inputs"], o.witness["outputs"]
    o.masks("z", [sum(w for _, w in inputs) - sum(w for _, w in outputs)], o.challenge())
    _notes(o, outputs)


def _deal(o):
    o.masks("constant", o.witness["polynomial"][:1], o.challenge())
    o.masks("ephemeral", [o.witness["ephemeral"]], o.challenge())


def _plain(*names):
    return lambda o: o.masks(", ".join(names), [o.witness[name] for name in names], o.challenge())


_READERS = {
    "claim": _claim,
    "aggregate": _aggregate,
    "fold": _fold,
    "prices": _prices,
    "payment": _plain("key", "reward", "blinding"),
    "complaint": _plain("key"),
    "covered_bill": _covered_bill,
    "opened_bill": _bill,
    "join_split": _join_split,
    "deal": _deal,
    **dict.fromkeys(("total", "register", "draw", "dispute", "share"), _plain("z")),
    "folded_complaint": _plain("z"),
}


def open_up(name, case, drawn):
    """Fails unless every response and every challenge of the case is accounted for."""
    opening = Opening(case, drawn)
    _READERS[name](opening)
    opening.finish()
    return opening
