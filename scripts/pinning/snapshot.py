"""All that is pinned of the code that is running: `python -m pinning.snapshot FOLDER COMMIT`."""

import json
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import themis_client
from pinning.artifacts import digest
from pinning.command_surface import describe_commands, describe_variables
from pinning.node import running_node
from pinning.parties import CHAIN, working_copy
from pinning.promised import promised_paths
from pinning.python_surface import describe_python
from pinning.state import save_state
from pinning.surface import Surface
from pinning.tour import Tour
from themis_client.chain import artifact


def _generation() -> int:
    try:
        from themis_client.contracts.generations import GENERATIONS
    except ModuleNotFoundError:  # Release 1 had only the one.
        return 1
    return GENERATIONS[-1]


def current_surface(paths: Iterable[str], state: Path) -> Surface:
    """`state` is a saved one, for the commands to run on."""
    surface = Surface()
    describe_python(surface, paths)
    describe_commands(surface)
    describe_variables(surface)
    with (
        tempfile.TemporaryDirectory() as scratch,
        running_node(state / CHAIN) as (url, chain),
        working_copy(state, Path(scratch, "state"), url, chain) as parties,
    ):
        Tour(surface, parties, url).take()
    return surface


def untoured_commands(surface: Surface) -> list[str]:
    """Those that take --json, and whose keys the surface lacks."""
    return [
        subject
        for subject, offers in surface.offers.items()
        if subject.startswith("command ")
        and "option --json" in offers
        and not surface.offers.get(subject.replace("command", "json", 1))
    ]


def main(folder: Path, commit: str) -> None:
    checkout = Path(themis_client.__file__).parent.parent
    if not checkout.samefile(Path.cwd()):
        sys.exit(f"The code that is running is that of {checkout}, not the release's.")
    save_state(folder / "state")
    surface = current_surface(promised_paths(checkout), folder / "state")
    if missing := untoured_commands(surface):
        sys.exit(f"Add to scripts/pinning/tour.py: {', '.join(missing)}.")
    surface.save(folder / "surface.json")
    release = {
        "commit": commit,
        # Release 1 had one generation, and no name for it.
        "generation": _generation(),
        "artifacts": {n: digest(artifact.load_artifact(n)) for n in artifact.shipped_names()},
    }
    (folder / "release.json").write_text(json.dumps(release, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
