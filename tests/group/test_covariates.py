import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from tests.group.studies import EDGES
from tests.participant.datasets import sidecar, table

AGE = [23, 41, 35, 29, 52, 47, 31, 38, 26, 60]
GROUP = ["patient"] * 4 + ["control"] * 6


def term(label):
    return f"*tvvar_contrast-task_desc-{label}_edgestats.tsv"


def test_a_slope_is_adjusted_and_leaves_out_those_without_covariates(series, capsys):
    series.describe({"Age": [*AGE[:7], None, AGE[8]], "group": GROUP[:9]})
    path = series.bids / "participants.tsv"
    table(path)[::-1].to_csv(path, sep="\t", index=False, na_rep="n/a")
    assert series.group("--covariates", "age", "group") == 0
    said = capsys.readouterr().err
    assert "no Age: sub-08" in said
    assert "no row in participants.tsv: sub-10" in said

    frame, effects = table(path, index_col=0), series.effects()
    for edge, row in series.edges(term("Age")).iterrows():
        fit = smf.ols("y ~ Age + group", frame.assign(y=effects[edge])).fit()
        expected = fit.params.Age, fit.bse.Age, fit.nobs, fit.pvalues.Age
        assert (row.effect, row.se, row.n, row.p) == pytest.approx(expected)
    assert series.edges().n.max() == 10
    assert sidecar(series.file(term("adjusted")))["NumberOfSubjects"] == 8


def test_a_group_difference_is_welchs_and_says_which_way(series):
    series.describe({"group": GROUP})
    assert series.group("--covariates", "group") == 0
    found = series.edges(term("group"))
    effects = series.effects()[found.index]
    welch = stats.ttest_ind(effects[:4], effects[4:], equal_var=False, nan_policy="omit")
    assert (found.effect / found.se).tolist() == pytest.approx(welch.statistic)
    assert found.p.tolist() == pytest.approx(welch.pvalue)
    facts = sidecar(series.file(term("group")))
    assert facts["Term"]["Description"] == "patient minus control in group"
    assert facts["Test"]["Variance"] == "per group"
    assert "from 4 to 6 subjects" in str(facts["Warnings"])


def test_numbers_are_categories_only_if_levels_are_declared(series, capsys):
    series.describe({"site": [1, 2, 3, 1, 2, 3, 1, 2, 3, 1]})
    assert series.group("--covariates", "site", "--permutations", "50") == 0
    assert sidecar(series.file(term("site")))["Term"]["Kind"] == "slope"
    assert "holds only 1, 2, 3" in capsys.readouterr().err

    levels = {"site": {"Levels": {"1": "North", "2": "South", "3": "East"}}}
    (series.bids / "participants.json").write_text(json.dumps(levels))
    assert series.group("--covariates", "site", "--permutations", "50") == 0
    assert sidecar(series.file(term("site")))["Term"]["Kind"] == "omnibus"
    effects = series.effects()["A", "B"].to_numpy()
    found = series.edges(term("site3vs1")).effect["A", "B"]
    assert found == pytest.approx(effects[2::3].mean() - effects[::3].mean())


def test_bands_are_categories_and_na_is_missing(series, capsys):
    series.describe({"band": ["20-29", "30-39"] * 4 + ["NA", "20-29"]})
    assert series.group("--covariates", "band") == 0
    assert series.edges(term("band")).n.max() == 9
    assert "NA is taken as missing" in capsys.readouterr().err


def test_a_table_saved_by_a_european_spreadsheet_gives_the_same_result(series):
    series.describe({"age": np.array(AGE) + 0.5})
    assert series.group("--covariates", "age", "--permutations", "50") == 0
    before, path = series.edges(term("age")), series.bids / "participants.tsv"
    text = path.read_text().replace("\t", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-8-sig"))
    assert series.group("--covariates", "age", "--permutations", "50") == 0
    assert series.edges(term("age")).equals(before)


@pytest.mark.parametrize(
    ("columns", "code", "message"),
    [
        (None, 66, "has none"),
        ({"y": AGE}, 64, "has no column x. Its columns are participant_id, y"),
        ({"x": [f"{age}y" for age in AGE]}, 65, "line 2: x '23y' is not a number"),
        ({"x": [*GROUP[:9], "Control"]}, 65, "line 11: x 'Control' is spelled 'control'"),
        ({"x": [None] * 10}, 65, "the column x is empty"),
    ],
)
def test_a_faulty_table_is_refused_before_anything_is_written(
    series, capsys, columns, code, message
):
    if columns:
        series.describe(columns)
    assert series.group("--covariates", "x") == code
    assert message in capsys.readouterr().err
    assert not series.has("*")


def test_a_model_that_cannot_be_fitted_still_leaves_the_one_sample_test(series, capsys):
    series.describe({"years": AGE, "months": np.array(AGE) * 12})
    assert series.group("--covariates", "years", "months") == 65
    assert "follows from the others" in capsys.readouterr().err
    assert series.has(EDGES)
    assert not series.has(term("*"))
