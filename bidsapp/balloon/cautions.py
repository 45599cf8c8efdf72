"""What a researcher should know before using a fit, in plain sentences."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bidsapp.balloon.model.network import describe
from bidsapp.balloon.model.spikes import SPIKE
from bidsapp.balloon.warmstart.identifiability import TimeScaleProfile
from bidsapp.balloon.warmstart.scoring import Point, Problem
from bidsapp.core.arrays import Bools
from bidsapp.core.text import abridge

_LISTED = 8
_STRONG = 3.0  # nats
_FAST = 15.0  # Hz, from which the paper finds connections unidentifiable
_LITTLE_EXPLAINED = 0.1


def convergence_cautions(warm_converged: bool, failure: str) -> Iterator[str]:
    """Say why a fit did not converge."""
    reasons = [] if warm_converged else ["the Gauss-Newton ascent did not reach a mode"]
    if failure:
        reasons.append(failure)
    if reasons:
        yield (
            f"The balloon model did not converge: {', and '.join(reasons)}. Treat its estimates "
            "and its evidence as approximate; fewer regions or a shorter run may converge."
        )


def spike_cautions(spikes: Bools) -> Iterator[str]:
    """Name the volumes that were left out."""
    if spikes.any():
        yield (
            f"The balloon model left out spikes of over {SPIKE:g} SDs, at volumes "
            f"{abridge(map(str, np.flatnonzero(spikes)), _LISTED)} (from 0). "
            "Check the run for motion."
        )


def misfit_cautions(problem: Problem, point: Point, explained_variance: float) -> Iterator[str]:
    """Say where the model fits worse than its standard errors assume."""
    errors = point.filtered.errors
    if (ratio := float(np.mean(errors**2))) > 1.2 + 4 * math.sqrt(2 / errors.size):
        yield (
            f"The balloon model's errors are {math.sqrt(ratio):.2g} times as large as its noise "
            "levels allow, so its standard errors are too small. Leave the noise levels out of "
            "the model to have them estimated, and check the units."
        )
    if not problem.layout.unpack(point.vector).inputs.any():
        yield (
            "No input drives the balloon model, so its connections rest on spontaneous activity "
            "alone, and their direction is much less certain than their presence."
        )
    elif explained_variance < _LITTLE_EXPLAINED:
        yield (
            f"The balloon model's inputs explain only {max(explained_variance, 0):.0%} of the "
            "variance. Check the events and the regions."
        )


def identifiability_cautions(
    problem: Problem, point: Point, profile: TimeScaleProfile, doubts: Sequence[str]
) -> Iterator[str]:
    """Say what the profile shows of the time scale, and which couplings are not pinned down."""
    layout = problem.layout
    slot, plausible = layout.slots["time_scale"], profile.time_scales[profile.plausible]
    own = int(np.argmin(np.abs(np.log(profile.time_scales) - point.vector[slot])))
    best = int(np.argmax(profile.log_likelihood))
    lead = profile.log_likelihood[best] - profile.log_likelihood[own]
    if not point.free[slot] and lead > _STRONG:
        yield (
            f"The data prefer a neuronal time scale of {profile.time_scales[best]:g} Hz to the "
            f"given {profile.time_scales[own]:g} Hz, by {lead:.1f} nats. A wrong time scale "
            "biases connections; leave time_scale out to have it estimated."
        )
    elif plausible.max() >= _FAST:
        yield (
            f"The data allow neuronal time scales from {plausible.min():.2g} to "
            f"{plausible.max():.2g} Hz. At the fast end BOLD hardly shows which way activity flows."
        )
    unsure = [
        f"{describe(coupling)} ({doubts[position]})"
        for position, coupling in sorted(
            layout.couplings.items(), key=lambda x: not point.free[x[0]]
        )
        if doubts[position]
    ]
    if unsure:
        yield f"The data cannot pin down: {abridge(unsure, _LISTED)}."
