"""Four panels that set our figures beside the paper's."""

from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from bench.common import Tables

# From the THEMIS paper, measured on its authors' hardware.
_PAPER_SIZES = [64, 128, 256]
_PAPER_ENCRYPT_MS = [27, 54, 105]


def plot(tables: Tables, path: Path) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    (gas, claim), (users, settle) = figure.subplots(2, 2)

    for lane in ("direct", "folded"):
        rows = [r for r in tables["Gas of a claim"] if (r["lane"], r["policy"]) == (lane, "sealed")]
        millions = [r["each in a full batch"] / 1e6 for r in rows]
        gas.plot([r["slots"] for r in rows], millions, "o-", label=lane)
    gas.plot([64, 256], [1.39, 5.14], "ks--", label="the authors' contract, no proofs")
    gas.set(title="Gas of a sealed claim in a full batch", xlabel="slots", ylabel="million gas")

    rows = tables["A claim"]
    for key, label in (
        ("prove ms", "encrypt and prove"),
        ("prove with summary ms", "the same, with a summary"),
        ("evaluate ms", "verify and evaluate"),
    ):
        claim.plot([r["slots"] for r in rows], [r[key] for r in rows], "o-", label=label)
    claim.plot(_PAPER_SIZES, _PAPER_ENCRYPT_MS, "ks--", label="paper, encryption alone")
    claim.set(title="Time of a claim", xlabel="slots", ylabel="ms")

    rows = tables["Concurrent users, from first request to last block"]
    for lane, slots in dict.fromkeys((row["lane"], row["slots"]) for row in rows):
        own = [row for row in rows if (row["lane"], row["slots"]) == (lane, slots)]
        crowds = sorted({row["users"] for row in own})
        times = [median(r["seconds"] for r in own if r["users"] == crowd) for crowd in crowds]
        users.plot(crowds, times, "o-", label=f"{lane}, {slots} slots")
    users.plot([100], [5.04], "ks", label="paper, 256 ads, four validators")
    users.set(title="Concurrent users", xlabel="users", ylabel="seconds")

    rows = tables["Closing a campaign"]
    for key in ("settle and release s", "tally from logs s"):
        settle.plot([r["payments"] for r in rows], [r[key] for r in rows], "o-", label=key[:-2])
    settle.set(title="Closing (paper: 43.7 s for 800)", xlabel="payments", ylabel="seconds")

    for axes in (gas, claim, users, settle):
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)
