"""The model's numbers, their place in one vector, and their priors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.balloon.model.gain import choose_gain
from bidsapp.balloon.model.network import BalloonModel, Connection, Coupling, Input
from bidsapp.balloon.model.recording import Recording
from bidsapp.core.arrays import Bools, Floats, Ints

SIGNAL_DECAY, FLOW_FEEDBACK, TRANSIT_TIME, RESTING_VOLUME = 1.54, 2.44, 1.02, 0.018
HAEMODYNAMIC = ("signal_decay", "flow_feedback", "transit_time", "resting_volume", "delay")
LOGARITHMIC = {"time_scale", "neuronal_noise", "observation_noise", *HAEMODYNAMIC[:-1]}
_BOLD_PER_NOISE = 0.06  # SD of an unconnected region's canonical BOLD per unit of neuronal noise


@dataclass(frozen=True)
class Parameters:
    """Every number of the model.

    Attributes
    ----------
    connections : (target, source)
        C, in units of the time scale, with -1 on the diagonal.
    inputs : (target, condition)
    modulations : (condition, target, source)
        What each condition adds to C.
    time_scale
        A, in Hz.
    neuronal_noise, observation_noise : (regions,)
    signal_decay, flow_feedback, transit_time : (regions,)
        The haemodynamic time constants τs, τf and τ0.
    resting_volume
        V0, the gain of the BOLD signal, common to all regions.
    delay
        Seconds by which the events act later than listed.
    baseline : (regions,)
        The value of the series at rest.
    shared_neuronal_noise, shared_observation_noise : (regions,)
        The noise of two regions correlates by about the mean of their two numbers.
    gain
        Multiplies V0 and divides the efficacy ε. It follows from the neuronal noise, and is 1
        unless that is large; see `bidsapp.balloon.model.gain`.
    """

    connections: Floats
    inputs: Floats
    modulations: Floats
    time_scale: float
    neuronal_noise: Floats
    observation_noise: Floats
    signal_decay: Floats
    flow_feedback: Floats
    transit_time: Floats
    resting_volume: float
    delay: float
    baseline: Floats
    shared_neuronal_noise: Floats
    shared_observation_noise: Floats
    gain: float = 1.0


class Layout:
    """Where each parameter sits in one vector, on the scale on which its prior is normal.

    Attributes
    ----------
    slots
        For each field of `Parameters`, its positions in the vector, in the field's shape.
    couplings
        The listed and the candidate couplings, by position.
    mean
        The prior mean, and the value of whatever is fixed.
    free, candidates
        What the simplest model estimates, and which of that the data may drop.
    """

    def __init__(
        self,
        model: BalloonModel,
        recording: Recording,
        regions: Sequence[str],
        conditions: Sequence[str],
    ) -> None:
        priors = _priors(recording)
        self._textbook = model.haemodynamics == "canonical"
        self.slots: dict[str, Ints] = {}
        size = 0
        for name, (centre, _, _) in priors.items():
            self.slots[name] = size + np.arange(np.size(centre)).reshape(np.shape(centre))
            size += np.size(centre)
        self.mean, self._own_sd, self._shared_sd, self._field = np.zeros((4, size))
        for number, (name, (centre, own_sd, shared_sd)) in enumerate(priors.items()):
            at = self.slots[name]
            self.mean[at] = np.log(centre) if name in LOGARITHMIC else centre
            self._own_sd[at], self._shared_sd[at], self._field[at] = own_sd, shared_sd, number

        self.free, self.candidates = np.zeros((2, size), bool)
        for name in ("time_scale", "neuronal_noise", "observation_noise"):
            if (value := getattr(model, name)) is None:
                self.free[self.slots[name]] = True
            else:
                self.mean[self.slots[name]] = math.log(value)
        for name in ("neuronal_noise", "observation_noise"):
            if model.shared_noise and len(regions) > 1:
                self.free[self.slots[f"shared_{name}"]] = getattr(model, name) is None
        self.couplings: dict[int, Coupling] = {}
        candidates = model.candidates(regions, conditions)
        for coupling in (*model.couplings, *candidates):
            position = self._position(coupling, regions, conditions)
            self.couplings[position] = coupling
            self.mean[position] = coupling.strength or 0.0
            self.free[position] = coupling.strength is None
            self.candidates[position] = coupling in candidates

    def mask(self, *names: str) -> Bools:
        """Mark the positions of some fields of `Parameters`."""
        marked = np.zeros(self.mean.size, bool)
        for name in names:
            marked[self.slots[name]] = True
        return marked

    def unpack(self, vector: Floats) -> Parameters:
        """Turn a vector into named values on their natural scales."""
        values: dict[str, Any] = {
            name: np.exp(vector[at]) if name in LOGARITHMIC else vector[at]
            for name, at in self.slots.items()
        }
        if not self._textbook:
            names = "neuronal_noise", "time_scale", "signal_decay", "flow_feedback"
            values["gain"] = choose_gain(**{name: values[name] for name in names})
        return Parameters(**values)

    @property
    def prior_sd(self) -> Floats:
        """The prior SD of each position."""
        return np.hypot(self._own_sd, self._shared_sd)

    def prior_precision(self, free: Bools) -> Floats:
        """Return the inverse of the prior covariance of the `free` positions."""
        field, shared = self._field[free], self._shared_sd[free]
        together = np.equal.outer(field, field) * np.outer(shared, shared)
        return np.linalg.inv(np.diag(self._own_sd[free] ** 2) + together)

    def _position(
        self, coupling: Coupling, regions: Sequence[str], conditions: Sequence[str]
    ) -> int:
        target = regions.index(coupling.target)
        if isinstance(coupling, Input):
            return int(self.slots["inputs"][target, conditions.index(coupling.condition)])
        source = regions.index(coupling.source)
        if isinstance(coupling, Connection):
            return int(self.slots["connections"][target, source])
        return int(self.slots["modulations"][conditions.index(coupling.condition), target, source])


def _priors(recording: Recording) -> dict[str, tuple[Floats | float, Floats | float, float]]:
    """Return each field's centre, each entry's own SD, and the SD that its entries share.

    They depend on the data's scale but never on the model, so evidences can be compared.
    """
    m, c = recording.n_regions, len(recording.exposures)
    ones = np.ones(m)
    roughness = np.diff(recording.clean(recording.series), axis=0).std(axis=0) / math.sqrt(2)
    typical = math.exp(np.log(roughness).mean())
    return {
        "connections": (-np.eye(m), 0.5, 0.0),
        "inputs": (np.zeros((m, c)), 2.0, 0.0),
        "modulations": (np.zeros((c, m, m)), 0.5, 0.0),
        "time_scale": (1.0, 1.5, 0.0),
        "neuronal_noise": (0.5 * typical / _BOLD_PER_NOISE * ones, 0.3, 2.0),
        "observation_noise": (0.7 * roughness, 0.4, 0.7),
        "signal_decay": (SIGNAL_DECAY * ones, 0.15, 0.3),
        "flow_feedback": (FLOW_FEEDBACK * ones, 0.15, 0.3),
        "transit_time": (TRANSIT_TIME * ones, 0.25, 0.3),
        "resting_volume": (RESTING_VOLUME, 0.7, 0.0),
        "delay": (0.0, recording.step * recording.substeps / 2, 0.0),
        "baseline": (np.zeros(m), recording.scale, 0.0),
        "shared_neuronal_noise": (np.zeros(m), 0.2, 0.3),
        "shared_observation_noise": (np.zeros(m), 0.2, 0.3),
    }
