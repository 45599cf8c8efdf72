"""The single trial of Ruiz Euler and Kappen, and what they take as known about it."""

from typing import Any

import numpy as np

from bidsapp.balloon import BalloonFit, BalloonModel, Input, fit_balloon
from bidsapp.balloon.model.parameters import Layout
from bidsapp.balloon.model.recording import record
from bidsapp.balloon.results import Posterior, gather_posterior
from bidsapp.balloon.warmstart.scoring import Problem, evaluate
from bidsapp.balloon.warmstart.structure import choose_model
from bidsapp.core.arrays import Floats
from bidsapp.simulate.balloon import TRIAL_EVENTS, TRIAL_STRENGTH, TRIAL_T_R

KNOWN = BalloonModel(
    inputs=[Input(condition="stimulus", target="1", strength=TRIAL_STRENGTH)],
    time_scale=1.0,
    neuronal_noise=0.001,
    observation_noise=0.002,
)


def fit_trial(series: Floats, model: BalloonModel = KNOWN, **options: Any) -> BalloonFit:  # noqa: ANN401
    """Fit a simulated trial."""
    return fit_balloon(series, model, t_r=TRIAL_T_R, events=TRIAL_EVENTS, **options)


def trial_problem(series: Floats, step: float | None = None) -> Problem:
    """Lay a trial out for the parts of the fit that the studies use alone."""
    recording = record(series, TRIAL_T_R, TRIAL_EVENTS, max_step=step)
    return Problem(recording, Layout(KNOWN, recording, ["1", "2", "3"], list(TRIAL_EVENTS)))


def warm_start(
    series: np.ndarray,
    model: BalloonModel,
    *,
    t_r: float,
    events: dict,
    drifts: Floats | None = None,
) -> tuple[np.ndarray, Posterior]:
    """Return the estimates, in the posterior's order, and the posterior before the smoother.

    This is a third of a fit's work, and it alone chooses the structure and gives the errors.
    """
    recording, names = (
        record(series, t_r, events, confounds=drifts),
        [str(n + 1) for n in range(series.shape[1])],
    )
    layout = Layout(model, recording, names, list(events))
    problem = Problem(recording, layout)
    start = evaluate(
        problem, layout.mean, layout.free, np.zeros((len(names), recording.nuisance.shape[1]))
    )
    found = choose_model(problem, [start], model.haemodynamics, prune=True)
    estimates = found.estimate.point.vector[found.wide.point.free]
    return estimates, gather_posterior(layout, found.wide, 0 * layout.mean, names)
