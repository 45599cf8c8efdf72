"""Time-varying connectivity of one atlas in one run, with its baselines, nulls and contrasts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from bidsapp.connectivity import ConnectivityFit, fit_connectivity
from bidsapp.connectivity.checks import baselines
from bidsapp.connectivity.checks.grouping import group_edges
from bidsapp.connectivity.checks.shuffle import shuffle_null
from bidsapp.connectivity.contrasts import compare_trajectory, contrast_edges
from bidsapp.connectivity.variation.stationarity import detect_variability
from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema import connectivity as schema
from bidsapp.derivatives.schema import list_measures
from bidsapp.derivatives.schema.model import Keys, Measure, Result
from bidsapp.derivatives.writer import Writer
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions, usable_series
from bidsapp.participant.steps.overview import design_metadata
from bidsapp.signals.cleaning import are_intensities

WINDOW_VOLUMES = 20


def write_baselines(run: PreparedRun, regions: Regions, out: Writer) -> None:
    """Stage the stationary matrices, which do not depend on the estimator or the lag."""
    series = usable_series(run, regions)
    for result in schema.BASELINES:
        assert result.measure
        baseline = _estimate_baseline(result.measure, series, run.sample_mask)
        out.warn(*baseline.warnings)
        out.matrix(
            result.at(atlas=regions.label),
            baseline.matrix,
            regions.nodes,
            {"Shrinkage": baseline.shrinkage},
            usable=regions.usable,
        )


def _estimate_baseline(measure: Measure, series: Floats, sample_mask: Bools) -> baselines.Baseline:
    estimate: Callable[..., baselines.Baseline] = getattr(baselines, str(measure.function))
    return estimate(series, sample_mask=sample_mask)


def fit_and_test(run: PreparedRun, regions: Regions, out: Writer, *, lag: int) -> None:
    """Fit the trajectory, blind to the design, and stage it with everything derived from it."""
    step = _Step(run, regions, usable_series(run, regions), out, lag)
    fit = step.fit(step.series, run.seed(step.start), run.settings.omp_nthreads)
    mean = _time_mean(fit)
    out.warn(*fit.warnings)
    out.common["Estimator"] = fit.estimator

    references = step.references()
    step.write_trajectory(fit, mean, references)
    step.write_summary(fit, mean, references[str(step.results.measure.reference)])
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
    def results(self) -> schema.Trajectory:
        return schema.TRAJECTORIES[self.lag]

    @property
    def start(self) -> str:
        return f"atlas-{self.regions.label}_meas-{self.results.measure.name}"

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
            measure.name: _estimate_baseline(measure, self.series, mask).matrix
            for measure in list_measures("baseline")
            if measure.lag == self.lag
        }
        if self.series.shape[1] < WINDOW_VOLUMES < self.run.degrees_of_freedom / 2:
            window = baselines.sliding_window(
                self.series, lag=self.lag, window=WINDOW_VOLUMES, sample_mask=mask
            )
            metadata: schema.Windowed = {
                "Estimator": "window",
                "WindowVolumes": window.window,
                "RidgePenalty": window.penalty,
                "Remarks": window.warnings,
            }
            self._trajectory(self.results.window, {"mean": window.mean}, window, metadata)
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
        quality, units = self._quality()
        checks: schema.Checked = {
            "Diagnostics": fit.diagnostics,
            "Agreement": {name: found.correlation for name, found in agreements.items()},
            "AgreementWithoutSelf": {
                name: found.correlation_between for name, found in agreements.items()
            },
            "SchwarzOrder": order.best,
            "SchwarzCriteria": order.criteria,
            "QualityQ": quality,
            "QualityQUnits": units,
        }
        self._trajectory(self.results.dynamic, {"mean": fit.mean, "sd": fit.sd}, fit, checks)
        static = self.results.static.at(atlas=self.regions.label)
        self.out.matrix(static, mean, self.regions.nodes, checks, usable=self.regions.usable)

    def _quality(self) -> tuple[float, str]:
        """Return the published Q and its units; intensities are taken as percent change."""
        kept = self.regions.raw[self.run.sample_mask][:, self.regions.usable]
        residuals = kept - self.run.basis @ (self.run.basis.T @ kept)
        is_intensity = are_intensities(kept).all()
        if is_intensity:
            residuals *= 100 / kept.mean(axis=0)
        units = f"volumes per {'percent' if is_intensity else 'unit'} of signal SD"
        return baselines.quality_figure(residuals), units

    def _trajectory(
        self,
        result: Result[Keys],
        matrices: Mapping[str, Floats],
        fit: ConnectivityFit | baselines.WindowFit,
        metadata: Keys,
    ) -> None:
        self.out.trajectory(
            result.at(atlas=self.regions.label),
            matrices,
            time=self.run.times,
            nodes=self.regions.nodes,
            usable=self.regions.usable,
            valid=fit.valid,
            metadata=metadata,
        )

    def write_summary(self, fit: ConnectivityFit, mean: Floats, reference: Floats) -> None:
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
        columns = {
            "mean": mean,
            "cluster": np.where(groups.labels < 0, np.nan, groups.labels + 1),
            **dict(zip(names, null, strict=True)),
        }
        metadata: schema.Summarised = {
            "NumberOfPermutations": settings.permutations or 0,
            "ClusterCentroids": groups.centroids,
        }
        if not self.lag:
            test = detect_variability(
                self.series, sample_mask=self.run.sample_mask, seed=self.run.seed("copies")
            )
            squares = sum((matrix - mean) ** 2 for matrix in compress(fit.mean, fit.valid))
            columns["variability"] = np.sqrt(squares / fit.valid.sum())
            columns |= {"p_varies": test.p, "q_varies": test.q, "z_varies": test.z}
            metadata["NumberOfStationaryCopies"] = test.n_copies
        summary = self.results.summary.at(atlas=self.regions.label)
        self.out.edges(summary, columns, self.regions.nodes, metadata, usable=self.regions.usable)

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
        self.out.edges(
            self.results.contrast.at(atlas=self.regions.label, contrast=name),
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
            self.regions.nodes,
            {
                **design_metadata(design, self.run.sample_mask),
                "TestMethod": test.method,
                "ResidualDegreesOfFreedom": test.residual_df,
                "Reason": test.reason,
            },
            usable=self.regions.usable,
        )


def _time_mean(fit: ConnectivityFit | baselines.WindowFit) -> Floats:
    return np.asarray(fit.mean.mean(axis=0, dtype=np.float64, where=fit.valid[:, None, None]))
