"""What the researcher assumes about a network, and the checks that need no fitting."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import UnusableValueError

MAX_REGIONS = 8
MAX_COUPLINGS = 200
HAEMODYNAMICS = ("auto", "canonical", "regional")


@dataclass(frozen=True, kw_only=True)
class Connection:
    """`source` drives `target`; a `strength` of None is estimated."""

    source: str
    target: str
    strength: float | None = None


@dataclass(frozen=True, kw_only=True)
class Input:
    """`condition` drives `target`; a `strength` of None is estimated."""

    condition: str
    target: str
    strength: float | None = None


@dataclass(frozen=True, kw_only=True)
class Modulator:
    """`condition` adds `strength` to the connection from `source` to `target` while it lasts."""

    condition: str
    source: str
    target: str
    strength: float | None = None


Coupling = Connection | Input | Modulator


@dataclass(frozen=True, kw_only=True)
class BalloonModel:
    """A hypothesis about a network. A number that is given is fixed; None is estimated.

    Attributes
    ----------
    connections, inputs
        Those listed are all kept. With None, every one is a candidate and the data choose.
    time_scale
        The rate of neuronal decay, in Hz.
    neuronal_noise
        √2 times the stationary SD of an unconnected region's activity.
    observation_noise
        The SD of the measurement error, as a fraction of the signal.
    haemodynamics
        "canonical" fixes the response at its textbook values, "regional" estimates it for each
        region, and "auto" takes whichever has the greater evidence.
    shared_noise
        Whether noise may be correlated between regions. It never is where its level is given.

    Examples
    --------
    Flashes drive V1, which drives V5, and more so while the subject attends:

    >>> model = BalloonModel(
    ...     connections=[Connection(source="V1", target="V5")],
    ...     inputs=[Input(condition="flash", target="V1")],
    ...     modulators=[Modulator(condition="attend", source="V1", target="V5")],
    ... )
    >>> [describe(each) for each in model.couplings]
    ['connection V1 → V5', 'input flash → V1', 'modulation of V1 → V5 by attend']
    """

    connections: Sequence[Connection] | None = None
    inputs: Sequence[Input] | None = None
    modulators: Sequence[Modulator] = ()
    time_scale: float | None = None
    neuronal_noise: float | None = None
    observation_noise: float | None = None
    haemodynamics: Literal["auto", "canonical", "regional"] = "auto"
    shared_noise: bool = True

    def __post_init__(self) -> None:
        """Refuse what is wrong whatever the data."""
        for name in ("time_scale", "neuronal_noise", "observation_noise"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise UnusableValueError(f"{name} must be a positive number, not {value}.")
        if self.haemodynamics not in HAEMODYNAMICS:
            raise UnusableValueError(f"haemodynamics must be one of {', '.join(HAEMODYNAMICS)}.")
        if not isinstance(self.shared_noise, bool):
            raise UnusableValueError(
                f"shared_noise must be true or false, not {self.shared_noise!r}."
            )
        for label, count in Counter(map(describe, self.couplings)).items():
            if count > 1:
                raise UnusableValueError(f"The {label} is listed {count} times; list it once.")
        for coupling in self.couplings:
            if coupling.strength is not None and not math.isfinite(coupling.strength):
                raise UnusableValueError(
                    f"The strength of the {describe(coupling)} must be finite."
                )
            if isinstance(coupling, Connection) and coupling.source == coupling.target:
                raise UnusableValueError(
                    f"The {describe(coupling)} joins a region to itself. Self-connections are "
                    "always -1, and time_scale sets their speed; remove it."
                )

    @property
    def couplings(self) -> tuple[Coupling, ...]:
        """The connections, inputs and modulators that are listed."""
        return (*(self.connections or ()), *(self.inputs or ()), *self.modulators)

    def check(self, regions: Sequence[str], conditions: Sequence[str]) -> None:
        """Raise ValueError for an unknown name, too large a network or an unstable one."""
        if not 1 <= len(regions) <= MAX_REGIONS:
            raise UnusableValueError(
                f"The balloon model takes 1 to {MAX_REGIONS} regions, but there are {len(regions)}."
            )
        if len(set(regions)) < len(regions):
            raise UnusableValueError("Each region needs a name of its own.")
        for coupling in self.couplings:
            _check_names(coupling, regions, conditions)
        count = len(self.candidates(regions, conditions)) + len(self.couplings)
        if count > MAX_COUPLINGS:
            raise UnusableValueError(
                f"{len(regions)} regions and {len(conditions)} conditions give {count} "
                f"connections and inputs, and the limit is {MAX_COUPLINGS}. List the inputs."
            )
        self.check_stability()

    def candidates(self, regions: Sequence[str], conditions: Sequence[str]) -> tuple[Coupling, ...]:
        """Return the couplings that the data may keep or drop."""
        found: list[Coupling] = []
        if self.connections is None:
            found += [Connection(source=s, target=t) for t in regions for s in regions if s != t]
        if self.inputs is None:
            found += [Input(condition=c, target=t) for t in regions for c in conditions]
        return tuple(found)

    def check_stability(self) -> None:
        """Raise ValueError if the fixed strengths are unstable, at rest or under one condition."""
        links: list[Connection | Modulator] = [*(self.connections or ()), *self.modulators]
        regions = sorted({name for each in links for name in (each.source, each.target)})
        for condition in (None, *dict.fromkeys(each.condition for each in self.modulators)):
            matrix = -np.eye(len(regions))
            for link in links:
                if isinstance(link, Connection) or link.condition == condition:
                    at = regions.index(link.target), regions.index(link.source)
                    matrix[at] += link.strength or 0
            if (growth := growth_rate(matrix)) > -1e-9:
                during = f" during {condition!r}" if condition else ""
                raise UnusableValueError(
                    f"The fixed strengths make the network unstable{during}: an eigenvalue has "
                    f"real part {growth:.3g}, so activity would grow without bound. Weaken the "
                    "loop, or leave its strengths out to have them estimated."
                )


def describe(coupling: Coupling) -> str:
    """Name a coupling in words.

    >>> describe(Modulator(condition="Motion", source="V1", target="V5"))
    'modulation of V1 → V5 by Motion'
    """
    if isinstance(coupling, Input):
        return f"input {coupling.condition} → {coupling.target}"
    if isinstance(coupling, Modulator):
        return f"modulation of {coupling.source} → {coupling.target} by {coupling.condition}"
    return f"connection {coupling.source} → {coupling.target}"


def growth_rate(matrices: Floats) -> float:
    """Return the largest real part among the eigenvalues of (..., regions, regions) matrices."""
    return float(np.linalg.eigvals(matrices).real.max(initial=-math.inf))


def _check_names(coupling: Coupling, regions: Sequence[str], conditions: Sequence[str]) -> None:
    for field, kind, known in (
        ("source", "region", regions),
        ("target", "region", regions),
        ("condition", "condition", conditions),
    ):
        name = getattr(coupling, field, None)
        if name is not None and name not in known:
            choice = f"The {kind}s are: {', '.join(known)}." if known else "The run has no events."
            raise UnusableValueError(
                f"The {describe(coupling)} names the unknown {kind} {name!r}. {choice}"
            )
