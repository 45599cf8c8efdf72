"""Fitting the balloon model to one run."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bidsapp.balloon import cautions
from bidsapp.balloon.apis.em import Outcome, refine
from bidsapp.balloon.apis.guide import noise_free
from bidsapp.balloon.apis.published import PublishedSchedule, random_connections, run_schedule
from bidsapp.balloon.apis.sampler import posterior_target
from bidsapp.balloon.apis.smoother import MIN_PARTICLES, around_volumes
from bidsapp.balloon.model.network import BalloonModel
from bidsapp.balloon.model.parameters import Layout, Parameters
from bidsapp.balloon.model.recording import Recording, record
from bidsapp.balloon.model.spikes import find_spikes
from bidsapp.balloon.results import BalloonFit, gather_posterior, tabulate
from bidsapp.balloon.warmstart.identifiability import doubts, profile_time_scale
from bidsapp.balloon.warmstart.penalty import validated_penalty
from bidsapp.balloon.warmstart.scoring import Point, Problem, evaluate, log_prior
from bidsapp.balloon.warmstart.structure import Selection, choose_model
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError


def fit_balloon(
    series: ArrayLike,
    model: BalloonModel | None = None,
    *,
    t_r: float,
    region_names: Sequence[str] | None = None,
    events: Mapping[str, ArrayLike] | None = None,
    confounds: ArrayLike | None = None,
    sample_mask: ArrayLike | None = None,
    start_time: float = 0.0,
    initial_connections: ArrayLike | None = None,
    schedule: PublishedSchedule | None = None,
    n_particles: int | None = None,
    seed: int = 0,
    n_threads: int = 1,
) -> BalloonFit:
    """Estimate effective connectivity with the stochastic balloon model, by APIS-EM.

    Parameters
    ----------
    series : (volumes, regions)
        Fraction of signal change, neither filtered nor z-scored.
    model
        By default every connection and input is a candidate, and every number is estimated.
    t_r, start_time
        Volume k is at `start_time + k * t_r` seconds.
    region_names
        The names of the columns; "1", "2" and so on by default.
    events
        For each condition, rows of (onset, duration) in seconds. A duration of 0 counts as 1 s.
    confounds : (volumes, regressors)
        Drifts and confounds, which are integrated out. No constant is needed.
    sample_mask : (volumes,)
        True for the volumes to keep. Gross spikes are left out too, with a warning.
    initial_connections : (target, source)
        A start for the free connections, tried beside zero. The published schedule starts from
        it alone, and without it at random.
    schedule
        Run the published schedule in place of the warm start, preconditioning and sparse refit.
    n_particles
        For the default schedule; by default 512 to 20,000, fewer as the run grows.
    seed, n_threads
        The result depends on the seed, within its Monte Carlo error, and never on the threads.

    Returns
    -------
    BalloonFit
        The estimates with their standard errors, the neuronal series and the evidence. Look at
        `converged` and `warnings` first.

    Raises
    ------
    ValueError
        Before any fitting, if the arguments do not fit together or the model is unstable.

    Examples
    --------
    One simulated trial of a chain, in which region 1 drives 2 by 0.5 and 2 drives 3 by 0.75:

    >>> from bidsapp.balloon import Input
    >>> from bidsapp.simulate.balloon import simulate_trial
    >>> model = BalloonModel(inputs=[Input(condition="flash", target="1")], time_scale=1.0)
    >>> series, events = simulate_trial(seed=1).series, {"flash": [(3.2, 1.5)]}
    >>> fit = fit_balloon(series, model, t_r=0.4, events=events, n_particles=512)
    >>> fit.connections.round(1).tolist(), fit.converged
    ([[-1.0, 0.0, 0.0], [0.5, -1.0, 0.0], [0.0, 0.8, -1.0]], True)
    """
    model, events = model or BalloonModel(), events or {}
    if n_particles is not None and (schedule or n_particles < MIN_PARTICLES):
        raise UnusableValueError(
            f"n_particles must be {MIN_PARTICLES} or more, and not go with schedule."
        )
    lay_out = partial(
        record,
        series,
        t_r,
        events,
        confounds=confounds,
        start_time=start_time,
        max_step=schedule.step if schedule else None,
    )
    recording = lay_out(sample_mask=sample_mask)
    if (spikes := find_spikes(recording)[recording.lead :]).any():
        recording = lay_out(sample_mask=recording.kept[recording.lead :] & ~spikes)
    m = recording.n_regions
    regions = tuple(map(str, range(1, m + 1)) if region_names is None else region_names)
    _check_fit(model, recording, regions, tuple(events))
    problem = Problem(recording, Layout(model, recording, regions, tuple(events)), n_threads)
    if schedule:
        schedule.check(recording.edges[-1] - start_time)
        if initial_connections is None:
            initial_connections = random_connections(m, seed=seed)

    # Strong inhibition has modes of its own, so a start at zero is always among those tried.
    starts = [_start(problem, problem.layout.mean, problem.layout.free, None)]
    if initial_connections is not None:
        starts.append(_start(problem, starts[0].vector, starts[0].free, initial_connections))
    selection = choose_model(problem, starts, model.haemodynamics, prune=schedule is None)
    warm, penalty = selection.estimate.point, 0.0
    if schedule:
        penalty = (
            validated_penalty(problem, warm) if schedule.l1_penalty is None else schedule.l1_penalty
        )
        start = _start(problem, warm.vector, warm.free, initial_connections)
        outcome = run_schedule(problem, start, warm, schedule, penalty=penalty, seed=seed)
        shift = np.zeros(warm.vector.size)  # its penalty is no part of the posterior
    else:
        outcome = refine(problem, selection.estimate, n_particles=n_particles, seed=seed)
        shift = outcome.vector - warm.vector
    return _conclude(problem, selection, outcome, regions, tuple(events), penalty, shift, spikes)


def _check_fit(
    model: BalloonModel, recording: Recording, regions: Sequence[str], conditions: Sequence[str]
) -> None:
    if len(regions) != recording.n_regions:
        raise ValueError(f"There are {len(regions)} names for {recording.n_regions} regions.")
    model.check(regions, conditions)
    spread = recording.series[recording.kept].std(axis=0).max()
    if model.observation_noise is not None and model.observation_noise > 3 * spread:
        raise UnusableValueError(
            f"observation_noise is {model.observation_noise:g}, but no series has an SD above "
            f"{spread:.2g}. It is a fraction of the signal, whatever the units: 0.002 is 0.2%."
        )


def _start(problem: Problem, vector: Floats, free: Bools, connections: ArrayLike | None) -> Point:
    layout, recording, vector = problem.layout, problem.recording, vector.copy()
    if connections is not None:
        slots, matrix = layout.slots["connections"], np.asarray(connections, dtype=np.float64)
        if matrix.shape != slots.shape or not np.isfinite(matrix).all():
            raise ValueError(f"initial_connections must be finite, of shape {slots.shape}.")
        vector[slots] = np.where(free[slots], matrix, vector[slots])
    drift = np.zeros((recording.n_regions, recording.nuisance.shape[1]))
    if (point := evaluate(problem, vector, free, drift)) is None:
        raise UnusableValueError(
            "The balloon model is unstable at its starting values, under the conditions that "
            "occur together in this run. Weaken the fixed strengths, or leave them out."
        )
    return point


def _conclude(
    problem: Problem,
    selection: Selection,
    outcome: Outcome,
    regions: tuple[str, ...],
    conditions: tuple[str, ...],
    penalty: float,
    shift: Floats,
    spikes: Bools,
) -> BalloonFit:
    """Add the diagnostics to where EM ended."""
    layout, recording, warm = problem.layout, problem.recording, selection.estimate
    parameters, last = layout.unpack(outcome.vector), outcome.last
    profile, vectors = profile_time_scale(problem, warm.point)
    reasons = doubts(problem, selection, vectors[profile.plausible])
    observed, predicted = _prediction(parameters, recording)
    total, left = np.nanvar(observed, axis=0), np.nanvar(observed - predicted, axis=0)
    explained = float(1 - left.sum() / total.sum())
    centre = around_volumes(last.controller.centre[:, : len(regions)], recording.substeps)
    mean, square, _ = last.moments.at_volumes[:, recording.lead :]
    prior = log_prior(layout, outcome.vector, warm.point.free)
    return BalloonFit(
        regions=regions,
        conditions=conditions,
        parameters=parameters,
        connections_se=selection.se[layout.slots["connections"]],
        estimates=tabulate(layout, outcome.vector, selection, reasons, regions),
        posterior=gather_posterior(layout, selection.wide, shift, regions),
        haemodynamics="regional" if warm.point.free[layout.slots["delay"]] else "canonical",
        neuronal=centre[recording.lead :] + mean,
        neuronal_sd=np.sqrt(np.maximum(square - mean**2, 0)),
        observed=observed,
        predicted=predicted,
        explained_variance=explained,
        regional_explained_variance=1 - left / total,
        log_likelihood=last.log_likelihood,
        log_evidence=last.log_likelihood + prior + warm.log_volume,
        monte_carlo_se=last.log_likelihood_se,
        effective_sample_size=last.effective_share,
        n_particles=last.n_particles,
        transport_stages=last.stages,
        l1_penalty=penalty,
        step=recording.step,
        converged=warm.converged and not outcome.failure,
        history=outcome.history,
        profile=profile,
        spikes=tuple(np.flatnonzero(spikes).tolist()),
        warnings=(
            *cautions.convergence_cautions(warm.converged, outcome.failure),
            *cautions.spike_cautions(spikes),
            *cautions.misfit_cautions(problem, warm.point, explained),
            *cautions.identifiability_cautions(problem, warm.point, profile, reasons),
        ),
    )


def _prediction(parameters: Parameters, recording: Recording) -> tuple[Floats, Floats]:
    """Return the series and the noise-free signal, both cleaned and at the latter's mean."""
    signal = noise_free(posterior_target(parameters, recording)).signal
    if not parameters.inputs.any():
        signal = np.zeros_like(signal)  # rather than rounding error
    both = np.full((2, *signal.shape), np.nan)
    for cleaned, series in zip(both, (recording.series, signal), strict=True):
        cleaned[recording.kept] = recording.clean(series) + signal[recording.kept].mean(axis=0)
    return both[0, recording.lead :], both[1, recording.lead :]
