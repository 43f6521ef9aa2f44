"""Reproduce the THEMIS paper's measurements for this system. Compare figures within one run."""

import argparse
import json
import multiprocessing
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bench.backend import measure_idle, measure_run
from bench.client import measure_client
from bench.closing import measure_settlement, measure_tally
from bench.common import Tables, median_ms
from bench.databases import measure_databases
from bench.gas import measure_gas
from bench.load import measure_chains, measure_scale, measure_service
from bench.race import measure_race
from themis_client.cli.shared.tables import print_table

_CROWDS = [
    ("direct", 64, [10, 30, 100]),
    ("direct", 256, [10, 30, 100]),
    ("folded", 64, [10, 100, 400]),
    # Several times, since one crowd's time depends on the moment.
    ("folded", 256, [10, 100, *[400] * 7]),
]


def measure_start(repeats: int) -> Tables:
    def start(*command: str | Path) -> float:
        return median_ms(lambda: subprocess.run(command, check=True, capture_output=True), repeats)[
            0
        ]

    themis = Path(sys.executable).with_name("themis")
    row = {
        "themis --help ms": start(themis, "--help"),
        "bare Python ms": start(sys.executable, "-c", ""),
    }
    return {"Starting": [row]}


def sections(quick: bool) -> dict[str, Callable[[], Tables]]:
    sizes = [64, 256] if quick else [64, 128, 256, 512]
    repeats = 3 if quick else 21
    return {
        "gas": lambda: measure_gas(sizes),
        "client": lambda: measure_client(sizes, repeats),
        "race": lambda: measure_race(repeats),
        "service": lambda: measure_service(
            [(lane, 256, [10]) for lane in ("direct", "folded")] if quick else _CROWDS
        ),
        "scale": lambda: measure_scale([40] if quick else [1_000, 10_000]),
        "idle": lambda: measure_idle(20 if quick else 1_000),
        "run": lambda: measure_run(10 if quick else 1_000),
        "settlement": lambda: measure_settlement([20] if quick else [80, 200, 400, 800]),
        "chains": lambda: measure_chains(3 if quick else 30),
        "tally": lambda: measure_tally([100, 1_000] if quick else [1_000, 10_000]),
        "databases": lambda: measure_databases(*((100, 20) if quick else (1_000, 100))),
        "start": lambda: measure_start(repeats),
    }


def measure(section: str, quick: bool) -> Tables:
    return sections(quick)[section]()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer sizes and repeats")
    parser.add_argument("--json", action="store_true", help="print only JSON")
    parser.add_argument("--only", nargs="+", choices=list(sections(True)), help="these sections")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the figures")
    options = parser.parse_args()
    if options.plot and options.only:
        parser.error("--plot needs every section: drop --only")

    machine = {
        "system": platform.platform(terse=True),
        "cores": os.cpu_count(),
        "Python": platform.python_version(),
    }
    tables: Tables = {"Machine": [machine]}
    for name in sections(options.quick):
        if name in (options.only or [name]):
            print(f"measuring: {name}", file=sys.stderr)
            # In a process of its own, or its memory would depend on the sections before it.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                tables |= process.submit(measure, name, options.quick).result()
    if options.json:
        print(json.dumps(tables, indent=2))
    else:
        for title, rows in tables.items():
            cells = [[f"{v:,}" if isinstance(v, int) else v for v in row.values()] for row in rows]
            print_table(title, list(rows[0]), cells, right=list(rows[0])[1:])
    if options.plot:
        from bench.plots import plot

        plot(tables, options.plot)


if __name__ == "__main__":
    main()
