import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiLabelsMasker
from nilearn.signal import clean
from scipy.stats import mannwhitneyu, ttest_1samp

from benchmarks.response.methods import load_regions, to_events
from bidsapp.connectivity import contrast_coupling
from bidsapp.signals import Contrast, build_design
from tests.participant.datasets import QUICK, boldyn, one, sidecar, table
from tests.participant.validity import check_derivatives


def test_haxby_through_both_levels(real_data, out):
    bids, atlas = real_data / "haxby", real_data / "atlases" / "atlas-ventral_dseg.nii.gz"
    assert boldyn(bids, out, "participant", "--atlas", atlas, *QUICK) == 0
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

    maps = [
        nib.load(path).get_fdata() for path in out.glob("sub-1/func/*task_stat-z_statmap.nii.gz")
    ]
    maps = np.array(maps)[:, np.all(maps, axis=0)]
    assert np.corrcoef(maps)[np.triu_indices(8, 1)].mean() > 0.74
    facts = sidecar(one(out, "*run-01_meas-response*stat-z_statmap.nii.gz"))
    assert -6 <= facts["ResponseDelay"] <= -3
    assert any("mistimed" in text for text in facts["Warnings"])

    edges = one(out / "group", "*tvvar_contrast-task_edgestats.tsv")
    assert table(edges)["p"].isna().all()
    assert "subject" in sidecar(edges)["Test"]["Reason"]


def test_nback_shows_coupling_that_changes(real_data):
    scans = load_regions("nback", 2.0)
    contrast = Contrast("load", ("oneback", "twoback", "threeback"))
    design = build_design(to_events(scans[0].events), contrast, scans[0].times, t_r=2.0)
    pairs = np.triu_indices(15, 1)
    effects = [contrast_coupling(s.series, design, confounds=s.drifts).effect[pairs] for s in scans]
    p = ttest_1samp(effects, 0).pvalue
    assert (p < 0.05 / p.size).sum() >= 4
    assert (pairs[0][p.argmin()], pairs[1][p.argmin()]) == (7, 10)  # FPN_Left and DAN


def test_semantic_shows_the_response_that_falls_with_laterality(real_data, out):
    options = ["--analyses", "activity", "--contrast", "words=Words", "--no-report"]
    assert boldyn(real_data / "semantic", out, "participant", *options) == 0
    assert boldyn(real_data / "semantic", out, "group", "--covariates", "LI", "--no-report") == 0
    found = table(one(out / "group", "*words_desc-LI_nodestats.tsv"), index_col=0).loc["rdF"]
    assert found.effect < 0
    assert found.p_fwe < 0.05


def test_localizer_needs_no_option(real_data, out, capsys):
    assert boldyn(real_data / "localizer", out, "participant", "--no-report") == 0
    assert "strongest activity clusters" in capsys.readouterr().err
    check_derivatives(out)
    edges = one(out, "*_atlas-activity_meas-tvvar_contrast-task_edgestats.tsv")
    assert sidecar(edges)["RepetitionTime"] == 2.4
    assert table(edges)["p"].between(0, 1).all()
