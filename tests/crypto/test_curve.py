"""The types above the core. test_core.py holds the two cores against each other."""

import multiprocessing
import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from types import SimpleNamespace

import pytest
from eth_hash.auto import keccak as other_keccak

from themis_client.crypto import backend, curve
from themis_client.crypto.curve import FIELD_PRIME as PRIME
from themis_client.crypto.curve import ORDER, Points
from themis_client.crypto.dlog import discrete_logs
from themis_client.crypto.generators import commit_vector
from themis_client.crypto.scalars import Scalars
from themis_client.errors import DecodeError, InputError


def words(*values):
    return b"".join(int(value).to_bytes(32) for value in values)


@pytest.mark.parametrize("size", [0, 1, 2, 3, 9, 40])
def test_batch_routines_match_known_logarithms(size):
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
    for base in (curve.G, (curve.G * 5).fixed()):
        plain = curve.Point.from_bytes(base.to_bytes())
        assert curve.scale_each([base] * 133, scalars) == [plain * scalar for scalar in scalars]


def test_lengths_must_match():
    for routine in (curve.multiexp, curve.scale_each):
        with pytest.raises(InputError):
            routine([curve.G], [1, 2])


def test_identity_and_equality():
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
    values = [curve.G * 9, curve.IDENTITY, curve.G2 * 9]
    assert pickle.loads(pickle.dumps(values)) == values


@pytest.mark.parametrize(
    "data", [b"", bytes(65), words(1, 3), words(0, 1), words(1 + PRIME, 2), words(PRIME, 0)]
)
def test_bad_points_are_refused(data):
    with pytest.raises(DecodeError):
        curve.Point.from_bytes(data)


def test_bad_g2_points_are_refused():
    good = curve.G2.to_bytes()
    for data in [good[1:], good[:-1] + b"\0"]:
        with pytest.raises(DecodeError):
            curve.G2Point.from_bytes(data)


@pytest.mark.parametrize("kind", [Scalars, Points])
def test_a_vector_is_a_sequence_that_adds_item_by_item(kind):
    items = [3, 0, ORDER - 1, 7, 8] if kind is Scalars else [curve.G * n for n in (3, 0, -1, 7, 8)]
    vector = kind.of(items)
    assert vector == items == list(kind.from_bytes(bytearray(vector.to_bytes()))) != vector[1:]
    assert hash(vector) == hash(tuple(items))
    for index in (
        0,
        -1,
        *(slice(*s) for s in [(1, 3), (-2, None), (4, 1), (None, 0, -2), (9, 12)]),
    ):
        assert vector[index] == items[index]
    assert vector + vector == kind.of(2 * item for item in items)
    assert pickle.loads(pickle.dumps(vector)) == vector
    assert repr(vector) == f"<5 {kind.__name__}>"
    with pytest.raises(IndexError):
        vector[5]
    with pytest.raises(InputError):
        vector + vector[1:]
    for bad in (b"\0", words(ORDER, PRIME)):
        with pytest.raises(DecodeError):
            kind.from_bytes(vector.to_bytes() + bad)


def test_hash_to_curve_follows_its_definition():
    counters = set()
    for index in range(12):
        data = bytes([index])
        seed = other_keccak(other_keccak(b"tag") + data)
        candidates = (int.from_bytes(other_keccak(seed + words(n))) % PRIME for n in range(99))
        counter, x = next(
            (n, x) for n, x in enumerate(candidates) if pow(x**3 + 3, PRIME // 2, PRIME) == 1
        )
        encoding = curve.hash_to_curve(b"tag", data).to_bytes()
        assert curve.Point.from_bytes(encoding).to_bytes()[:32] == words(x)
        assert encoding[-1] % 2 == 0
        counters.add(counter)
    assert len(counters) > 1


def batch_work(_=None):
    points = curve.scale_each([curve.G * n for n in range(2, 66)], [ORDER // 3] * 64)
    pairs = [(points[0], curve.G2), (-points[0], curve.G2)]
    return (
        commit_vector([ORDER // 3] * 8, 5, first=500),
        discrete_logs([curve.G * 77_777], 10**6),
        curve.multiexp(points, [ORDER // n for n in range(2, 66)]),
        [curve.pairing_product_is_one((pairs * 3)[:count]) for count in (1, 2, 4, 5)],
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_child_that_is_forked_amid_work_does_not_wait_for_its_parents_threads():
    expected = batch_work()
    assert expected[-1] == [False, True, True, False]
    done = Event()

    def keep_working():
        while not done.is_set():
            batch_work()

    with ThreadPoolExecutor(1) as threads:
        threads.submit(keep_working)
        try:
            with multiprocessing.get_context("fork").Pool(1) as pool:
                assert pool.apply_async(batch_work).get(timeout=120) == expected
        finally:
            done.set()


def test_the_fallback_says_so_once(monkeypatch):
    monkeypatch.delenv("THEMIS_CURVE_BACKEND", raising=False)
    script = (
        "import sys; sys.modules['themis_client.crypto._native'] = None\n"
        "sys.modules['themis_client.crypto._native_adx'] = None\n"
        "from themis_client.crypto.curve import BACKEND, G\n"
        "print(BACKEND, G * 2 == G + G)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "reference True\n"
    assert result.stderr.count("py_ecc") == 1


@pytest.mark.parametrize(
    ("has_adx", "is_built", "chosen"),
    [(True, True, "assembly"), (True, False, "portable"), (False, True, "portable")],
)
def test_the_assembly_is_loaded_only_where_it_can_run(monkeypatch, has_adx, is_built, chosen):
    portable = SimpleNamespace(name="portable", has_adx=lambda: has_adx)
    assembly = SimpleNamespace(name="assembly") if is_built else None
    monkeypatch.setitem(sys.modules, "themis_client.crypto._native", portable)
    monkeypatch.setitem(sys.modules, "themis_client.crypto._native_adx", assembly)
    assert backend._fastest_build().name == chosen


@pytest.mark.parametrize(
    ("machine", "flags", "runs"),
    [
        ("x86_64", "flags : sse2 bmi2 adx", True),
        ("x86_64", "flags : sse2 bmi2", False),
        ("x86_64", None, None),
        ("aarch64", None, False),
    ],
)
def test_a_lone_assembly_build_is_loaded_only_where_it_can_run(
    monkeypatch, tmp_path, machine, flags, runs
):
    if flags:
        (tmp_path / "cpuinfo").write_text(flags)
    monkeypatch.setattr(backend.processor, "_DESCRIPTION", tmp_path / "cpuinfo")
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setitem(sys.modules, "themis_client.crypto._native", None)
    monkeypatch.setitem(sys.modules, "themis_client.crypto._native_adx", assembly := object())
    assert backend.processor.has_adx() is runs
    if runs:
        assert backend._fastest_build() is assembly
    else:
        with pytest.raises(ImportError):
            backend._fastest_build()


def test_tables_are_built_only_when_needed():
    script = (
        "from themis_client.crypto.backend import core\n"
        "built, build = [], core.fixed_bases\n"
        "core.fixed_bases = lambda point: built.append(point) or build(point)\n"
        "from themis_client.crypto.generators import commit_vector, slot_bases\n"
        "import themis_client.roles.wallet.wallet\n"
        "print(len(slot_bases(512).to_bytes()), len(built))\n"
        "commit_vector([1, 2, 3], 4), commit_vector([1, 2], 4)\n"
        "print(len(built))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"32768", b"0", b"4"]
