"""All that is pinned of the code that is running: `python -m pinning.snapshot FOLDER COMMIT`."""

import json
import sys
import tempfile
from collections.abc import Iterable
from contextlib import chdir
from pathlib import Path

import themis_client
from pinning.artifacts import digest
from pinning.command_surface import describe_commands, describe_variables
from pinning.dumps import save_dump
from pinning.node import running_node
from pinning.parties import CHAIN, working_copy
from pinning.payments_state import save_payments
from pinning.programme_state import save_programme
from pinning.promised import promised_paths
from pinning.python_surface import describe_python
from pinning.state import save_state
from pinning.surface import Surface
from pinning.tour import PaymentsTour, PhasesTour, ProgrammeTour
from themis_client.chain import artifact
from themis_client.contracts.generations import GENERATIONS
from throwaway_postgres import throwaway_postgres

# Each saved state by its folder's name. Release 1 has only the first.
_STATES = {
    "state": (save_state, PhasesTour),
    "programme": (save_programme, ProgrammeTour),
    "payments": (save_payments, PaymentsTour),
}


def current_surface(paths: Iterable[str], release: Path) -> Surface:
    """The commands run on the states that are saved in the `release` folder."""
    surface = Surface()
    describe_python(surface, paths)
    describe_commands(surface)
    describe_variables(surface)
    for name, (_, tour) in _STATES.items():
        if (state := release / name).exists():
            with (
                tempfile.TemporaryDirectory() as scratch,
                running_node(state / CHAIN) as (url, chain),
                working_copy(state, Path(scratch, name), url, chain) as parties,
                chdir(parties.folder),
            ):
                tour(surface, parties).take()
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
    with throwaway_postgres() as server:
        for name, (save, _) in _STATES.items():
            save(folder / name)
            for file in (folder / name).glob("*.db"):
                save_dump(file, server)
    surface = current_surface(promised_paths(checkout), folder)
    if missing := untoured_commands(surface):
        sys.exit(f"Add to scripts/pinning/tour.py: {', '.join(missing)}.")
    surface.save(folder / "surface.json")
    release = {
        "commit": commit,
        "generation": GENERATIONS[-1],
        "artifacts": {n: digest(artifact.load_artifact(n)) for n in artifact.shipped_names()},
    }
    (folder / "release.json").write_text(json.dumps(release, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
