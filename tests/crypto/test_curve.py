import importlib.util
import json
import multiprocessing
import pickle
import random
import subprocess
import sys
from pathlib import Path

import pytest
from eth_hash.auto import keccak as other_keccak
from py_ecc import optimized_bn128 as bn128

from themis_client.crypto import curve as default
from themis_client.errors import DecodeError, InputError

VECTORS = Path(__file__).resolve().parents[3] / "shared" / "data" / "eip196"
ORDER, PRIME = default.ORDER, default.FIELD_PRIME


def load(backend):
    """A private copy of the curve module on the given back end."""
    if backend == "native":
        pytest.importorskip("zksnake")
    spec = importlib.util.spec_from_file_location(f"curve_{backend}", default.__file__)
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("THEMIS_CURVE_BACKEND", backend)
        spec.loader.exec_module(module)
    assert backend == module.BACKEND
    return module


@pytest.fixture(scope="module", params=["native", "reference"])
def curve(request):
    return load(request.param)


def vectors(name, length=0):
    if not VECTORS.is_dir():
        pytest.skip("the EIP-196 vectors are not beside the repository")
    cases = json.loads((VECTORS / f"{name}.json").read_text())
    assert cases
    return [
        (bytes.fromhex(case["Input"]).ljust(length, b"\0"), bytes.fromhex(case["Expected"]))
        for case in cases
    ]


def words(*values):
    return b"".join(int(value).to_bytes(32) for value in values)


def test_addition_vectors(curve):
    for data, expected in vectors("bn256Add", 128):
        total = curve.Point.from_bytes(data[:64]) + curve.Point.from_bytes(data[64:128])
        assert total.to_bytes() == expected


def test_multiplication_vectors(curve):
    for data, expected in vectors("bn256ScalarMul", 96):
        product = curve.Point.from_bytes(data[:64]) * int.from_bytes(data[64:96])
        assert product.to_bytes() == expected


def test_pairing_vectors(curve):
    cases = vectors("bn256Pairing")
    if curve.BACKEND == "reference":  # About a second each, so one of either outcome.
        cases = {
            expected: (data, expected) for data, expected in cases if len(data) == 384
        }.values()
        assert len(cases) == 2
    for data, expected in cases:
        pairs = [
            (
                curve.Point.from_bytes(data[start : start + 64]),
                curve.G2Point.from_bytes(data[start + 64 : start + 192]),
            )
            for start in range(0, len(data), 192)
        ]
        assert curve.pairing_product_is_one(pairs) == bool(int.from_bytes(expected))


def test_back_ends_agree():
    def results(curve):
        rng = random.Random(1)
        points = [curve.hash_to_curve(b"test", bytes([i])) for i in range(6)]
        scalars = [rng.randrange(ORDER) for _ in points]
        values = [
            *curve.scale_each(points, scalars),
            curve.multiexp(points, scalars),
            points[0] - points[1],
            -points[2],
            points[3] + points[3],
            curve.G * scalars[0],
            curve.G2 * scalars[1],
            curve.G2 * ORDER,
        ]
        return [value.to_bytes() for value in values]

    assert results(load("native")) == results(load("reference"))


@pytest.mark.parametrize("size", [0, 1, 2, 3, 9, 40])
def test_batch_routines_match_known_logarithms(curve, size):
    rng = random.Random(size)
    edges = [0, 1, -1, -65535, ORDER, ORDER + 5, 2**300, 65535]
    logs = [rng.choice([0, 1, 7, rng.randrange(ORDER)]) for _ in range(size)]
    scalars = [rng.choice([*edges, rng.randrange(ORDER)]) for _ in range(size)]
    points = [curve.G * log for log in logs]
    products = [log * scalar for log, scalar in zip(logs, scalars, strict=True)]
    assert curve.multiexp(points, scalars) == curve.G * sum(products)
    assert curve.scale_each(points, scalars) == [curve.G * product for product in products]


def test_tables_match_plain_multiplication():
    rng = random.Random(2)
    scalars = [0, -1, 2**32, *(rng.randrange(ORDER) for _ in range(130))]
    for base in (default.G, default.G * 5):
        plain = default.Point.from_bytes(base.to_bytes())
        assert default.scale_each([base] * 133, scalars) == [plain * scalar for scalar in scalars]


