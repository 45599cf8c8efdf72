"""The public regional series, cleaned as the command cleans them by default."""

import json

import numpy as np
import pandas as pd

from benchmarks.common import data_folder
from bidsapp.core.arrays import Floats
from bidsapp.signals import Contrast, Design, Events, build_design
from bidsapp.signals.cleaning import clean, cosine_drifts, nuisance_basis

HIGH_PASS = 0.01
_NETSIM_T_R = 3.0


def cleaned(series: Floats, t_r: float) -> Floats:
    """High-pass and z-score a (volumes, regions) series."""
    kept = np.ones(len(series), bool)
    drifts = cosine_drifts(len(series), t_r=t_r, high_pass=HIGH_PASS)
    return clean(series, nuisance_basis(drifts, kept), kept)


def load_runs(dataset: str) -> list[Floats]:
    """Return every subject's series of `rhyme`, `attention` or `semantic`."""
    folder = data_folder() / dataset
    sidecar = json.loads((folder / f"task-{dataset}_timeseries.json").read_text())
    return [
        cleaned(pd.read_csv(path, sep="\t").to_numpy(), sidecar["RepetitionTime"])
        for path in sorted(folder.glob("sub-*/func/*_timeseries.tsv"))
    ]


def load_netsim(number: int) -> tuple[list[Floats], Floats]:
    """Return each subject's series, and the true weights as (subject, target, source)."""
    folder = data_folder() / "netsim"
    table = pd.read_csv(folder / f"sim{number:02}_timeseries.tsv", sep="\t", index_col="subject")
    edges = pd.read_csv(folder / f"sim{number:02}_truth.tsv", sep="\t").query("source != target")
    subjects, nodes = table.index.unique(), table.columns
    weights = np.zeros((len(subjects), len(nodes), len(nodes)))
    weights[
        subjects.get_indexer(edges.subject),
        nodes.get_indexer(edges.target),
        nodes.get_indexer(edges.source),
    ] = edges.weight
    return [cleaned(table.loc[subject].to_numpy(), _NETSIM_T_R) for subject in subjects], weights


def load_designs(dataset: str) -> list[Design]:
    """Return every event against the baseline, for each run of `load_runs`."""
    folder = data_folder() / dataset
    t_r = json.loads((folder / f"task-{dataset}_timeseries.json").read_text())["RepetitionTime"]
    designs = []
    for path in sorted(folder.glob("sub-*/func/*_timeseries.tsv")):
        table = pd.read_csv(next(path.parent.glob("*_events.tsv")), sep="\t").sort_values("onset")
        events = Events(*table[["onset", "duration"]].to_numpy(float).T, tuple(table.trial_type))
        times = t_r * np.arange(len(pd.read_csv(path, sep="\t")))
        designs.append(build_design(events, Contrast("task"), times, t_r=t_r))
    return designs
