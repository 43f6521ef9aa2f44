"""Write gas-snapshot.json or, with --check, fail if any step has become dearer."""

import argparse
import json
import sys
from pathlib import Path

from bench.gas import measure_gas

SNAPSHOT = Path(__file__).resolve().parent.parent / "gas-snapshot.json"
# A thousandth and a little: what is left of the randomness, such as the parity of a point.
TOLERANCE, SLACK = 1.001, 500


def measure() -> dict[str, int]:
    tables = measure_gas([64, 256])
    gas = {row["step"]: row["gas"] for row in tables["Gas of other steps"]}
    for row in tables["Gas of a claim"]:
        for key in ("alone", "each in a full batch"):
            gas[f"{row['lane']} {row['policy']} claim, {row['slots']} slots, {key}"] = row[key]
    return gas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="compare, and write nothing")
    check, now = parser.parse_args().check, measure()
    if not check:
        SNAPSHOT.write_text(json.dumps(now, indent=2) + "\n", "utf-8")
        return
    kept = json.loads(SNAPSHOT.read_bytes())
    for step, gas in now.items():
        print(f"{step:<50}{gas:>12,}{gas - kept.get(step, 0):>+10,}")
    if dearer := [step for step, gas in now.items() if gas > kept.get(step, 0) * TOLERANCE + SLACK]:
        sys.exit(f"Dearer than the snapshot: {'; '.join(dearer)}. If intended, run `make gas`.")


if __name__ == "__main__":
    main()