def test_lengths_must_match(curve):
    for routine in (curve.multiexp, curve.scale_each):
        with pytest.raises(InputError):
            routine([curve.G], [1, 2])


def test_identity_and_equality(curve):
    point = 5 * curve.G
    decoded = curve.Point.from_bytes(bytearray(point.to_bytes()))
    assert {point: 1}[decoded] == 1
    assert not decoded.is_identity
    assert decoded != curve.IDENTITY != point != -point
    assert (point - decoded).is_identity
    assert (point * 0).to_bytes() == bytes(64)
    assert curve.Point.from_bytes(bytes(64)) + point == point
    assert curve.G2Point.from_bytes(bytes(128)) == curve.G2 * 0 != curve.G2
    assert curve.pairing_product_is_one([(curve.IDENTITY, curve.G2), (point, curve.G2 * 0)])


def test_points_survive_pickling():
    values = [default.G * 9, default.IDENTITY, default.G2 * 9]
    assert pickle.loads(pickle.dumps(values)) == values


@pytest.mark.parametrize(
    "data", [b"", bytes(65), words(1, 3), words(0, 1), words(1 + PRIME, 2), words(PRIME, 0)]
)
def test_bad_points_are_refused(curve, data):
    with pytest.raises(DecodeError):
        curve.Point.from_bytes(data)


def twist_point_outside_the_subgroup():
    for real in range(1, 20):
        x = bn128.FQ2([real, 0])
        square = x**3 + bn128.b2
        root = square ** ((PRIME + 1) // 4)
        # Square roots in Fp2 for p = 3 mod 4 (Adj and Rodriguez-Henriquez, algorithm 9).
        y = root * (bn128.FQ2.one() + square ** ((PRIME - 1) // 2)) ** ((PRIME - 1) // 2)
        if y * y == square:
            return words(0, real, y.coeffs[1], y.coeffs[0])
    raise AssertionError("no point found")


def test_bad_g2_points_are_refused_quietly(curve, capfd):
    good = curve.G2.to_bytes()
    unreduced = words(int.from_bytes(good[:32]) + PRIME) + good[32:]
    off_curve = [good[:-1] + b"\0", *(words(0, x, 1, 1) for x in range(6))]
    for data in [good[1:], unreduced, *off_curve, twist_point_outside_the_subgroup()]:
        with pytest.raises(DecodeError):
            curve.G2Point.from_bytes(data)
    assert capfd.readouterr().err == ""


def test_hash_to_curve_follows_its_definition():
    counters = set()
    for index in range(12):
        data = bytes([index])
        seed = other_keccak(other_keccak(b"tag") + data)
        candidates = (int.from_bytes(other_keccak(seed + words(n))) % PRIME for n in range(99))
        counter, x = next(
            (n, x) for n, x in enumerate(candidates) if pow(x**3 + 3, PRIME // 2, PRIME) == 1
        )
        encoding = default.hash_to_curve(b"tag", data).to_bytes()
        assert default.Point.from_bytes(encoding).to_bytes()[:32] == words(x)
        assert encoding[-1] % 2 == 0
        counters.add(counter)
    assert len(counters) > 1


def batch_work(_=None):
    points = default.scale_each([default.G * n for n in range(2, 66)], [ORDER // 3] * 64)
    pairs = [(points[0], default.G2), (-points[0], default.G2)]
    return (
        default.multiexp(points, [ORDER // n for n in range(2, 66)]),
        [default.pairing_product_is_one((pairs * 3)[:count]) for count in (1, 2, 4, 5)],
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    expected = batch_work()
    assert expected[1] == [False, True, True, False]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(batch_work).get(timeout=120) == expected


def test_the_fallback_says_so_once(monkeypatch):
    monkeypatch.delenv("THEMIS_CURVE_BACKEND", raising=False)
    script = (
        "import sys; sys.modules['zksnake'] = None\n"
        "from themis_client.crypto.curve import BACKEND, G\n"
        "print(BACKEND, G * 2 == G + G)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "reference True\n"
    assert result.stderr.count("py_ecc") == 1
