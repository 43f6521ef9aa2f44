"""Vault notes as their owner knows them, and the operations that spend them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from py_ecc.secp256k1 import secp256k1

from themis_client.chain.abi import checksum
from themis_client.crypto import sealing
from themis_client.crypto.curve import ORDER, Point, keccak, random_scalar
from themis_client.crypto.derive import derive_bytes, derive_scalar
from themis_client.crypto.encoding import ZERO_ADDRESS, Reader, pack
from themis_client.crypto.generators import commit
from themis_client.crypto.sealing import SealingKey
from themis_client.crypto.signing import SECP256K1_ORDER, SigningKey
from themis_client.crypto.transcript import Domain
from themis_client.errors import DecodeError, InputError
from themis_client.proofs import join_split
from themis_client.proofs.join_split import MAX_VALUE, Input, JoinSplit, Operation, Output

_PREFIX = "themis1"
_MEMO_CONTEXT = b"themis/note/1"


@dataclass(frozen=True)
class Note:
    """An amount in a vault, with the secrets that spend it.

    `value` is in token base units.
    """

    id: int
    value: int = field(repr=False)
    blinding: int = field(repr=False)
    owner_secret: int = field(repr=False)

    def as_input(self) -> Input:
        """What the vault knows of it, as an operation names it."""
        owner = SigningKey(self.owner_secret).address
        return Input(self.id, owner, commit(self.value, self.blinding))


@dataclass(frozen=True)
class VaultAddress:
    """Where notes are sent. Each gets a fresh owner, so the chain does not link them."""

    spend_key: bytes  # secp256k1, x || y
    view_key: bytes  # X25519

    def __str__(self) -> str:
        keys = self.spend_key + self.view_key
        return _PREFIX + (keys + keccak(keys)[:4]).hex()

    @classmethod
    def parse(cls, text: str) -> "VaultAddress":
        text = text.strip().lower()
        try:
            data = bytes.fromhex(text.removeprefix(_PREFIX))
        except ValueError:
            data = b""
        address = cls(data[:64], data[64:96])
        x, y = address._spend_point
        if len(data) != 100 or str(address) != text or (y * y - x**3 - 7) % secp256k1.P:
            raise InputError(
                f"That is not a vault address. One starts with {_PREFIX!r}, has 207 characters, "
                "and comes from `themis wallet address`; check it for a typing error."
            )
        return address

    @property
    def _spend_point(self) -> tuple[int, int]:
        return int.from_bytes(self.spend_key[:32]), int.from_bytes(self.spend_key[32:])

    def pay(self, vault: Domain, value: int, blinding: int) -> Output:
        """The owner's key is the spend key plus a random tweak, which only the memo holds."""
        tweak = random_scalar()
        offset = SigningKey(tweak).public
        point = int.from_bytes(offset[:32]), int.from_bytes(offset[32:])
        owner = checksum("0x" + keccak(pack(secp256k1.add(self._spend_point, point)))[12:].hex())
        memo = sealing.seal(self.view_key, pack(value, blinding, tweak), _context(vault))
        return Output(owner, commit(value, blinding), memo)


class NoteKeys:
    """The secrets behind a `VaultAddress`."""

    def __init__(self, seed: bytes) -> None:
        self._spend = derive_scalar(seed, "spend-key", order=SECP256K1_ORDER)
        self._view = SealingKey(derive_bytes(seed, "view-key"))
        self.address = VaultAddress(SigningKey(self._spend).public, self._view.public)

    def open(
        self, vault: Domain, note_id: int, owner: str, commitment: Point, memo: bytes
    ) -> Note | None:
        """The note, if it is ours. A memo is believed only where the chain agrees with it."""
        try:
            with Reader(self._view.unseal(memo, _context(vault)), "memo") as r:
                value, blinding, tweak = r.number(MAX_VALUE + 1), r.scalar(), r.scalar()
        except DecodeError:
            return None
        note = Note(note_id, value, blinding, (self._spend + tweak) % SECP256K1_ORDER)
        return (
            note
            if note.owner_secret and note.as_input() == Input(note_id, owner, commitment)
            else None
        )


def spend(
    vault: Domain,
    notes: Sequence[Note],
    payments: Sequence[tuple[VaultAddress, int]],
    *,
    amount_in: int = 0,
    amount_out: int = 0,
    party: str = ZERO_ADDRESS,
    owner: str | None = None,
) -> JoinSplit:
    """Prove and sign one operation. The amounts must balance.

    `owner` is that of the notes, if it is not the address of their keys, such as a contract.
    """
    openings = [(value, random_scalar()) for _, value in payments]
    outputs = [to.pay(vault, *opening) for (to, _), opening in zip(payments, openings, strict=True)]
    own = (note.as_input() for note in notes)
    inputs = tuple(replace(each, owner=owner or each.owner) for each in own)
    op = Operation(inputs, tuple(outputs), amount_in, amount_out, checksum(party))
    proof = join_split.prove(vault, op, [note.blinding % ORDER for note in notes], openings)
    digest = op.signing_digest(vault)
    return JoinSplit(op, proof, tuple(SigningKey(note.owner_secret).sign(digest) for note in notes))


def _context(vault: Domain) -> bytes:
    return _MEMO_CONTEXT + pack(vault)
