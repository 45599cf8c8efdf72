"""Time-varying connectivity of one atlas in one run, with its baselines, nulls and contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.connectivity import ConnectivityFit, fit_connectivity
from bidsapp.connectivity.checks import baselines
from bidsapp.connectivity.checks.grouping import group_edges
from bidsapp.connectivity.checks.shuffle import shuffle_null
from bidsapp.connectivity.contrasts import compare_trajectory, contrast_edges
from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.derivatives.formats import DIRECTION
from bidsapp.derivatives.writer import Metadata, Writer
from bidsapp.participant.plan import MEASURES
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions
from bidsapp.participant.steps.overview import design_metadata
from bidsapp.signals.cleaning import are_intensities

WINDOW_VOLUMES = 20

_UNITS = {1: "SD of the target per SD of the source", 0: "partial correlation"}
_BASELINES = {
    "var": (baselines.stationary_var, 1, "One VAR(1) for the whole run.", _UNITS[1]),
    "delayedcorr": (
        baselines.delayed_correlation,
        1,
        "Correlation of the target with the source one volume earlier.",
        "correlation",
    ),
    "partialcorr": (
        baselines.partial_correlation,
        0,
        "Same-volume correlation given all other regions.",
        _UNITS[0],
    ),
}
_COLUMNS = {
    "mean": "The trajectory's mean over valid volumes.",
    "cluster": "K-means group of the edge by its mean and its baseline, lowest mean first, from 1.",
    "null_mean": "Mean of the time-shuffled null.",
    "null_sd": "Its standard deviation.",
    "null_low": "Its 2.5% quantile.",
    "null_high": "Its 97.5% quantile.",
    "p_shuffled": "Two-sided p-value against that null.",
    "q_shuffled": "Its Benjamini-Hochberg adjustment over the edges.",
    "mean_on": "The trajectory's mean over ON volumes; smoothing shrinks it towards OFF.",
    "mean_off": "The trajectory's mean over OFF volumes.",
    "effect": "ON minus OFF, unshrunk, from the regression with evoked responses removed.",
    "se": "Standard error of the effect.",
    "p": "Calibrated two-sided p-value of the effect.",
    "q": "Its Benjamini-Hochberg adjustment over the edges.",
    "p_ttest": "The published t-test on the trajectory. It is far too small; do not report it.",
    "p_ttest_shifted": "That t-test with the design shifted by half a block, as a control.",
}


def write_baselines(run: PreparedRun, regions: Regions, out: Writer) -> None:
    """Stage the stationary matrices, which do not depend on the estimator or the lag."""
    series = _usable_series(run, regions)
    for measure, (estimate, lag, description, units) in _BASELINES.items():
        baseline = estimate(series, sample_mask=run.sample_mask)
        out.warn(*baseline.warnings)
        out.matrix(
            f"atlas-{regions.label}_meas-{measure}_desc-static_relmat.tsv",
            _in_place(baseline.matrix, regions),
            regions.nodes,
            {
                "Description": description,
                **_measure(measure, lag),
                "Units": units,
                "Shrinkage": baseline.shrinkage,
            },
        )


def fit_and_test(run: PreparedRun, regions: Regions, out: Writer, *, lag: int) -> None:
    """Fit the trajectory, blind to the design, and stage it with everything derived from it."""
    step = _Step(run, regions, _usable_series(run, regions), out, lag)
    fit = step.fit(step.series, run.seed(step.start), run.settings.omp_nthreads)
    mean = _time_mean(fit)
    out.warn(*fit.warnings)
    out.common |= {**_measure(MEASURES[fit.lag], fit.lag), "Estimator": fit.estimator}

    references = step.references()
    step.write_trajectory(fit, mean, references)
    step.write_summary(mean, references["delayedcorr" if fit.lag else "partialcorr"])
    for name in run.designs:
        step.write_contrast(name, fit)


@dataclass(frozen=True)
class _Step:
    run: PreparedRun
    regions: Regions
    series: Floats
    out: Writer
    lag: int

    @property
    def start(self) -> str:
        return f"atlas-{self.regions.label}_meas-{MEASURES[self.lag]}"

    def fit(self, series: Floats, seed: int, n_threads: int = 1) -> ConnectivityFit:
        settings = self.run.settings
        return fit_connectivity(
            series,
            estimator=settings.estimator,
            lag=self.lag,
            sample_mask=self.run.sample_mask,
            n_particles=settings.particles,
            n_repetitions=settings.repetitions,
            seed=seed,
            n_threads=n_threads,
            region_names=self.regions.usable_nodes,
        )

    def references(self) -> dict[str, Floats]:
        """Return the baselines of this lag as (target, source) matrices; stage the window's."""
        mask = self.run.sample_mask
        matrices = {
            measure: estimate(self.series, sample_mask=mask).matrix
            for measure, (estimate, lag, *_) in _BASELINES.items()
            if lag == self.lag
        }
        if self.series.shape[1] < WINDOW_VOLUMES < self.run.degrees_of_freedom / 2:
            window = baselines.sliding_window(
                self.series, lag=self.lag, window=WINDOW_VOLUMES, sample_mask=mask
            )
            metadata = {
                "Description": "The same model by least squares in a sliding window; a baseline.",
                "Estimator": "window",
                "WindowVolumes": window.window,
                "RidgePenalty": window.penalty,
                "Remarks": window.warnings,
            }
            self._trajectory("window", {"mean": window.mean}, window, metadata)
            matrices["window"] = _time_mean(window)
        return matrices

    def write_trajectory(
        self, fit: ConnectivityFit, mean: Floats, references: Mapping[str, Floats]
    ) -> None:
        order = baselines.schwarz_order(self.series, sample_mask=self.run.sample_mask)
        if self.lag:
            self.out.warn(*order.warnings)
        agreements = {
            name: baselines.agreement(mean, matrix, lag=self.lag)
            for name, matrix in references.items()
        }
        checks = {
            "Diagnostics": fit.diagnostics,
            "Agreement": {name: found.correlation for name, found in agreements.items()},
            "AgreementWithoutSelf": {
                name: found.correlation_between for name, found in agreements.items()
            },
            "SchwarzOrder": order.best,
            "SchwarzCriteria": order.criteria,
            **self._quality(),
        }
        description = "Posterior mean and SD of the connectivity matrix at every volume."
        if self.lag:
            description += " Entry t leads from volume t-1 to volume t."
        matrices = {"mean": fit.mean, "sd": fit.sd}
        self._trajectory("dynamic", matrices, fit, {"Description": description, **checks})
        self.out.matrix(
            f"{self.start}_desc-static_relmat.tsv",
            _in_place(mean, self.regions),
            self.regions.nodes,
            {"Description": "Mean of the connectivity matrix over the valid volumes.", **checks},
        )

    def _quality(self) -> dict[str, Any]:
        """Return the published Q, of percent signal change if the series are intensities."""
        kept = self.regions.raw[self.run.sample_mask][:, self.regions.usable]
        residuals = kept - self.run.basis @ (self.run.basis.T @ kept)
        is_intensity = are_intensities(kept).all()
        if is_intensity:
            residuals *= 100 / kept.mean(axis=0)
        return {
            "QualityQ": baselines.quality_figure(residuals),
            "QualityQUnits": f"volumes per {'percent' if is_intensity else 'unit'} of signal SD",
        }

    def _trajectory(
        self,
        desc: str,
        matrices: Mapping[str, Floats],
        fit: ConnectivityFit | baselines.WindowFit,
        metadata: Metadata,
    ) -> None:
        self.out.trajectory(
            f"{self.start}_desc-{desc}_relmat.h5",
            matrices,
            time=self.run.times,
            nodes=self.regions.nodes,
            usable=self.regions.usable,
            valid=fit.valid,
            metadata=metadata,
        )

    def write_summary(self, mean: Floats, reference: Floats) -> None:
        settings = self.run.settings
        groups = group_edges(mean, reference, lag=self.lag, seed=self.run.seed("groups"))
        null = [np.full_like(mean, np.nan)] * 6
        if settings.permutations:
            shuffled = shuffle_null(
                self.series,
                lambda series, seed: _time_mean(self.fit(series, seed)),
                observed=mean,
                n_permutations=settings.permutations,
                lag=self.lag,
                sample_mask=self.run.sample_mask,
                seed=self.run.seed(f"{self.start} shuffled"),
                n_threads=settings.omp_nthreads,
            )
            self.out.warn(*shuffled.warnings)
            null = [getattr(shuffled, name) for name in ("mean", "sd", "lower", "upper", "p", "q")]
        names = ("null_mean", "null_sd", "null_low", "null_high", "p_shuffled", "q_shuffled")
        self._edge_table(
            f"{self.start}_edgesummary.tsv",
            {
                "mean": mean,
                "cluster": np.where(groups.labels < 0, np.nan, groups.labels + 1),
                **dict(zip(names, null, strict=True)),
            },
            {
                "Description": "Each edge's mean, its k-means group and its time-shuffled null.",
                "NumberOfPermutations": settings.permutations or 0,
                "ClusterCentroids": groups.centroids,
            },
        )

    def write_contrast(self, name: str, fit: ConnectivityFit) -> None:
        design = self.run.designs[name]
        test = contrast_edges(
            self.series,
            design,
            lag=self.lag,
            sample_mask=self.run.sample_mask,
            confounds=self.run.nuisance,
            region_names=self.regions.usable_nodes,
        )
        published = compare_trajectory(fit.mean, design, valid=fit.valid)
        self.out.warn(*(f"Contrast {name}: {warning}" for warning in test.warnings))
        if test.reason:
            self.out.warn(f"Contrast {name} is not tested. {test.reason}")
        self._edge_table(
            f"{self.start}_contrast-{name}_edgestats.tsv",
            {
                "mean_on": published.mean_on,
                "mean_off": published.mean_off,
                "effect": test.effect,
                "se": test.se,
                "p": test.p,
                "q": test.q,
                "p_ttest": published.p_ttest,
                "p_ttest_shifted": published.p_ttest_shifted,
            },
            {
                "Description": "Does each edge differ between ON and OFF?",
                **design_metadata(design, self.run.sample_mask),
                "TestMethod": test.method,
                "ResidualDegreesOfFreedom": test.residual_df,
                "Reason": test.reason,
            },
        )

    def _edge_table(self, ending: str, matrices: Mapping[str, Floats], metadata: Metadata) -> None:
        nodes = np.array(self.regions.nodes, dtype=object)
        is_edge = np.ones((len(nodes),) * 2, dtype=bool)
        np.fill_diagonal(is_edge, self.lag == 1)
        sources, targets = np.nonzero(is_edge)
        columns = {"source": nodes[sources], "target": nodes[targets]}
        for name, matrix in matrices.items():
            columns[name] = _in_place(matrix, self.regions)[targets, sources]
        described = {name: {"Description": _COLUMNS[name]} for name in matrices}
        layout = {"Direction": DIRECTION, "Nodes": self.regions.nodes}
        self.out.table(ending, columns, {**metadata, **layout, **described})


def _usable_series(run: PreparedRun, regions: Regions) -> Floats:
    if regions.usable.sum() < 2:
        raise DataError(
            f"{run.run.path}: connectivity needs two regions with a signal, and the atlas "
            f"{regions.label} leaves {regions.usable.sum()}. Choose another atlas or more --rois."
        )
    return regions.cleaned[:, regions.usable]


def _measure(name: str, lag: int) -> dict[str, Any]:
    return {
        "RelationshipMeasure": name,
        "Lag": lag,
        "Directed": lag == 1,
        "ValidDiagonal": lag == 1,
        "Units": _UNITS[lag],
    }


def _time_mean(fit: ConnectivityFit | baselines.WindowFit) -> Floats:
    return np.asarray(fit.mean.mean(axis=0, dtype=np.float64, where=fit.valid[:, None, None]))


def _in_place(matrix: Floats, regions: Regions) -> Floats:
    """Spread a matrix of the usable regions over all of them."""
    full = np.full((len(regions.nodes),) * 2, np.nan)
    full[np.ix_(regions.usable, regions.usable)] = matrix
    return full
