"""A statement with its proof, as plain values that both verifiers and the vectors share.

Fields carry the contracts' names. A value is a number, a flag, an address, bytes (a point is 64 of
them), or a list or dictionary of those. A path names one value, as in "submissions.0.claim".
"""

import copy
from dataclasses import dataclass, field, replace

from eth_utils import to_checksum_address

from themis_client.crypto.curve import ORDER, Point, keccak
from themis_client.crypto.signing import SigningKey
from themis_client.crypto.transcript import Domain

DOMAIN = Domain(31337, to_checksum_address("0x" + "a1" * 20))
CAMPAIGN = to_checksum_address("0x" + "c2" * 20)
PARAMETERS = keccak(b"parameters")
# Public on purpose: these keys sign nothing but test cases.
ALICE_SECRET, BOB_SECRET = 0xA11CE, 0xB0B
ALICE, BOB = SigningKey(ALICE_SECRET), SigningKey(BOB_SECRET)
# Enough for a full folded batch. The first is Alice's.
WALLET_SECRETS = range(ALICE_SECRET, ALICE_SECRET + 64)
WALLETS = [SigningKey(number) for number in WALLET_SECRETS]
SIGNERS = {key.address: key for key in (*WALLETS, ALICE, BOB)}


class Seeded:
    """Reproducible scalars, which it remembers."""

    def __init__(self, seed):
        self._seed, self.drawn = seed.encode(), []

    def __call__(self):
        self.drawn.append(int.from_bytes(keccak(self._seed + len(self.drawn).to_bytes(32))) % ORDER)
        return self.drawn[-1]


def secret(name):
    return Seeded(name)()


PRICE_BLINDING, ISSUER, POOL_SECRET = secret("price blinding"), secret("issuer"), secret("pool")


def same(value):
    return value


def shifted(values, errors):
    """`values`, with errors[i] added to the i-th."""
    kind = list if isinstance(values, list) else tuple
    return kind(v + errors[i] if i in errors else v for i, v in enumerate(values))


def plus(name, error):
    """Add to a field of a dataclass, or to some of its items."""

    def edit(value):
        old = getattr(value, name)
        return replace(value, **{name: shifted(old, error) if type(error) is dict else old + error})

    return edit


@dataclass(frozen=True)
class Case:
    kind: str  # the probe's function
    fields: dict = field(repr=False)
    witness: dict = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, kind, witness, domain=DOMAIN, /, **fields):
        fields = {"chainId": domain.chain_id, "verifier": domain.address, **fields}
        return cls(kind, _plain(fields), witness)

    @property
    def domain(self):
        return Domain(self["chainId"], self["verifier"])

    def __getitem__(self, path):
        value = self.fields
        for step in _steps(path):
            value = value[step]
        return value

    def point(self, path):
        return Point.from_bytes(self[path])

    def set(self, path, value):
        holder = fields = copy.deepcopy(self.fields)
        *steps, last = _steps(path)
        for step in steps:
            holder = holder[step]
        holder[last] = _plain(value)
        return replace(self, fields=fields)

    def patch(self, path, offset, data):
        old = self[path]
        return self.set(path, old[:offset] + data + old[offset + len(data) :])

    def leaves(self):
        return dict(_leaves(self.fields, ()))


def _steps(path):
    return [int(step) if step.isdigit() else step for step in path.split(".")]


def _leaves(value, steps):
    if isinstance(value, dict | list):
        for step, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(child, (*steps, str(step)))
    else:
        yield ".".join(steps), value


def _plain(value):
    if isinstance(value, dict):
        return {name: _plain(child) for name, child in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(child) for child in value]
    return value if isinstance(value, int | str | bytes) else value.to_bytes()
