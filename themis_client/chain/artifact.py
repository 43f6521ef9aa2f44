"""Compiled contracts, as scripts/compile.py, Foundry or Hardhat write them."""

import functools
import json
from pathlib import Path

from themis_client.chain.abi import Entry, Json
from themis_client.errors import InputError, UntrustedError

FORMAT_VERSION = 1
_SHIPPED = Path(__file__).parents[1] / "contracts" / "artifacts"

# The errors of every artifact loaded so far: a revert can come from any contract down the stack.
_known_errors: dict[bytes, tuple[Entry, str]] = {}


class Artifact:
    """A contract's interface and code."""

    def __init__(self, document: Json) -> None:
        if document["formatVersion"] != FORMAT_VERSION:
            raise InputError(
                f"This release reads artifacts of format {FORMAT_VERSION}. Compile it again."
            )
        self.name: str = document["name"]
        self.abi: list[Json] = document["abi"]
        self.bytecode = bytes.fromhex(document["bytecode"][2:])
        self.deployed_bytecode = bytes.fromhex(document["deployedBytecode"][2:])
        self.immutable_references: dict[str, list[Json]] = document["immutableReferences"]
        self.errors: dict[bytes, tuple[Entry, str]] = {}
        self._entries: dict[tuple[str, str], list[Entry]] = {}
        notices = document["userdoc"].get("errors", {})
        for entry in map(Entry, self.abi):
            for key in {entry.name, entry.signature}:
                self._entries.setdefault((entry.kind, key), []).append(entry)
            if entry.kind == "error":
                notice = notices.get(entry.signature, [{}])[0].get("notice", "")
                self.errors[entry.selector] = entry, " ".join(notice.split())
                if notice or entry.selector not in _known_errors:
                    _known_errors[entry.selector] = self.errors[entry.selector]
        self._entries.setdefault(("constructor", "constructor"), [Entry({"type": "constructor"})])

    @classmethod
    def from_path(cls, path: str | Path) -> "Artifact":
        try:
            document = json.loads(Path(path).read_bytes())
            return cls(document if "formatVersion" in document else _adopt(document, Path(path)))
        except OSError as error:
            raise InputError(f"Cannot read the artifact {path}: {error.strerror}.") from None
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(f"{path} is not an artifact. Compile the contract again.") from None

    def entry(self, kind: str, name: str, argument_count: int | None = None) -> Entry:
        """Find an entry by name or signature. The argument count tells overloads apart."""
        entries = self._entries.get((kind, name), [])
        if not entries:
            raise InputError(f"{self.name} has no {kind} named {name}.")
        if len(entries) > 1:
            entries = [entry for entry in entries if len(entry.inputs) == argument_count]
        if len(entries) != 1:
            raise InputError(f"{self.name}.{name} is overloaded. Give its full signature.")
        return entries[0]

    def match_code(self, code: bytes) -> dict[str, bytes]:
        """Check that deployed code is this contract, and return its immutables' words by name.

        An immutable that the deployed code never reads is absent. Raises UntrustedError.
        """
        # The code is rebuilt from one copy of each immutable, so copies that differ are caught.
        expected, values = bytearray(self.deployed_bytecode), {}
        if len(code) == len(expected):
            for name, places in self.immutable_references.items():
                spans = [slice(p["start"], p["start"] + p["length"]) for p in places]
                values[name] = bytes(code[spans[0]])
                for span in spans:
                    expected[span] = values[name]
        if code != expected:
            raise UntrustedError(
                f"The code at that address is not a released {self.name}. "
                "Check the address, the chain and the version."
            )
        return values

    def __repr__(self) -> str:
        return f"<Artifact {self.name}>"


def _adopt(document: Json, path: Path) -> Json:
    """One of Foundry, which wraps its code in an object, or of Hardhat."""
    code = {key: document[key] for key in ("bytecode", "deployedBytecode")}
    metadata = document.get("metadata")
    return {
        "formatVersion": FORMAT_VERSION,
        "name": path.stem,
        "abi": document["abi"],
        "userdoc": metadata["output"]["userdoc"] if isinstance(metadata, dict) else {},
        "immutableReferences": {},
        **{
            key: value if isinstance(value, str) else value["object"] for key, value in code.items()
        },
    }


@functools.cache
def _default_folder() -> Path:
    """The package's artifacts come in numbered folders. A bare name means the highest."""
    return max(_SHIPPED.glob("[0-9]*"), key=lambda folder: int(folder.name))


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _default_folder().glob("*.json"))


@functools.cache
def _load_shipped(name: str) -> Artifact:
    if name not in shipped_names():
        raise InputError(f"No contract named {name} ships here. Known: {shipped_names()}.")
    return Artifact.from_path(_default_folder() / f"{name}.json")


def load_artifact(source: str | Path | Artifact) -> Artifact:
    """A shipped artifact by its name, or any other by its Path."""
    if isinstance(source, Artifact):
        return source
    return Artifact.from_path(source) if isinstance(source, Path) else _load_shipped(source)


def find_error(selector: bytes, preferred: Artifact | None) -> tuple[Entry, str] | None:
    """A custom error and its NatSpec notice, from the called contract or any other."""
    if preferred and (found := preferred.errors.get(selector)) and found[1]:
        return found
    for name in shipped_names():
        load_artifact(name)
    return _known_errors.get(selector)
