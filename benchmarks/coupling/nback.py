"""What each measure finds in the 28 subjects of `nback`, all loads against the baseline.

BOLDYN_TEST_DATA=… python -m benchmarks.coupling.nback [OUTPUT_DIR]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import data_folder, print_table
from bidsapp import cli
from bidsapp.core.arrays import Floats

CONTRASTS = ("load=oneback,twoback,threeback", "hard=threeback:oneback")
MEASURES = ("coupling", "tvpartial", "tvvar")


def correlate_halves(effects: Floats) -> tuple[float, float]:
    """Return the agreement of odd with even subjects, and its mean over 500 random halves."""
    rng, half = np.random.default_rng(0), len(effects) // 2
    splits = [(effects[::2], effects[1::2])]
    splits += [np.split(rng.permutation(effects), [half]) for _ in range(500)]
    found = [np.corrcoef(a.mean(axis=0), b.mean(axis=0))[0, 1] for a, b in splits]
    return found[0], float(np.mean(found[1:]))


def read_edges(path: Path) -> pd.DataFrame:
    """Return an edge table, with each undirected pair once."""
    table = pd.read_csv(path, sep="\t")
    return table if "tvvar" in path.name else table[table.source < table.target]


def main(out: Path) -> None:
    """Run both levels, and print the table."""
    common = [str(data_folder() / "nback"), str(out)]
    options = [word for contrast in CONTRASTS for word in ("--contrast", contrast)]
    for level in (["participant", *options, "--estimator", "kalman"], ["group"]):
        if cli.main([*common, *level, "--no-report"]):
            raise SystemExit(1)
    rows = []
    for contrast in (text.partition("=")[0] for text in CONTRASTS):
        for measure in MEASURES:
            pattern = f"*meas-{measure}_contrast-{contrast}_edgestats.tsv"
            group = read_edges(next(out.glob(f"group/{pattern}")))
            effects = [read_edges(path).effect for path in sorted(out.glob(f"sub-*/*/{pattern}"))]
            counts = [int((group[column] < 0.05).sum()) for column in ("p_fwe", "q")]
            rows.append([contrast, measure, *counts, *correlate_halves(np.array(effects))])
    header = ["Contrast", "Measure", "p_fwe < 0.05", "q < 0.05", "Odd, even", "Random halves"]
    print_table("nback", header, rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1] if sys.argv[1:] else folder))
