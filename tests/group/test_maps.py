import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from tests.group.studies import BLOB, SHAPE
from tests.inputs.scans import AFFINE
from tests.participant.datasets import sidecar

ACTIVITY = ("--analyses", "activity")


def test_means_and_counts_are_over_those_who_have_the_voxel(images):
    assert images.group() == 0
    snr, active = images.maps("stat-snr_statmap"), images.maps("desc-active_mask")
    n = np.isfinite(snr).sum(axis=0)
    inside = n >= 4
    assert (n[0, 0, 0], n[5, 5, -1], inside.sum()) == (3, 7, inside.size - 1)
    expected = {
        "desc-analysis_mask": 1.0,
        "stat-n_statmap": n,
        "stat-snr_statmap": np.nanmean(snr, axis=0),
        "stat-count_statmap": np.nansum(active, axis=0),
        "stat-fraction_statmap": np.nanmean(active, axis=0),
    }
    for name, values in expected.items():
        assert images.image(f"*{name}.nii.gz") == pytest.approx(values * inside, rel=1e-5), name
    assert nib.load(images.file("*stat-n_statmap.nii.gz")).affine == pytest.approx(AFFINE)


def test_activity_is_tested_against_a_bound_and_amplitude_against_zero(images):
    assert images.group() == 0
    inside, truth = images.image("*analysis_mask.nii.gz") > 0, np.zeros(SHAPE, bool)
    truth[BLOB] = True
    for start, source, null, side in (
        ("*Asym_", "stat-z_statmap", 1, "greater"),
        ("*Asym_contrast-task_", "contrast-task_stat-amplitude_statmap", 0, "two-sided"),
        ("*response*task_", "meas-response_contrast-task_stat-effect_statmap", 0, "two-sided"),
    ):
        values = images.maps(source)[:, inside]
        test = stats.ttest_1samp(values, null, nan_policy="omit", alternative=side)
        t, logp, logq, logpfwe = (
            images.image(f"{start}stat-{name}_statmap.nii.gz")
            for name in ("t", "logp", "logq", "logpfwe")
        )
        assert t[inside] == pytest.approx(test.statistic, rel=1e-4)
        assert 10 ** -logp[inside] == pytest.approx(test.pvalue, rel=1e-3)
        assert 10 ** -logq[inside] == pytest.approx(
            stats.false_discovery_control(test.pvalue), rel=1e-3
        )
        assert (logpfwe[truth] > 1.3).all()
        assert (logpfwe[~truth] > 1.3).sum() <= 1
    assert ((images.image("*desc-active_mask.nii.gz") > 0) == truth).all()
    assert sidecar(images.file("*desc-active_mask.nii.gz"))["ActiveVoxels"] == truth.sum()


def test_maps_of_a_group_difference(images):
    images.describe({"group": list("aaaabbbb")})
    assert images.group("--covariates", "group", "--permutations", "100") == 0
    z, inside = images.maps("stat-z_statmap"), images.image("*analysis_mask.nii.gz") > 0
    test = stats.ttest_ind(z[4:, inside], z[:4, inside], equal_var=False, nan_policy="omit")
    t = images.image("*Asym_stat-t_desc-group_statmap.nii.gz")
    assert t[inside] == pytest.approx(test.statistic, rel=1e-4, abs=1e-5)
    adjusted = images.image("*Asym_stat-effect_desc-adjusted_statmap.nii.gz")
    assert adjusted[BLOB] == pytest.approx(z.mean(axis=0)[BLOB], rel=1e-5)


def test_one_subject_has_maps_but_no_tests(images):
    assert images.group("--participant-label", "02") == 0
    assert (images.image("*desc-active_mask.nii.gz") == images.maps("desc-active_mask")[1]).all()
    assert "not a test" in sidecar(images.file("*desc-active_mask.nii.gz"))["Rule"]
    assert not images.has("*stat-t_*")


def test_surfaces_give_surfaces_and_other_vertices_are_refused(empty, capsys):
    for subject in (1, 2, 3):
        empty.add_surface(subject)
    assert empty.participant(*ACTIVITY).group() == 0
    snr = empty.maps("stat-snr_statmap", ".dscalar.nii")
    assert empty.image("*stat-snr_statmap.dscalar.nii") == pytest.approx(snr.mean(axis=0), rel=1e-5)
    assert (empty.image("*stat-count_statmap.dscalar.nii")[0, :10] == 3).all()
    assert len(nib.load(empty.file("*91k_stat-t_statmap.dscalar.nii")).header.get_axis(1)) == 300

    empty.add_surface(4, vertices=range(100, 400))
    assert empty.participant(*ACTIVITY).group() == 65
    assert "different grids" in capsys.readouterr().err


def test_another_grid_in_the_same_space_is_refused(images, capsys):
    images.add_image(9, affine=AFFINE + np.eye(4, k=3))
    assert images.participant(*ACTIVITY).group() == 65
    assert "sub-09_task-t_space-MNI152NLin6Asym lie on different grids" in capsys.readouterr().err
    assert not images.has("*statmap*")


def test_another_space_gets_results_of_its_own(images, capsys):
    images.add_image(9, space="_space-MNI152NLin2009cAsym")
    assert images.participant(*ACTIVITY, "--participant-label", "09").group() == 0
    assert "separate group results" in capsys.readouterr().err
    assert images.image("*6Asym_stat-n_statmap.nii.gz").max() == 8
    assert images.image("*cAsym_stat-n_statmap.nii.gz").max() == 1


@pytest.mark.parametrize(
    ("space", "second", "message"),
    [
        ("_space-T1w", {}, "not in register between subjects"),
        ("", {"affine": AFFINE + np.eye(4, k=3)}, "different grids"),
        ("", {"lost": np.s_[-2:]}, "do not coincide"),
    ],
)
def test_native_maps_are_never_matched(empty, capsys, space, second, message):
    empty.add_image(1, space=space)
    empty.add_image(2, space=space, **second)
    assert empty.participant(*ACTIVITY).group() == 0
    assert message in capsys.readouterr().err
    assert not empty.has("*.nii.gz")


def test_coinciding_maps_without_a_space_are_pooled_with_a_warning_but_never_their_clusters(empty):
    for subject in (1, 2):
        empty.add_image(subject, space="")
    assert empty.participant("--atlas", "activity").group() == 0
    assert any(empty.out.glob("sub-*/func/*atlas-activity*relmat.tsv"))
    assert not empty.has("*atlas-*")
    assert "found in each run anew" in str(sidecar(empty.file("*quality.tsv"))["Warnings"])
    assert "in register" in str(sidecar(empty.file("*stat-snr_statmap.nii.gz"))["Warnings"])
