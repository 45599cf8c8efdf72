"""Covariates that are no measurements, and counts of who was really tested."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bidsapp.core.errors import DataError
from bidsapp.core.settings import Settings
from bidsapp.group.covariates import load_covariates
from tests.group.made import edge_table, store
from tests.participant.datasets import one, sidecar, table

AGE = [23, 41, 35, 29, 52, 47, 31, 38, 26, 60]


def covariate(folder, cells, name="age", subjects=None):
    subjects = subjects or range(len(cells))
    people = pd.DataFrame({"participant_id": [f"sub-{n}" for n in subjects], name: cells})
    people.to_csv(folder / "participants.tsv", sep="\t", index=False, na_rep="n/a")
    covariates = load_covariates(Settings(folder, folder, level="group", covariates=(name,)))
    values, _ = covariates.of([str(n) for n in dict.fromkeys(subjects)])
    return values[name], " ".join(covariates.warnings)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("89+", 89), (">89", 89), (-9999, np.nan), (999, np.nan), ("-99.0", np.nan)],
)
def test_a_cap_is_its_value_and_a_code_is_missing(tmp_path, cell, value):
    values, said = covariate(tmp_path, [*AGE, cell])
    assert_array_equal(values, [*AGE, value])
    assert str(cell) in said


@pytest.mark.parametrize(("name", "cell"), [("age", 0), ("age", 140), ("iq", -1), ("iq", 2350)])
def test_an_absurd_value_is_named_with_its_line(tmp_path, name, cell):
    assert f"{cell} (line 12) is unlike all other" in covariate(tmp_path, [*AGE, cell], name)[1]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("age", [*AGE, 99, 88]),
        ("age", [age - 38.2 for age in AGE]),
        ("handedness", [100, 90, -100, 80, 100, -99, 40, 100]),
        ("laterality", [0.3, -1, 0.8, 0.5, 1, 0.1]),
        ("score", [0, 0, 1, 0, 2, 5, 14, 3, 0, 30]),
    ],
)
def test_ordinary_values_draw_no_warning(tmp_path, name, cells):
    values, said = covariate(tmp_path, cells, name)
    assert_array_equal(values, cells)
    assert said == ""


def test_a_code_among_categories_is_missing(tmp_path):
    values, _ = covariate(tmp_path, ["F", "M", "-9999", "F", "unknown", "M"], "sex")
    assert values == ["F", "M", None, "F", None, "M"]


def test_a_row_for_each_session_must_agree_on_the_covariate(tmp_path):
    subjects = [1, 1, 2, 2, 3]
    assert covariate(tmp_path, ["F", "F", None, "M", "F"], "sex", subjects)[0] == ["F", "M", "F"]
    with pytest.raises(DataError, match=r"line 3: age '31' differs from line 2"):
        covariate(tmp_path, [30, 31, 40, 40, 50], "age", subjects)


def test_a_subject_whose_contrast_is_n_a_is_named_and_not_counted(empty, capsys):
    effects = np.random.default_rng(0).standard_normal((5, 4, 4))
    effects[1] = np.nan
    ending = "atlas-a_meas-tvpartial_contrast-task_edgestats.tsv"
    for subject, effect in enumerate(effects):
        store(empty, f"sub-{subject}_task-t", {ending: edge_table(effect=effect + effect.T)})
    assert empty.group("--permutations", "0") == 0
    path = empty.file(f"*{ending}")
    assert set(table(path)["n"]) == {4}
    assert (sidecar(path)["NumberOfSubjects"], sidecar(path)["NumberOfRuns"]) == (4, 4)
    assert "their reports say why: sub-1_task-t." in capsys.readouterr().err


def test_a_subject_without_a_z_map_is_named_and_not_counted(images, capsys):
    one(images.out / "sub-02", "*Asym_stat-z_statmap.nii.gz").unlink()
    assert images.group("--permutations", "0") == 0
    assert sidecar(images.file("*Asym_stat-t_statmap.nii.gz"))["NumberOfSubjects"] == 7
    assert images.image("*Asym_stat-n_statmap.nii.gz").max() == 7
    assert "missing or damaged: sub-02" in capsys.readouterr().err
