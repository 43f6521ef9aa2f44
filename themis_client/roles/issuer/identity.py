"""How an issuer knows who is asking."""

import base64
import hashlib
import secrets
from pathlib import Path
from typing import Protocol

from themis_client.errors import IdentityError, InputError
from themis_client.protocol.tickets import TicketRequest
from themis_client.storage.database import Database
from themis_client.storage.schemas import ENROLMENT

MAX_NEW_CODES = 100_000


class IdentityCheck(Protocol):
    """How an issuer tells people apart. `EnrolmentCodes` is one way."""

    def identify(self, request: TicketRequest) -> str:
        """An id that is always the same for one person. Raises IdentityError for a stranger."""


class EnrolmentCodes:
    """One code for each verified person, handed out by whatever process verified them.

    The first wallet to present a code uses it up, and is known afterwards without it. The same
    goes, separately, for one pool member. Only hashes are stored, at `path`: a file or a URL.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self._db = Database(path, ENROLMENT)

    def create(self, count: int = 1) -> list[str]:
        """Make new codes. They cannot be shown again."""
        if not 1 <= count <= MAX_NEW_CODES:
            raise InputError(f"Create from 1 to {MAX_NEW_CODES:,} codes at a time.")
        codes = [base64.b32encode(secrets.token_bytes(20)).decode() for _ in range(count)]
        with self._db.transaction():
            for code in codes:
                self._db.execute("INSERT INTO codes VALUES (?)", _hash_code(code))
        return codes

    def identify(self, request: TicketRequest) -> str:
        """The person behind a request. Raises IdentityError for an unknown or used code."""
        holder, kind = hashlib.sha256(request.holder_token).digest(), int(request.kind)
        with self._db.transaction():
            known = "SELECT code FROM enrolments WHERE holder = ? AND kind = ?"
            # An enrolled holder stays the same person, and a second code is not used up.
            if rows := self._db.execute(known, holder, kind):
                return str(rows[0][0].hex())
            code = _hash_code(request.credential)
            if not self._db.execute("SELECT 1 FROM codes WHERE code = ?", code):
                raise IdentityError("The enrolment code is missing or unknown. Ask the issuer.")
            if self._db.execute("SELECT 1 FROM enrolments WHERE code = ? AND kind = ?", code, kind):
                raise IdentityError(
                    "The enrolment code has been used by another wallet. Restore that wallet "
                    "from its mnemonic, or ask the issuer."
                )
            self._db.execute("INSERT INTO enrolments VALUES (?, ?, ?)", code, kind, holder)
            return code.hex()

    def close(self) -> None:
        """Close its database."""
        self._db.close()


def _hash_code(code: str) -> bytes:
    typed = "".join(code.split()).replace("-", "").upper()
    return hashlib.sha256(typed.encode(errors="replace")).digest()
