"""The methods text follows the settings that were used."""

import re

from bidsapp import report
from bidsapp.simulate import dataset
from tests.participant.datasets import LEAN, boldyn, driven_pair, write_series
from tests.report.pages import section


def citation(out):
    return (out / "logs" / "CITATION.md").read_text("utf-8")


def test_defaults_are_spelled_out(image_out):
    for text in (citation(image_out), section(image_out / "group.html", "methods")):
        for phrase in (
            "framewise displacement above 0.5 mm",
            "head motion (6 regressors), white matter and CSF",
            "Drifts below 0.01 Hz",
            "assumes that most of them are inactive",
            "Kalman smoother",
            "9 refits with the volumes in random order",
            "Contrast task compared dots against the baseline",
            "across 3 subjects",
        ):
            assert phrase in text
        assert "balloon" not in text
    assert "across" not in section(image_out / "sub-01.html", "methods")


def test_other_settings_give_another_text(image_bids, tmp_path):
    options = [
        *("--participant-label", "01", "--atlas", image_bids / dataset.ATLAS, "--lag", 0),
        *("--estimator", "bootstrap", "--particles", 64, "--repetitions", 2),
        *("--denoise", "none", "--fd-threshold", 0, "--dummy-scans", 3, "--high-pass", 0),
        *("--smoothing-fwhm", 12, "--activity-threshold", "fixed", "--snr-threshold", 0.1),
    ]
    assert (
        boldyn(image_bids, tmp_path, "participant", *options, "--random-seed", 7, "--no-report")
        == 0
    )
    text = citation(tmp_path)
    for phrase in (
        "Undirected connectivity",
        "bootstrap particle filter (64 particles, 2 repetitions)",
        "No confounds",
        "first 3 volumes",
        "of which 117 were kept",
        "No high-pass",
        "smoothed by 12 mm",
        "r > 0.1 was above 0.995",
        "random seed 7",
    ):
        assert phrase in text
    for phrase in ("framewise", "non-steady", "inactive", "refits", "Smith", "Winkler"):
        assert phrase not in text


def test_a_sentence_that_holds_for_some_runs_says_which(tmp_path):
    bids = write_series(tmp_path / "bids", {s: driven_pair(100, 0) for s in ("01", "02")})
    for subject, cutoff in (("01", 0.01), ("02", 0.02)):
        options = ("--participant-label", subject, "--high-pass", cutoff, *LEAN)
        assert boldyn(bids, tmp_path / "out", "participant", *options) == 0
    report.write_citation(tmp_path / "out", ["01", "02"])
    text = citation(tmp_path / "out")
    assert "[In 1 of 2 runs, from sub-01: Drifts below 0.01 Hz" in text
    assert "[In 1 of 2 runs, from sub-02: Drifts below 0.02 Hz" in text


def test_what_is_cited_is_listed_and_the_other_way_round(series_out, balloon_out):
    for out in (series_out, balloon_out):
        text, _, works = citation(out).partition("## References")
        cited = set(re.findall(r"([A-Z]\w+)(?: Euler)? (?:et al\.|and Kappen), (\d{4})", text))
        assert len(cited) >= 4
        assert cited == set(re.findall(r"^- (\w+) .*?\((\d{4})\)", works, re.MULTILINE))
    assert "A linear model with age" in citation(series_out)
    assert "specified 1 connection and 1 input" in citation(balloon_out)
