"""The `boldyn-demo` command: simulate a dataset, analyse it, and show the result by the truth."""

import argparse
import shlex
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

from bidsapp import cli
from bidsapp.cli import console
from bidsapp.core.errors import BoldynError, OutputError

if TYPE_CHECKING:
    from bidsapp.derivatives.store import StoredRun
    from bidsapp.simulate.dataset import Truth

_ALPHA = 0.05


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    parser = argparse.ArgumentParser(prog="boldyn-demo", description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("demo"), help="gets bids/ and out/ (demo)"
    )
    parser.add_argument("--dataset-only", action="store_true", help="stop after writing bids/")
    parser.add_argument(
        "--subjects", type=int, default=10, choices=range(2, 100), metavar="N", help="2 to 99 (10)"
    )
    parser.add_argument("--nprocs", default="1", metavar="N", help="runs to analyse at once (1)")
    arguments = parser.parse_args(argv)
    console.start_logging(0)
    try:
        return _run(arguments.folder, arguments.subjects, arguments.nprocs, arguments.dataset_only)
    except BoldynError as error:
        console.logger.error("%s", error)
        return error.exit_code


def _run(folder: Path, n_subjects: int, nprocs: str, dataset_only: bool) -> int:
    from bidsapp.derivatives.store import stored_groups
    from bidsapp.simulate import dataset

    bids, out = folder / "bids", folder / "out"
    readme = bids / "README"
    is_demo = readme.is_file() and readme.read_bytes().startswith(dataset.NAME.encode())
    if any(bids.glob("*")) and not is_demo:
        raise OutputError(f"{bids} holds files that are not the demo's. Name another folder.")
    if len(list(bids.glob("sub-*"))) > n_subjects:
        raise OutputError(
            f"{bids} holds a demo of more subjects. Remove it or name another folder."
        )
    print(f"Simulating {n_subjects} subjects in {bids}", flush=True)
    truth = dataset.write_dataset(bids, n_subjects=n_subjects)

    options = ["--atlas", str(bids / dataset.ATLAS), "--nprocs", nprocs]
    for level in (["participant", *options], ["group"]):
        command = [str(bids), str(out), *level]
        print(f"\nboldyn {shlex.join(command)}", flush=True)
        if not dataset_only and (code := cli.main(command)):
            return code
    if not dataset_only:
        group = next(run for run in stored_groups(out) if run.get("edgestats"))
        _show_activity(group, bids / dataset.ATLAS)
        _show_edges(group, truth)
        print(f"\nReports: {out / 'group.html'} and {out / 'sub-01.html'}")
    return 0


def _show_activity(group: "StoredRun", atlas: Path) -> None:
    from bidsapp.inputs.images.loading import open_image
    from bidsapp.simulate.dataset import ACTIVE, CENTRES

    labels = open_image(atlas).get_fdata()
    active = group.find("mask", meas=None, desc="active")[0].image().get_fdata() > 0
    analysed = group.find("statmap", stat="snr")[0].image().get_fdata() > 0
    print(f"\nWhich regions are active\n{'region':<22}{'truth':>8}{'voxels found active':>22}")
    for number, name in [*enumerate(CENTRES, start=1), (0, "rest of the brain")]:
        share = active[analysed & (labels == number)].mean()
        print(f"{name:<22}{'active' if name in ACTIVE else 'not':>8}{share:>22.1%}")


def _show_edges(group: "StoredRun", truth: "Truth") -> None:
    import numpy as np

    from bidsapp.simulate.dataset import CENTRES

    names = list(CENTRES)
    coupling, partial = (_read_tests(group, measure) for measure in ("coupling", "tvpartial"))
    off, on = np.arctanh(truth.correlation * (1 - np.eye(len(names))))
    direct = np.abs(truth.partial).max(axis=0) > 1e-9
    print(
        "\nWhich pairs the task changes (ON minus OFF, in Fisher's z)\n"
        f"{'':<30}{'coupling':^24}{'partial':>9}\n"
        f"{'pair':<20}{'link':<10}{'truth':>8}{'found':>8}{'p_fwe':>8}{'p_fwe':>9}"
    )
    for edge in sorted(combinations(range(len(names)), 2), key=lambda e: -abs(on[e] - off[e])):
        pair = names[edge[0]], names[edge[1]]
        (effect, p_fwe), (_, p_partial) = coupling[pair], partial[pair]
        link = "direct" if direct[edge] else "indirect" if abs(on[edge]) > 1e-9 else "none"
        verdict = "  changes" + (", and directly" if p_partial < _ALPHA else "")
        print(
            f"{' - '.join(pair):<20}{link:<10}{on[edge] - off[edge]:>8.2f}{effect:>8.2f}"
            f"{p_fwe:>8.3f}{p_partial:>9.3f}{verdict if p_fwe < _ALPHA else ''}"
        )
    print(
        "One connection was strengthened; pairs linked through it follow a little. Noise makes\n"
        "changes read low. Neither test says which region of a pair drives the other."
    )


def _read_tests(group: "StoredRun", measure: str) -> dict[tuple[str, str], tuple[float, float]]:
    """Return the effect and p_fwe of each pair."""
    table = group.find("edgestats", meas=measure, contrast="task", desc=None)[0].table()
    pairs = zip(table.text("source"), table.text("target"), strict=True)
    tests = zip(table.numbers("effect"), table.numbers("p_fwe"), strict=True)
    return dict(zip(pairs, tests, strict=True))
