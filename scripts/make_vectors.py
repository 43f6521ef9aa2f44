"""Write vectors/*.json from the seeded cases that the tests of the proofs use."""

import importlib
import json
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    documents = importlib.import_module("support.proofs.vectors").documents()
    folder = ROOT / "vectors"
    folder.mkdir(exist_ok=True)
    for name, document in documents.items():
        (folder / name).write_text(json.dumps(document, indent=1) + "\n", "utf-8")
    invalid = sum(len(document.get("invalid", ())) for document in documents.values())
    print(f"Wrote {len(documents)} files with {invalid} corruptions to {folder}.")


if __name__ == "__main__":
    main()
