"""Every function of the native core against its twin on py_ecc, and both against known answers."""

import functools
import importlib
import inspect
import json
import random
import subprocess
import sys
import threading
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from py_ecc import optimized_bn128 as bn128

from themis_client.crypto import backend, reference
from themis_client.crypto.curve import FIELD_PRIME, ORDER
from themis_client.crypto.curve import G2 as GENERATOR_2

try:
    native = portable = backend._fastest_build()
except ImportError:
    pytest.skip("it was built without Rust", allow_module_level=True)
with suppress(ImportError):  # A checkout may have only the build on assembly.
    portable = importlib.import_module("themis_client.crypto._native")
BUILDS = {"native": native} | ({} if portable is native else {"portable": portable})

ROOT = Path(__file__).resolve().parents[2]
VECTORS = ROOT.parent / "shared" / "data" / "eip196"
G2 = GENERATOR_2.to_bytes()

seeded = functools.partial(settings, derandomize=True, database=None, deadline=None)
both = pytest.mark.parametrize("core", [*BUILDS.values(), reference], ids=[*BUILDS, "reference"])
builds = pytest.mark.parametrize("native", BUILDS.values(), ids=BUILDS)
# Digits at their limits carry through a whole scalar, and half the order is where its sign turns.
EDGES = [0, 1, 8, 9, 2**128, 2**253, ORDER // 2, ORDER // 2 + 1, ORDER - 1, ORDER - 65_535]
EDGES += [int(digits * (62 // len(digits)), 16) for digits in ("8", "9", "f", "80", "81", "801")]
UNIFORM = st.integers().map(lambda seed: random.Random(seed).randrange(ORDER))
SCALAR = st.sampled_from(EDGES) | UNIFORM | st.integers(0, 2**70)
SMALL = st.integers(-3, 3)  # Brings doublings, opposite points and the identity.


def words(*values):
    return b"".join(int(value).to_bytes(32) for value in values)


@functools.cache
def multiple(log):
    """By py_ecc alone."""
    point = bn128.multiply(bn128.G1, log % ORDER)
    return bytes(64) if bn128.is_inf(point) else words(*bn128.normalize(point))


def multiples(logs):
    return b"".join(map(multiple, logs))


def outcome(core, name, *arguments):
    try:
        return getattr(core, name)(*arguments)
    except ValueError:
        return "refused"


def agreed(name, *arguments):
    result = outcome(native, name, *arguments)
    assert result == outcome(portable, name, *arguments) == outcome(reference, name, *arguments)
    return result


def vectors(name, length=0):
    if not VECTORS.is_dir():
        pytest.skip("the EIP-196 vectors are not beside the repository")
    cases = json.loads((VECTORS / f"{name}.json").read_text())
    assert cases
    return [
        (bytes.fromhex(case["Input"]).ljust(length, b"\0"), bytes.fromhex(case["Expected"]))
        for case in cases
    ]


@both
def test_addition_vectors(core):
    for data, expected in vectors("bn256Add", 128):
        assert core.sum_rows([data[:64], data[64:128]]) == expected
        assert core.multiexp(data[:128], words(1, 1), [], b"") == expected


@both
def test_multiplication_vectors(core):
    for data, expected in vectors("bn256ScalarMul", 96):
        point, scalar = data[:64], words(int.from_bytes(data[64:96]) % ORDER)
        assert core.scale_each(point, scalar) == expected
        assert core.scale_tables(core.fixed_bases(point), scalar) == expected


@both
def test_pairing_vectors(core):
    cases = vectors("bn256Pairing")
    if core is reference:  # About a second each, so one of either outcome.
        cases = {answer: (data, answer) for data, answer in cases if len(data) == 384}.values()
        assert len(cases) == 2
    for data, expected in cases:
        pairs = [data[start : start + 192] for start in range(0, len(data), 192)]
        points, keys = b"".join(p[:64] for p in pairs), [core.decode_g2(p[64:]) for p in pairs]
        assert core.pairing_product_is_one(points, keys) == bool(int.from_bytes(expected))


@both
@seeded(max_examples=25)
@given(st.lists(st.tuples(SMALL, SCALAR), max_size=7), st.integers(0, 7))
@example([(2, scalar) for scalar in EDGES], 0)
@example([(log, scalar) for log, scalar in enumerate(EDGES)], 99)
def test_sums_and_products_have_their_known_logarithms(core, terms, split):
    def packed(part):
        return multiples(log for log, _ in part), words(*(scalar for _, scalar in part))

    (points, scalars), (fixed, fixed_scalars) = packed(terms[:split]), packed(terms[split:])
    tables, products = core.fixed_bases(fixed), [log * scalar for log, scalar in terms]
    assert core.multiexp(points, scalars, tables, fixed_scalars) == multiple(sum(products))
    each = core.scale_each(points, scalars) + core.scale_tables(tables, fixed_scalars)
    assert each == multiples(products)


@builds
@pytest.mark.parametrize("size", [4, 5, 12, 40, 130, 315, 700, 2_000, 10_000, 40_000])
def test_sums_of_every_window_width(native, size):
    rng, generator = random.Random(size), native.fixed_bases(multiple(1))
    logs = [rng.randrange(2**20) for _ in range(size)]
    points = native.scale_tables(generator * size, words(*logs))
    tables = native.fixed_bases(points[: 64 * 700])
    for draw in (lambda: rng.choice([*EDGES, rng.randrange(ORDER)]), lambda: rng.randrange(4_096)):
        scalars = [draw() for _ in logs]
        products = [log * scalar for log, scalar in zip(logs, scalars, strict=True)]
        assert native.multiexp(points, words(*scalars), [], b"") == multiple(sum(products))
        twice = native.multiexp(b"", b"", tables * 2, words(*scalars[:700]) * 2)
        assert twice == multiple(2 * sum(products[:700]))


@pytest.mark.parametrize("spread", [2, 9, 200])
def test_sums_in_which_many_additions_double_or_cancel(spread):
    """Small multiples of one point meet in few buckets, and their partial sums coincide."""
    rng, generator = random.Random(spread), native.fixed_bases(multiple(1))
    for _ in range(20):
        logs = [rng.randint(-spread, spread) for _ in range(rng.randrange(300, 500))]
        points = native.scale_tables(generator * len(logs), words(*(n % ORDER for n in logs)))
        scalars = [rng.choice([1, 1, 2, 17, ORDER - 1]) for _ in logs]
        expected = multiple(sum(log * scalar for log, scalar in zip(logs, scalars, strict=True)))
        # Tables are not merged where their points are equal, as plain points are.
        assert native.multiexp(b"", b"", native.fixed_bases(points), words(*scalars)) == expected
        assert native.multiexp(points, words(*scalars), [], b"") == expected


@both
@seeded(max_examples=40)
@given(st.lists(st.lists(SMALL, min_size=3, max_size=3), max_size=6))
def test_rows_add_up_by_column(core, rows):
    assert core.sum_rows(list(map(multiples, rows))) == multiples(map(sum, zip(*rows, strict=True)))


@seeded(max_examples=60)
@given(st.lists(st.tuples(SCALAR, SCALAR, SCALAR, st.integers(0, 33)), max_size=5), SCALAR, SCALAR)
@example([(5, 6, 7, 255), (5, 8, 9, 255), (5, 8, 9, 3)], 2, 3)
@example([(ORDER // 3, ORDER // 5, 7, bound) for bound in [*range(18), 254]], ORDER // 7, 3)
def test_scalar_vectors(rows, x, first):
    a, b, c = (words(*(row[column] for row in rows)) for column in range(3))
    bounds = bytes(row[3] for row in rows)
    for name, *arguments in [
        ("check_scalars", a),
        ("add_multiple", a, b, words(x)),
        ("scale_scalars", a, words(x)),
        ("multiply_scalars", a, b),
        ("powers", words(x), len(rows), words(first)),
        ("evaluate", a, words(x)),
        ("range_products", a, bounds, words(x)),
        ("range_polynomial", a, b, bounds, [c]),
        ("range_polynomial", a, b, bounds, [c, a]),
    ]:
        assert agreed(name, *arguments) != "refused"


@seeded(max_examples=60)
@given(UNIFORM | st.integers(0, 5) | st.sampled_from([FIELD_PRIME - 1, FIELD_PRIME]))
def test_lifting(x):
    point = agreed("lift_x", words(x))
    assert (point == "refused") == (x == FIELD_PRIME)
    if isinstance(point, bytes):
        assert (agreed("check_points", point), point[:32], point[-1] % 2) == (None, words(x), 0)


@both
@pytest.mark.parametrize(("size", "start", "step"), [(0, 5, -1), (3, 9, -2), (1_500, 2_600, -1)])
def test_a_search_goes_on_after_a_hit_and_finds_every_one(core, size, start, step):
    table, count = core.BabySteps(multiple(7), size), 2 * start
    logs = enumerate(abs(start + i * step) for i in range(count))
    expected = [(i, log) for i, log in logs if log <= size]
    assert table.search(multiple(7 * start), multiple(7 * step), count) == expected != []
    assert table.search(multiple(0), multiple(1), 0) == []


@pytest.mark.parametrize("scalar", [0, 1, ORDER - 1, ORDER // 3])
def test_g2_products_and_bilinearity(scalar):
    products = [core.scale_g2(core.decode_g2(G2), words(scalar)) for core in (native, reference)]
    assert products[0] == products[1]
    keys = [native.decode_g2(products[0]), native.decode_g2(G2)]
    for error in (0, 1):
        points = multiples([5, error - 5 * scalar])
        assert native.pairing_product_is_one(points, keys) == (not error)


def twist_point_outside_the_subgroup():
    for real in range(1, 20):
        square = bn128.FQ2([real, 0]) ** 3 + bn128.b2
        root, half = square ** ((FIELD_PRIME + 1) // 4), (FIELD_PRIME - 1) // 2
        # Square roots in Fp2 for p = 3 mod 4 (Adj and Rodriguez-Henriquez, algorithm 9).
        y = root * (bn128.FQ2.one() + square**half) ** half
        if y * y == square:
            return words(0, real, y.coeffs[1], y.coeffs[0])
    raise AssertionError("no point found")


def test_bad_g2_points_are_refused():
    unreduced = words(int.from_bytes(G2[:32]) + FIELD_PRIME) + G2[32:]
    off_curve = [G2[:-1] + b"\0", *(words(0, x, 1, 1) for x in range(6))]
    for data in [b"", G2[1:], G2 * 2, unreduced, *off_curve, twist_point_outside_the_subgroup()]:
        assert agreed("decode_g2", data) == "refused"


def calls(core):
    """A good call of each function."""
    point, points, one, two = multiple(2), multiples([2, 3]), words(5), words(5, 6)
    tables, key, steps = core.fixed_bases(points), core.decode_g2(G2), core.BabySteps(point, 3)
    return {
        "check_points": (core.check_points, points),
        "lift_x": (core.lift_x, words(1)),
        "sum_rows": (lambda *rows: core.sum_rows(rows), points, points),
        "fixed_bases": (core.fixed_bases, points),
        "multiexp": (core.multiexp, points, two, tables, two),
        "scale_each": (core.scale_each, points, two),
        "scale_tables": (core.scale_tables, tables, two),
        "check_scalars": (core.check_scalars, two),
        "add_multiple": (core.add_multiple, two, two, one),
        "scale_scalars": (core.scale_scalars, two, one),
        "multiply_scalars": (core.multiply_scalars, two, two),
        "powers": (core.powers, one, 3, one),
        "evaluate": (core.evaluate, two, one),
        "range_products": (core.range_products, two, b"\1\2", one),
        "range_polynomial": (core.range_polynomial, two, two, b"\1\2", [two]),
        "decode_g2": (core.decode_g2, bytes(128)),
        "scale_g2": (core.scale_g2, key, one),
        "pairing_product_is_one": (core.pairing_product_is_one, bytes(64), [key]),
        "BabySteps": (core.BabySteps, point, 3),
        "search": (steps.search, point, point, 3),
    }


def spoilt(argument):
    if isinstance(argument, list):
        return [argument[1:], argument * 2]
    if not isinstance(argument, bytes):
        return []
    heads = [words(ORDER), words(FIELD_PRIME), b"\xff" * 32, words(4), words(0), words(0, 0)]
    other_lengths = [b"", argument[:-1], argument[:-32], argument + b"\0", argument * 2]
    return other_lengths + [head + argument[len(head) :] for head in heads]


@pytest.mark.parametrize("name", calls(native))
def test_both_refuse_the_same_bad_arguments_and_nothing_panics(name, capfd):
    def verdicts(core):
        function, *good = calls(core)[name]
        function(*good)
        for i, argument in enumerate(good):
            for bad in spoilt(argument):
                try:
                    result = function(*good[:i], bad, *good[i + 1 :])
                    yield result if isinstance(result, bytes | bool) else "accepted"
                except ValueError:
                    yield "refused"

    assert "refused" in list(verdicts(native)) == list(verdicts(reference))
    assert capfd.readouterr().err == ""


@seeded(max_examples=300)
@given(st.data())
def test_any_bytes_and_numbers_give_a_result_or_an_ordinary_error(data):
    function, *arguments = data.draw(st.sampled_from(list(calls(native).values())))
    number = st.sampled_from([0, 1, 4, FIELD_PRIME - 1, ORDER - 1, 2**256 - 1])
    junk = st.lists(number, max_size=4).map(lambda values: words(*values)) | st.binary(max_size=70)
    junk |= st.sampled_from([-1, 2**24 + 1, 2**32 - 1, 2**63, 2**70, None, "text", [None]])
    mixed = [data.draw(st.just(argument) | junk) for argument in arguments]
    try:
        function(*mixed)
    except BaseException as error:  # A panic is no Exception.
        assert isinstance(error, ValueError | TypeError | OverflowError)


@pytest.mark.parametrize("name", ["multiexp", "sum_rows", "fixed_bases", "BabySteps", "powers"])
def test_other_threads_run_meanwhile(name):
    points = native.scale_tables(native.fixed_bases(multiple(1)) * 500, words(*range(500)))
    arguments = {
        "multiexp": (points, words(ORDER // 3) * 500, [], b""),
        "sum_rows": ([points] * 100,),
        "fixed_bases": (points,),
        "BabySteps": (multiple(1), 50_000),
        "powers": (words(3), 200_000, words(1)),
    }[name]
    gate, ran, interval = threading.Event(), [], sys.getswitchinterval()
    other = threading.Thread(target=lambda: ran.append(gate.wait()))
    sys.setswitchinterval(1_000)  # No thread is made to give way.
    try:
        other.start()
        gate.set()
        for _ in range(200):
            getattr(native, name)(*arguments)
            if ran:
                break
        assert ran
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_the_stub_and_the_twin_match_the_crate(tmp_path):
    assert set(native.__all__) == set(reference.__all__)
    assert set(native.__all__) - set(calls(native)) == {"FixedBase", "G2Element", "has_adx"}
    for name in set(native.__all__) & set(calls(native)):
        own, twin = (inspect.signature(getattr(core, name)) for core in (native, reference))
        assert list(own.parameters) == list(twin.parameters)
    module = Path(portable.__file__).name.partition(".")[0]
    stub = (ROOT / "themis_client/crypto/_native.pyi").read_bytes()
    (tmp_path / f"{module}.pyi").write_bytes(stub)
    (tmp_path / Path(portable.__file__).name).write_bytes(Path(portable.__file__).read_bytes())
    command = [sys.executable, "-m", "mypy.stubtest", module]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_every_crate_of_the_build_is_pinned():
    manifest = tomllib.loads((ROOT / "native/Cargo.toml").read_text())
    pins = {("themis-native", "=" + manifest["package"]["version"])}
    for table in (manifest, manifest["target"]["cfg(any())"]):
        for name, pin in table["dependencies"].items():
            entry = {"version": pin} if type(pin) is str else pin
            pins.add((entry.get("package", name), entry["version"]))
    resolved = tomllib.loads((ROOT / "native/Cargo.lock").read_text())["package"]
    assert {(crate["name"], "=" + crate["version"]) for crate in resolved} == pins
