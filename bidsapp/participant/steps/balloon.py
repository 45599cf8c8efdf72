"""Fitting the balloon model to one run's regions, and writing the result."""

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np

from bidsapp import balloon
from bidsapp.balloon.model.network import MAX_REGIONS, describe
from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError, UnusableValueError, UsageError
from bidsapp.derivatives.schema import balloon as schema
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.tables.balloon_model import ModelFile, read_model_file
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions
from bidsapp.signals.cleaning import are_intensities
from bidsapp.signals.events import BASELINE_CONDITIONS

_LARGEST_FRACTION = 0.08  # SD up to which a series of unstated units is a fraction


def check_balloon(run: PreparedRun, nodes: Sequence[str]) -> None:
    """Refuse a model that does not suit a run's regions or conditions."""
    if len(nodes) > MAX_REGIONS:
        raise UsageError(
            f"{run.run.path}: the network of {len(nodes)} regions is too large for the balloon "
            f"model, which takes at most {MAX_REGIONS}. Choose some with --rois."
        )
    file = read_model_file(run.settings.balloon_model)
    try:
        named = {getattr(each, "condition", None) for each in file.model.couplings}
        events = _events(run, file.model)
        file.model.check(nodes, list(events if named <= {None, *events} else _all_events(run)))
        if file.schedule:
            file.schedule.check(run.times[-1] - run.times[0])
    except UnusableValueError as error:
        model = run.settings.balloon_model or "The default balloon model"
        raise DataError(f"{model} does not suit {run.run.path}. {error}") from error


def fit_balloon(run: PreparedRun, regions: Regions, out: Writer) -> None:
    """Fit the model to the usable regions and stage its files on `out`."""
    check_balloon(run, regions.nodes)
    file = read_model_file(run.settings.balloon_model)
    names = regions.usable_nodes
    for coupling in file.model.couplings:
        if lost := {coupling.target, getattr(coupling, "source", coupling.target)} - {*names}:
            raise DataError(
                f"{run.run.path}: region {min(lost)!r} has no usable signal, and the balloon model "
                f"needs it for the {describe(coupling)}. Leave the run out, or that region."
            )
    series, units = _signal_change(run, regions.raw[:, regions.usable], file, out)
    fit = balloon.fit_balloon(
        series,
        file.model,
        t_r=run.timing.t_r,
        region_names=names,
        events=_events(run, file.model),
        confounds=run.nuisance,
        sample_mask=run.sample_mask,
        start_time=run.timing.start_time,
        schedule=file.schedule,
        seed=run.seed("balloon"),
        n_threads=run.settings.omp_nthreads,
    )
    out.warn(*fit.warnings)
    out.common["Converged"] = fit.converged
    _write_matrices(fit, regions, out, _summary(fit, file, units))
    _write_series(fit, regions, out, "fraction" if units == "fraction" else "percent")
    _write_parameters(fit, regions.label, out)
    _write_covariance(fit, regions.label, out)
    _write_diagnostics(fit, regions.label, out)


def _all_events(run: PreparedRun) -> dict[str, Floats]:
    if run.events is None:
        return {}
    table = np.column_stack([run.events.onsets, run.events.durations])
    labels = np.array(run.events.conditions)
    return {name: table[labels == name] for name in sorted(set(run.events.conditions))}


def _events(run: PreparedRun, model: balloon.BalloonModel) -> dict[str, Floats]:
    """Return the conditions that the model names; without inputs, all but the baseline too."""
    named = {getattr(each, "condition", None) for each in model.couplings}
    return {
        name: timing
        for name, timing in _all_events(run).items()
        if name in named or (model.inputs is None and name.lower() not in BASELINE_CONDITIONS)
    }


def _signal_change(
    run: PreparedRun, values: Floats, file: ModelFile, out: Writer
) -> tuple[Floats, str]:
    """Return the series as a fraction of signal change, and the units they were taken to be in."""
    kept = values[run.sample_mask].astype(np.float64)
    mean, spread = kept.mean(axis=0), kept.std(axis=0)
    intensities = are_intensities(kept)
    units = file.units or "raw"
    if units != "raw" and intensities.all() and mean.min() > 20:
        out.warn(
            f"The model file gives the units as {units}, but the series lie around "
            f"{mean.mean():.4g}, as intensities do, so they were read as raw."
        )
        units = "raw"
    elif units == "raw" and not intensities.all():
        remedy = 'Give "units" as "percent" or "fraction" in the --balloon-model file.'
        if file.units or intensities.any():
            raise DataError(
                f"{run.run.path}: the balloon model reads the series as raw intensities, but not "
                f"all of them stay above zero. {remedy}"
            )
        units = "fraction" if spread.max() < _LARGEST_FRACTION else "percent"
        out.warn(
            f"The series are not raw intensities, so the balloon model took them as {units} of "
            f"signal change, going by their size. {remedy}"
        )
    if len(spread) > 1 and np.allclose(spread, 1, atol=0.02):
        out.warn(
            "The series look z-scored. The balloon model's connections depend on the regions' "
            "relative amplitudes, which z-scoring removes; give it unscaled series."
        )
    if units == "raw":
        return values / mean - 1, units
    return values / (100.0 if units == "percent" else 1.0), units


