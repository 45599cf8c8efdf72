"""Models and runs that several test files use."""

from dataclasses import replace

import numpy as np

from bidsapp.balloon import BalloonModel, Input, fit_balloon
from bidsapp.balloon.apis.sampler import posterior_target
from bidsapp.balloon.model.parameters import Layout
from bidsapp.balloon.model.recording import record
from bidsapp.simulate.balloon import TRIAL_EVENTS, TRIAL_T_R, simulate_balloon

PAIR = np.array([[-1.0, 0.0], [0.6, -1.0]])
BLOCKS = {"go": [(onset, 16) for onset in range(16, 600, 40)]}
KNOWN = BalloonModel(
    inputs=[Input(condition="stimulus", target="1", strength=2.5)],
    time_scale=1.0,
    neuronal_noise=0.001,
    observation_noise=0.002,
)


def fit_trial(series, model=KNOWN, **options):
    if "schedule" not in options:
        options.setdefault("n_particles", 512)
    return fit_balloon(series, model, t_r=TRIAL_T_R, events=TRIAL_EVENTS, **options)


def pair_run(n_volumes=100, seed=0, **options):
    options = {"events": BLOCKS, "inputs": {"go": [0.5, 0]}, "neuronal_noise": 0.02} | options
    return simulate_balloon(PAIR, t_r=2.0, n_volumes=n_volumes, seed=seed, **options)


def cosines(n_volumes, count):
    return np.cos(np.pi * np.outer(np.arange(n_volumes) + 0.5, np.arange(1, count + 1)) / n_volumes)


def layout_of(recording):
    names = [str(number) for number in range(9)]
    regions, conditions = names[: recording.n_regions], names[: len(recording.exposures)]
    return Layout(BalloonModel(), recording, regions, conditions)


def target_of(series, t_r, events, values, **options):
    """The posterior over paths at canonical parameters, but for `values`."""
    recording = record(series, t_r, events, **options)
    layout = layout_of(recording)
    canonical = layout.unpack(layout.mean)
    values = {name: value + 0 * getattr(canonical, name) for name, value in values.items()}
    return posterior_target(replace(canonical, **values), recording)
