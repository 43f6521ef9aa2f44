"""The contracts' curve library and generators agree with Python, py_ecc and the EIP vectors."""

import json
from pathlib import Path

import pytest
from py_ecc import optimized_bn128 as bn128

from support.proofs.case import Seeded
from support.proofs.verifiers import ARTIFACTS, words
from themis_client.crypto.curve import FIELD_PRIME, G2, IDENTITY, ORDER, G, hash_to_curve
from themis_client.crypto.encoding import coordinates, pack
from themis_client.crypto.generators import J, slot_bases
from themis_client.errors import RevertError

EIP_VECTORS = Path(__file__).resolve().parents[3] / "shared" / "data" / "eip196"
_rng = Seeded("curve")
SCALARS = [0, 1, 2, ORDER - 1, _rng(), _rng()]


@pytest.fixture(scope="module")
def curve(both):
    # The other tests change the node's chain id, which a transaction's signature covers.
    both.use_chain_id(both.chain.chain_id)
    return both.chain.deploy(ARTIFACTS / "CurveProbe.json", sender=both.chain.new_account())


def eip_cases(name, length=0):
    if not EIP_VECTORS.is_dir():
        pytest.skip("the EIP-196 vectors are not beside the repository")
    return [
        (words(bytes.fromhex(case["Input"]).ljust(length, b"\0")), bytes.fromhex(case["Expected"]))
        for case in json.loads((EIP_VECTORS / f"{name}.json").read_bytes())
    ]


def oracle(scalar):
    point = bn128.multiply(bn128.G1, scalar % ORDER)
    return (0, 0) if bn128.is_inf(point) else tuple(int(c) for c in bn128.normalize(point))


@pytest.mark.parametrize("a", SCALARS)
def test_arithmetic_agrees_with_both_python_curves(curve, a):
    left = coordinates(G * a)
    for b in SCALARS:
        right = coordinates(G * b)
        assert curve.read("add", left, right) == coordinates(G * a + G * b) == oracle(a + b)
        assert curve.read("sub", left, right) == coordinates(G * a - G * b) == oracle(a - b)
        assert curve.read("mul", left, b) == coordinates(G * a * b) == oracle(a * b)


def test_eip_additions_and_multiplications(curve):
    sums, products = eip_cases("bn256Add", 128), eip_cases("bn256ScalarMul", 96)
    assert sums and products
    for given, expected in sums:
        assert pack(curve.read("add", given[:2], given[2:4])) == expected
    for given, expected in products:
        assert pack(curve.read("mul", given[:2], given[2])) == expected


def pairs_up(curve, key, signed, signature):
    try:
        curve.read("pair", key, signed, signature)
    except RevertError as error:
        assert error.name == "InvalidTicket"
        return False
    return True


def test_eip_pairings_that_have_the_shape_of_a_ticket(curve):
    """Two pairs, one of them with the generator of G2. Every G2 point must also be a valid key."""
    outcomes = []
    for given, expected in eip_cases("bn256Pairing"):
        pairs = [(given[i : i + 2], given[i + 2 : i + 6]) for i in range(0, len(given), 6)]
        for _, key in pairs[:2]:
            curve.read("requireValidKey", key)
        pairs.sort(key=lambda pair: pack(pair[1]) != G2.to_bytes())
        if len(pairs) == 2 and pack(pairs[0][1]) == G2.to_bytes():
            (signature, _), ((x, y), key) = pairs
            outcomes.append(pairs_up(curve, key, (x, -y % FIELD_PRIME), signature))
            assert outcomes[-1] == bool(expected[-1])
    assert set(outcomes) == {True, False}


def test_pairing_agrees_with_py_eccs_keys(curve):
    secret = SCALARS[-1]
    x, y = bn128.normalize(bn128.multiply(bn128.G2, secret))
    key = [int(part) for part in (*x.coeffs[::-1], *y.coeffs[::-1])]
    assert pack(key) == (G2 * secret).to_bytes()
    assert pairs_up(curve, key, oracle(7), oracle(7 * secret))
    assert not pairs_up(curve, key, oracle(7), oracle(7 * secret + 1))


@pytest.mark.parametrize("point", [(1, 3), (1 + FIELD_PRIME, 2), (1, 2 + FIELD_PRIME), (0, 1)])
def test_invalid_points_are_refused(curve, point):
    for call in [("add", point, (1, 2)), ("add", (0, 0), point), ("mul", point, 0)]:
        with pytest.raises(RevertError, match="InvalidPoint"):
            curve.read(*call)


def test_hash_to_curve_agrees(curve):
    for size in range(40):
        tag, data = b"t" * (size % 3), bytes(range(size))
        x, y = curve.read("hashToCurve", tag, data)
        assert (x, y) == coordinates(hash_to_curve(tag, data))
        assert y % 2 == 0
        assert bn128.is_on_curve((bn128.FQ(x), bn128.FQ(y), bn128.FQ.one()), bn128.b)


def test_compression_round_trips(curve):
    for point in [IDENTITY, G, -G, J, -J, *slot_bases(4)]:
        x, y = coordinates(point)
        assert curve.read("compress", (x, y)) == x | (y & 1) << 255
        assert curve.read("decompress", x | (y & 1) << 255) == (x, y)


def test_all_generators_agree_and_differ(both):
    assert both.generators.read("blindingBase") == coordinates(J)
    assert both.generators.read("slotBases", 0, 512) == pack(slot_bases(512))
    assert len({coordinates(point)[0] for point in [G, J, *slot_bases(512)]}) == 514


@pytest.mark.parametrize(
    ("first", "count"),
    [(0, 0), (0, 256), (255, 1), (255, 2), (256, 1), (1, 256), (511, 1), (512, 0)],
)
def test_ranges_around_the_page_boundary(both, first, count):
    assert both.generators.read("slotBases", first, count) == pack(slot_bases(count, first))


@pytest.mark.parametrize(("first", "count"), [(0, 513), (511, 2), (512, 1)])
def test_no_generator_past_the_last(both, first, count):
    with pytest.raises(RevertError, match="NoSuchGenerator"):
        both.generators.read("slotBases", first, count)
