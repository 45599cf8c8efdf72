"""What the sources of one group result have in common, and where they differ."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from bidsapp.core.errors import DataError
from bidsapp.core.settings import POOLABLE_KEYS, fill_absent

# Equal settings can still come to different things, depending on the run.
_MAY_DIFFER = {
    "RepetitionTime": "repetition time, on which lagged coefficients and r depend",
    "Preprocessed": "whether they were preprocessed",
    "DenoiseStrategy": "denoising",
    "Estimator": "estimator",
    "TestMethod": "the edge test's model, and pairwise effects are not adjusted for other regions",
    "Threshold": "the rule for active voxels",
    "OnConditions": "their ON conditions",
    "OffConditions": "their OFF conditions",
    "SoftwareVersion": "the version of boldyn",
}
_OF_ONE_SIDE = ("OnConditions", "OffConditions")
_COMMONEST_WARNINGS = 10
_MOST_WARNINGS_COUNTED = 2000
_MOST_VALUES_SHOWN = 4


class MixedSourcesError(DataError):
    """Results are sound in themselves, but must not be pooled."""


class Provenance:
    """Compares the sidecars of the runs that are pooled.

    Of the contrasts' definitions only that of the file's own matters. The two sides of a pair of
    tasks or contrasts may differ in that, and in nothing else.
    """

    def __init__(self) -> None:
        self.first: Mapping[str, Any] = {}
        self._leaders: dict[str, tuple[str, Mapping[str, Any]]] = {}
        self._settings: dict[str, Any] = {}
        self._runs_by_value: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._warnings: Counter[str] = Counter()
        self._n_unconverged = 0

    def add(self, run: str, sidecar: Mapping[str, Any], contrast: str | None, side: str) -> None:
        """Take one more run in, unless its settings differ from the others'."""
        settings = sidecar["Settings"]
        if not self.first:
            self.first, self._settings = sidecar, dict(settings)
        # Another release may word the same units differently.
        units, version = (
            dict.fromkeys(map(str, (self.first.get(key), sidecar.get(key))))
            for key in ("Units", "SoftwareVersion")
        )
        if len(units) > len(version):
            raise MixedSourcesError(
                f"Results in different units are not pooled: {run} differs from earlier runs, "
                f"{' against '.join(reversed(units))}. Give all runs the same kind of input, or "
                "choose subjects with --participant-label."
            )
        if side in self._leaders:
            _require_alike(self._leaders[side], (run, settings), contrast)
        else:
            for leader in self._leaders.values():
                _require_alike(leader, (run, settings), None)
            self._leaders[side] = run, settings
        self._settings = {k: v for k, v in self._settings.items() if settings.get(k) == v}
        for key in filter(sidecar.__contains__, _MAY_DIFFER):
            value = sidecar[key]
            runs = self._runs_by_value[key, side if key in _OF_ONE_SIDE else ""]
            runs[_spelled(round(value, 2) if type(value) is float else value)] += 1
        self._n_unconverged += sidecar.get("Converged") is False
        room = len(self._warnings) < _MOST_WARNINGS_COUNTED
        texts = map(str, sidecar.get("Warnings", ()))
        self._warnings.update(text for text in texts if room or text in self._warnings)

    def warnings(self) -> list[str]:
        """Return a warning for each way in which the pooled runs differ, or are in doubt."""
        unconverged = f"The fit did not converge in {self._n_unconverged} of the pooled runs."
        return [unconverged] * bool(self._n_unconverged) + [
            f"The pooled runs differ in {_MAY_DIFFER[key]}: "
            + ", ".join(f"{value} in {n}" for value, n in runs.most_common(_MOST_VALUES_SHOWN))
            + (" and others." if len(runs) > _MOST_VALUES_SHOWN else ".")
            for (key, _), runs in self._runs_by_value.items()
            if len(runs) > 1
        ]

    def metadata(self) -> dict[str, Any]:
        """Return the sidecar keys that describe the sources."""
        agreed = [
            key for (key, side), runs in self._runs_by_value.items() if len(runs) == 1 and not side
        ]
        carried = [*agreed, "Atlas", "Resolution", "Density"]
        fits = {"NumberOfRunsUnconverged": self._n_unconverged} if "Converged" in self.first else {}
        return {
            **fits,
            **{key: self.first[key] for key in carried if key in self.first},
            "ParticipantSettings": self._settings,
            "SourceWarnings": dict(self._warnings.most_common(_COMMONEST_WARNINGS)),
        }


_Run = tuple[str, Mapping[str, Any]]


def _require_alike(first: _Run, other: _Run, contrast: str | None) -> None:
    """Refuse two runs, each a name with its settings, that differ in what matters."""
    keys = [*first[1], *other[1]]
    ours, theirs = (_keep_material(fill_absent(run[1], keys), contrast) for run in (first, other))
    if differences := [
        f"{key} is {_spelled(ours.get(key))} in {first[0]} "
        f"and {_spelled(theirs.get(key))} in {other[0]}"
        for key in ours | theirs
        if ours.get(key) != theirs.get(key)
    ]:
        raise MixedSourcesError(
            f"Results of different settings are not pooled: {'; '.join(differences)}. Run the "
            "participant level again with one set of options and --overwrite, or choose "
            "subjects with --participant-label."
        )


def _keep_material(settings: Mapping[str, Any], contrast: str | None) -> dict[str, Any]:
    kept = {key: value for key, value in settings.items() if key not in POOLABLE_KEYS}
    if contrast:
        definition = settings.get("Contrasts", {}).get(contrast, {})
        kept[f"contrast {contrast}"] = {side: sorted(names) for side, names in definition.items()}
    return kept


def _spelled(value: object) -> str:
    if value is None:
        return "the default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
