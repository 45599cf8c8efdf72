import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiLabelsMasker
from nilearn.signal import clean
from scipy.stats import mannwhitneyu

from tests.participant.datasets import boldyn, one, sidecar, table
from tests.participant.validity import check_derivatives


def test_haxby_through_both_levels(real_data, out):
    bids, atlas = real_data / "haxby", real_data / "atlases" / "atlas-ventral_dseg.nii.gz"
    assert boldyn(bids, out, "participant", "--atlas", atlas, "--no-report") == 0
    assert boldyn(bids, out, "group", "--no-report") == 0
    check_derivatives(out)

    snr = nib.load(one(out, "*run-01_stat-snr_statmap.nii.gz")).get_fdata()
    task = nib.load(real_data / "reference" / "haxby_task_r2.nii.gz").get_fdata() > 0.25
    active, others = snr[task], snr[~task & (snr > 0)]
    assert mannwhitneyu(active, others).statistic / (active.size * others.size) > 0.9

    masker = NiftiLabelsMasker(atlas, standardize=None)
    means = masker.fit_transform(one(bids, "*run-01_bold.nii.gz")).astype(float)

    expected = clean(means, t_r=2.5, high_pass=0.01, filter="cosine", detrend=False)
    series = table(one(out, "*run-01_atlas-ventral_stat-mean_timeseries.tsv"))
    assert series.columns[0] == "RightVentral"
    np.testing.assert_allclose(series, expected, atol=1e-3)

    edges = one(out / "group", "*tvvar_contrast-task_edgestats.tsv")
    assert table(edges)["p"].isna().all()
    assert "subject" in sidecar(edges)["Test"]["Reason"]


def test_rhyme_through_both_levels(real_data, out):
    assert boldyn(real_data / "rhyme", out, "participant", "--no-report") == 0
    assert boldyn(real_data / "rhyme", out, "group") == 0
    check_derivatives(out)
    effects = [table(path)["effect"] for path in out.glob("sub-*/func/*_edgestats.tsv")]
    group = table(one(out / "group", "*tvvar_contrast-task_edgestats.tsv"))
    assert (group["n"] == 9).all()
    np.testing.assert_allclose(sorted(group["effect"]), sorted(np.mean(effects, axis=0)), atol=1e-6)


def test_localizer_needs_no_option(real_data, out, capsys):
    assert boldyn(real_data / "localizer", out, "participant") == 0
    assert "strongest activity clusters" in capsys.readouterr().err
    check_derivatives(out)
    edges = one(out, "*_atlas-activity_meas-tvvar_contrast-task_edgestats.tsv")
    assert sidecar(edges)["RepetitionTime"] == 2.4
    assert table(edges)["p"].between(0, 1).all()