def _summary(fit: balloon.BalloonFit, file: ModelFile, units: str) -> schema.Summary:
    return {
        "ExplainedVariance": fit.explained_variance,
        "RegionalExplainedVariance": dict(
            zip(fit.regions, fit.regional_explained_variance, strict=True)
        ),
        "LogEvidence": fit.log_evidence,
        "LogLikelihood": fit.log_likelihood,
        "MonteCarloSE": fit.monte_carlo_se,
        "EffectiveSampleSize": fit.effective_sample_size,
        "Particles": fit.n_particles,
        "TransportStages": fit.transport_stages,
        "Iterations": len(fit.history),
        "Schedule": "published" if file.schedule else "default",
        "L1Penalty": fit.l1_penalty,
        "IntegrationStep": fit.step,
        "TimeScale": fit.parameters.time_scale,
        "Haemodynamics": fit.haemodynamics,
        "Gain": fit.parameters.gain,
        "Spikes": fit.spikes,
        "SeriesUnits": units,
        "Model": dataclasses.asdict(file.model),
    }


def _write_matrices(
    fit: balloon.BalloonFit, regions: Regions, out: Writer, summary: schema.Summary
) -> None:
    atlas, nodes, usable = regions.label, regions.nodes, regions.usable
    out.matrix(schema.CONNECTIONS.at(atlas=atlas), fit.connections, nodes, summary, usable=usable)
    out.matrix(schema.CONNECTIONS_SE.at(atlas=atlas), fit.connections_se, nodes, {}, usable=usable)


def _write_series(fit: balloon.BalloonFit, regions: Regions, out: Writer, units: str) -> None:
    factor, change = (100 if units == "percent" else 1), f"{units} of signal change"
    for result, values, unit in (
        (schema.NEURONAL, fit.neuronal, None),
        (schema.NEURONAL_SD, fit.neuronal_sd, None),
        (schema.OBSERVED, factor * fit.observed, change),
        (schema.PREDICTED, factor * fit.predicted, change),
    ):
        table = np.full((len(regions.nodes), len(values)), np.nan)
        table[regions.usable] = values.T
        columns = dict(zip(regions.nodes, table, strict=True))
        out.table(result.at(atlas=regions.label), columns, {"Units": unit or result.units})


def _write_parameters(fit: balloon.BalloonFit, atlas: str, out: Writer) -> None:
    rows = fit.estimates
    derived: dict[str, list[object]] = {
        "identifiable": [None if row.status == "fixed" else not row.doubt for row in rows],
        "doubt": [row.doubt or None for row in rows],
    }
    names = (name for name in schema.PARAMETERS.columns if name not in derived)
    columns = {name: [getattr(row, name) for row in rows] for name in names}
    out.table(schema.PARAMETERS.at(atlas=atlas), columns | derived, {})


def _write_covariance(fit: balloon.BalloonFit, atlas: str, out: Writer) -> None:
    found = fit.posterior
    columns: dict[str, Collection[object]] = {
        **{key: [name[at] for name in found.names] for at, key in enumerate(schema.NAMES)},
        "mean": found.mean,
        "prior_mean": found.prior_mean,
        "prior_sd": found.prior_sd,
        **{f"row_{number}": row for number, row in enumerate(found.covariance, start=1)},
    }
    out.table(schema.COVARIANCE.at(atlas=atlas), columns, {})


def _write_diagnostics(fit: balloon.BalloonFit, atlas: str, out: Writer) -> None:
    occam = fit.log_evidence - fit.log_likelihood
    out.table(
        schema.CONVERGENCE.at(atlas=atlas),
        {
            "iteration": range(1, len(fit.history) + 1),
            "log_evidence": [each.log_likelihood + occam for each in fit.history],
            "effective_sample_size": [each.effective_sample_size for each in fit.history],
            "temperature": [each.temperature for each in fit.history],
        },
        {},
    )
    out.table(
        schema.PROFILE.at(atlas=atlas),
        {
            "time_scale": fit.profile.time_scales,
            "log_likelihood": fit.profile.log_likelihood,
            "plausible": fit.profile.plausible,
        },
        {"Connections": fit.profile.connections},
    )
