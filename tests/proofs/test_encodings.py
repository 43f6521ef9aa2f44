"""A value has one encoding. Each proof here is made, and signed, over the bytes of another.

So nothing but strict decoding stands in its way: a verifier that reduces what it reads accepts it.
"""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import pytest

from support.proofs import provers
from support.proofs.breaches import BREACHES
from support.proofs.provers import HONEST
from support.proofs.tampering import own_spots, statement
from support.proofs.verifiers import python_verdict
from themis_client.crypto.curve import FIELD_PRIME, ORDER, G2Point, Point, Points
from themis_client.crypto.encoding import Reader, pack
from themis_client.errors import DecodeError


def coordinates(data):
    return [int.from_bytes(data[i : i + 32]) for i in range(0, len(data), 32)]


def aliases(data):
    """The same point with p added to each coordinate in turn."""
    words = coordinates(data)
    for i in range(len(words)):
        yield pack(words[:i], words[i] + FIELD_PRIME, words[i + 1 :])


def proved_over(name, canonical, alias):
    """The honest case, by a prover who writes one point as `alias` wherever it hashes or sends it.

    The prover's scalars are seeded, so it arrives at that same point again.
    """
    with written_as({canonical: alias}):
        return HONEST[name]()


@contextmanager
def written_as(encodings):
    encode = Point.to_bytes

    def to_bytes(point):
        return encodings.get(encode(point), encode(point))

    with (
        mock.patch.object(Point, "to_bytes", to_bytes),
        mock.patch.object(Points, "to_bytes", lambda points: pack(*points)),
    ):
        yield


@contextmanager
def lenient_decoding():
    """Computes with reduced values and hashes the bytes as they came, as a contract would."""
    decode, decode_g2, as_they_came = Point.from_bytes, G2Point.from_bytes, {}

    def reduced(data):
        return pack(word % FIELD_PRIME for word in coordinates(data))

    def point(data):
        if reduced(data) != data:
            as_they_came[reduced(data)] = bytes(data)
        return decode(reduced(data))

    with (
        written_as(as_they_came),
        mock.patch.object(Point, "from_bytes", point),
        mock.patch.object(G2Point, "from_bytes", lambda d: decode_g2(reduced(d))),
        mock.patch.multiple(
            Reader,
            number=lambda reader, _: int.from_bytes(reader.take(32)),
            scalar_vector=lambda reader, count: [reader.scalar() for _ in range(count)],
            point_vector=lambda reader, count: [reader.point() for _ in range(count)],
        ),
    ):
        yield


def assert_only_decoding_refuses(both, case, what):
    with lenient_decoding():
        assert python_verdict(case) is None, what
    python, solidity = both.refuse(case, what)
    assert isinstance(python, DecodeError), what
    # A precompile that refuses a point uses up the gas, so the error may have no name.
    assert solidity.name not in ("InvalidProof", "InvalidSignature"), what


@pytest.mark.parametrize("name", [name for name in HONEST if name not in ("tally", "ticket")])
def test_a_proof_over_another_encoding_of_one_of_its_points_is_refused(both, name):
    honest = HONEST[name]()
    points = [spot for spot in own_spots(name, honest) if spot.kind == "point"]
    assert points
    for spot in points:
        for alias in aliases(spot.read(honest)):
            case = proved_over(name, spot.read(honest), alias)
            assert spot.read(case) == alias
            assert_only_decoding_refuses(both, case, str(spot))


@pytest.mark.parametrize("name", [name for name in HONEST if name not in ("prices", "deal")])
def test_a_proof_over_another_encoding_of_a_point_of_its_statement_is_refused(both, name):
    """A second encoding of Γ, for one, would give a candidate a second output in the draw."""
    values = statement(HONEST[name]()).items()
    points = {path: v for path, v in values if isinstance(v, bytes) and len(v) == 64}
    if name == "fold":
        del points["poolKey"]  # A fold only hashes T, which comes from the pool's storage.
    assert points
    for path, canonical in points.items():
        for alias in aliases(canonical):
            case = proved_over(name, canonical, alias)
            assert case[path] == alias
            assert_only_decoding_refuses(both, case, path)


@pytest.mark.parametrize("name", ["aggregate", "fold", "ticket"])
def test_another_encoding_of_a_ticket_key_is_refused(both, name):
    case = HONEST[name]()
    for alias in aliases(case["ticketKey"]):
        assert_only_decoding_refuses(both, case.set("ticketKey", alias), "the ticket key")


@pytest.mark.parametrize("scalar", ["t", "round", "ū"])
def test_a_fold_over_an_unreduced_scalar_is_refused(both, scalar):
    (breach,) = [b for b in BREACHES if b.name == f"a proven {scalar} plus q"]
    assert_only_decoding_refuses(both, breach.build(), breach.name)


@pytest.mark.parametrize("seat", range(5))
def test_a_deal_over_an_unreduced_share_is_refused(both, seat):
    case = provers.deal(body=lambda b: replace(b, shares=provers.shifted(b.shares, {seat: ORDER})))
    assert_only_decoding_refuses(both, case, "a share plus q")
