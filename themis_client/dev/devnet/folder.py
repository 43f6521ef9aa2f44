"""The files of a devnet."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from themis_client.common.documents import decode_document, encode_document, read_document
from themis_client.common.saving import save
from themis_client.errors import InputError

_MARK, _VERSION = "devnet.json", 1
_FOLDERS = ("keys", "proposals", "reports", "devnet-data")
_NAMES = (_MARK, "deployment.json", "env.sh", "codes.txt", *_FOLDERS)


@dataclass(frozen=True, repr=False)
class Control:
    """How to reach a running devnet.

    Only one who can read its folder knows the `token`.
    """

    url: str
    token: str


class DevnetFiles:
    """The paths of the files in a devnet's folder."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._mark, self.deployment, self.environment, self.codes, *folders = (
            self.path / name for name in _NAMES
        )
        self.keys, self.proposals, self.reports, data = folders
        self.database = data / "facilitator.db"

    def prepare(self) -> Path | None:
        """An earlier devnet's files are moved to the folder that is returned."""
        present = [self.path / name for name in _NAMES if (self.path / name).exists()]
        if present and self._mark not in present:
            raise InputError(f"{present[0]} exists and is no devnet's. Pass another --dir.")
        earlier = None
        try:
            if present:
                self.control()
                places = (self.path / f"earlier-{number}" for number in count(1))
                (earlier := next(place for place in places if not place.exists())).mkdir()
                for path in present:
                    path.rename(earlier / path.name)
            for folder in _FOLDERS:
                (self.path / folder).mkdir(parents=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Pass another --dir."
            ) from None
        self.announce(None)
        return earlier

    def announce(self, control: Control | None) -> None:
        save(self._mark, encode_document("devnet", _VERSION, control=control and vars(control)))

    def control(self) -> Control | None:
        """None unless a devnet is running here, or was killed."""
        if not self._mark.exists():
            return None
        with decode_document(read_document(self._mark), "devnet", _VERSION) as document:
            return Control(**document["control"]) if document["control"] else None

    def write_key(self, name: str, key: bytes) -> Path:
        save(path := self.keys / f"{name}.key", f"0x{key.hex()}\n".encode())
        return path

    def write_environment(self, variables: Mapping[str, object]) -> None:
        lines = [f"export {name}={shlex.quote(str(value))}\n" for name, value in variables.items()]
        save(self.environment, "".join(lines).encode(errors="surrogateescape"))
