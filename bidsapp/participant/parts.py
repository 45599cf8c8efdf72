"""The kinds of part that a run can have, each declared once.

To add an analysis, write its step and add a `Step` to `STEPS`; then name its kind under `affects`
of each option that it reads (`core/settings.py`). Planning, resuming and running follow from that.
Two kinds are no `Step`, as they make what steps take: `PREPROCESS` and `REGIONS`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Literal

from bidsapp.core.settings import Settings

PREPROCESS = "preprocess"
RUN = "run"
ACTIVITY = "activity"
REGIONS = "regions"

Data = Literal["voxels", "smoothed", "maps", "delay", "regions"]


@dataclass(frozen=True)
class Step:
    """How one kind of part is computed.

    Attributes
    ----------
    kind
        The part's name in the run's record; `-<atlas>` follows it if it rests on `REGIONS`.
    function
        `module:name` in `participant.steps`, imported when first needed. It is called with the
        `PreparedRun`, then what it `takes`, then the `Writer`, then `arguments` by keyword.
    takes
        `voxels`: the image, or None for a table of series. `smoothed`: the voxels after
        `--smoothing-fwhm`. `maps`: the activity fit. `delay`: that of the voxels' responses, or
        None for a table. `regions`: one atlas's series. A step that takes `delay` needs events.
    wanted
        Whether the settings ask for it. A part is also computed if another rests on it.
    arguments
        What tells two kinds with one function apart. Sidecars hold them among the settings.
    check
        A function of the run and the regions' names, to refuse a part before any work is done.
    """

    kind: str
    function: str
    takes: tuple[Data, ...]
    wanted: Callable[[Settings], bool]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    check: str | None = None

    @property
    def parent(self) -> str | None:
        """The kind of part that it rests on, and whose settings it shares."""
        if "regions" in self.takes:
            return REGIONS
        if "maps" in self.takes and self.kind != ACTIVITY:
            return ACTIVITY
        return None if self.kind == RUN else RUN

    def applies(self, settings: Settings, *, has_events: bool) -> bool:
        """Tell whether it is wanted, and a run with or without an events file can have it."""
        return self.wanted(settings) and (has_events or "delay" not in self.takes)


def _asks(analysis: str) -> Callable[[Settings], bool]:
    return lambda settings: analysis in settings.analyses


def _asks_lag(lag: int) -> Callable[[Settings], bool]:
    return lambda settings: "connectivity" in settings.analyses and lag in settings.lag


_FITS = "checks:check_trajectory"
_TABLE = (
    Step(RUN, "overview:write_overview", ("voxels",), lambda _: True),
    Step(ACTIVITY, "activity:write_activity", ("smoothed", "maps"), _asks("activity")),
    Step("response", "response:write_maps", ("smoothed", "delay"), _asks("activity")),
    Step("noderesponse", "response:write_nodes", ("delay", "regions"), _asks("activity")),
    Step("coupling", "coupling:write_coupling", ("regions",), _asks("connectivity")),
    Step("tvvar", "connectivity:fit_and_test", ("regions",), _asks_lag(1), {"lag": 1}, _FITS),
    Step("tvpartial", "connectivity:fit_and_test", ("regions",), _asks_lag(0), {"lag": 0}, _FITS),
    Step("direction", "direction:write_directions", ("regions",), _asks("direction")),
    Step("baselines", "connectivity:write_baselines", ("regions",), _asks("connectivity")),
    Step(
        "balloon",
        "balloon:fit_balloon",
        ("regions",),
        _asks("balloon"),
        check="balloon:check_balloon",
    ),
)
STEPS = {step.kind: step for step in _TABLE}


def list_regional_steps(settings: Settings, *, has_events: bool) -> list[Step]:
    """Return the steps that are to run on each atlas."""
    regional = (step for step in STEPS.values() if step.parent == REGIONS)
    return [step for step in regional if step.applies(settings, has_events=has_events)]


def import_step(name: str) -> Callable[..., None]:
    """Return the function that a `Step` names, loading its method's kernels only now."""
    function: Callable[..., None] = resolve_name(f"bidsapp.participant.steps.{name}")
    return function
