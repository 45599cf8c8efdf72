"""What the sources of one group result have in common, and where they differ."""

import json
from collections import Counter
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
_COMMONEST_WARNINGS = 10
_MOST_WARNINGS_COUNTED = 2000
_MOST_VALUES_SHOWN = 4


class MixedSourcesError(DataError):
    """Results are sound in themselves, but must not be pooled."""


class Provenance:
    """Compares the sidecars of the runs that are pooled.

    Of the contrasts' definitions only that of `contrast` matters.
    """

    def __init__(self, contrast: str | None) -> None:
        self.first: Mapping[str, Any] = {}
        self._contrast = contrast
        self._first_run = ""
        self._settings: dict[str, Any] = {}
        self._runs_by_value: dict[str, Counter[str]] = {key: Counter() for key in _MAY_DIFFER}
        self._warnings: Counter[str] = Counter()
        self._n_unconverged = 0

    def add(self, run: str, sidecar: Mapping[str, Any]) -> None:
        """Take one more run in, unless its settings differ from the others'."""
        settings = sidecar["Settings"]
        if not self.first:
            self.first, self._first_run, self._settings = sidecar, run, dict(settings)
        both = self.first["Settings"], settings
        ours, theirs = (self._material(fill_absent(each, both[0] | both[1])) for each in both)
        if differences := [
            f"{key} is {_spelled(ours.get(key))} in {self._first_run} "
            f"and {_spelled(theirs.get(key))} in {run}"
            for key in ours | theirs
            if ours.get(key) != theirs.get(key)
        ]:
            raise MixedSourcesError(
                f"Results of different settings are not pooled: {'; '.join(differences)}. Run the "
                "participant level again with one set of options and --overwrite, or choose "
                "subjects with --participant-label."
            )
        self._settings = {k: v for k, v in self._settings.items() if settings.get(k) == v}
        for key in _MAY_DIFFER.keys() & sidecar.keys():
            value = sidecar[key]
            self._runs_by_value[key][
                _spelled(round(value, 2) if type(value) is float else value)
            ] += 1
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
            for key, runs in self._runs_by_value.items()
            if len(runs) > 1
        ]

    def metadata(self) -> dict[str, Any]:
        """Return the sidecar keys that describe the sources."""
        agreed = [key for key, runs in self._runs_by_value.items() if len(runs) == 1]
        carried = [*agreed, "Atlas", "Resolution", "Density"]
        return {
            **{key: self.first[key] for key in carried if key in self.first},
            "ParticipantSettings": self._settings,
            "SourceWarnings": dict(self._warnings.most_common(_COMMONEST_WARNINGS)),
        }

    def _material(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in settings.items() if key not in POOLABLE_KEYS}
        if self._contrast:
            definition = settings.get("Contrasts", {}).get(self._contrast, {})
            sides = {side: sorted(conditions) for side, conditions in definition.items()}
            kept[f"contrast {self._contrast}"] = sides
        return kept


def _spelled(value: object) -> str:
    if value is None:
        return "the default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
