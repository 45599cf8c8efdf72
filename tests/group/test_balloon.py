import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bidsapp import report
from bidsapp.simulate.balloon import simulate_balloon
from tests.participant.datasets import BLOCK, T_R, one, sidecar, table
from tests.report.pages import section

KEYS = ["kind", "source", "target", "condition"]


def read(path):
    return table(path).fillna(dict.fromkeys(KEYS, "")).set_index(KEYS)


def test_parameters_are_tested_across_subjects_where_zero_is_a_null(empty, tmp_path, capsys):
    for subject, strength in enumerate((0.5, 0.6, 0.7), start=1):
        simulated = simulate_balloon(
            [[-1, 0], [strength, -1]],
            t_r=T_R,
            n_volumes=3 * BLOCK,
            events={"go": [[BLOCK * T_R, BLOCK * T_R]]},
            inputs={"go": [0.2, 0]},
            observation_noise=0.001,
            seed=subject,
        )
        empty.add_series(f"sub-0{subject}_task-t", simulated.bold, names="AB")
    model = {
        "connections": [{"source": "A", "target": "B"}],
        "inputs": [{"condition": "go", "target": "A"}],
        "time_scale": 1.0,
        "neuronal_noise": 0.001,
        "observation_noise": 0.001,
        "units": "fraction",
    }
    (tmp_path / "model.json").write_text(json.dumps(model))
    options = ("--balloon-model", tmp_path / "model.json", "--high-pass", "0")
    empty.participant("--analyses", "balloon", *options)
    for subject in empty.out.glob("sub-*/"):
        path = one(subject, "*parameters.json")
        path.write_text(json.dumps(sidecar(path) | {"Converged": subject.name != "sub-02"}))
    assert empty.group() == 0
    assert "did not converge in 1 of the pooled runs" in capsys.readouterr().err

    found = read(empty.file("*balloon_parameters.tsv"))
    paths = sorted(empty.out.glob("sub-*/func/*parameters.tsv"))
    estimates = pd.concat([read(path).estimate for path in paths], axis=1).loc[found.index]
    assert found.effect.tolist() == pytest.approx(estimates.mean(axis=1).tolist())
    tested = found.dropna(subset="p")
    assert tested.index.tolist() == [("connection", "A", "B", ""), ("input", "", "A", "go")]
    expected = stats.ttest_1samp(estimates.loc[tested.index], 0, axis=1).pvalue
    assert tested.p.tolist() == pytest.approx(expected)
    assert tested.n_estimated.tolist() == [3, 3]
    assert found.n_estimated["time_scale", "", "", ""] == 0
    matrix = table(empty.file("*balloon_desc-static_relmat.tsv"), index_col=0)
    assert (matrix.loc["B", "A"], matrix.loc["A", "B"]) == pytest.approx((0.6, 0), abs=0.15)
    assert np.isfinite(table(empty.file("*quality.tsv")).explained_variance).all()

    posterior = read(empty.file("*balloon_posterior.tsv")).loc["connection", "A", "B", ""]
    assert abs(posterior.effect - 0.6) < 2 * posterior.se < 0.4
    assert (posterior.probability > 0.95, posterior.n) == (True, 3)
    assert report.write_group_report(empty.out) == []
    assert "very probably differ" in section(empty.out / "group.html", "findings")
