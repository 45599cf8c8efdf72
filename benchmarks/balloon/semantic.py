"""SPM's tutorial model on the 60 subjects of `semantic`, through both levels of the command.

BOLDYN_TEST_DATA=… python -m benchmarks.balloon.semantic [OUTPUT_DIR]
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import data_folder, print_table, run_python

REGIONS = ("lvF", "ldF", "rvF", "rdF")
LINKS = (("lvF", "ldF"), ("rvF", "rdF"), ("lvF", "rvF"), ("ldF", "rdF"))
MODEL = {
    "connections": [
        {"source": source, "target": target}
        for link in LINKS
        for source, target in (link, link[::-1])
    ],
    "inputs": [{"condition": "Task", "target": region} for region in REGIONS],
    "modulators": [
        {"condition": condition, "source": region, "target": region}
        for condition in ("Pictures", "Words")
        for region in REGIONS
    ],
    "units": "percent",
}


def main(out: Path) -> None:
    """Fit every subject, and list the effects of laterality."""
    out.mkdir(exist_ok=True)
    (out / "model.json").write_text(json.dumps(MODEL))
    command = ["-m", "bidsapp", data_folder() / "semantic", out / "out", "--no-report"]
    options = ["--analyses", "balloon", "--balloon-model", out / "model.json"]
    cost = run_python([*command, "participant", *options], blas_threads=1)
    run_python([*command, "group", "--covariates", "LI"])
    paths = out.glob("out/sub-*/func/*balloon_desc-static_relmat.json")
    fits = [json.loads(path.read_text()) for path in paths]
    converged = f"{sum(fit['Converged'] for fit in fits)}/{len(fits)}"
    print_table("Fits", ["Converged", "CPU s a fit"], [[converged, cost.cpu_seconds / len(fits)]])

    keys = ["kind", "source", "target", "condition"]
    posterior, tests = (
        pd.read_csv(next(out.glob(f"out/group/*desc-LI_{name}.tsv")), sep="\t").fillna("")
        for name in ("posterior", "parameters")
    )
    table = posterior.merge(tests[[*keys, "p"]]).nlargest(6, "probability")
    columns = [*keys, "effect", "se", "probability", "p"]
    print_table("Effects of LI; p is the t test's", columns, table[columns].to_numpy().tolist())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1] if sys.argv[1:] else folder))
