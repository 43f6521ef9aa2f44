"""Writing a file so that a failure never leaves half a file."""

import os
import tempfile
from pathlib import Path

from themis_client.errors import StorageError


def save(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace `path` in one step. Only its owner may read it, since it can hold secrets."""
    try:
        target = Path(path)
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # a pipe or a device must be written to, not replaced
            return
        target = Path(os.path.realpath(target))
        descriptor, draft = tempfile.mkstemp(dir=target.parent, prefix=".themis-")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            Path(draft).replace(target)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"cannot write {os.fspath(path)}: {error.strerror}; "
            "choose a file in a folder that exists and is writable"
        ) from None
