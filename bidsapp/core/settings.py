"""Everything that one invocation asks for, frozen and validated."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.core.contrast import Contrast
from bidsapp.core.errors import UsageError
from bidsapp.core.selection import Selection

DEFAULT_SEED = 0
ACTIVITY_ATLAS = "activity"


@dataclass(frozen=True)
class Settings:
    """The command's options. `None` leaves the choice to the method, as its docs say."""

    bids_dir: Path
    output_dir: Path
    level: str = "participant"
    selection: Selection = field(default_factory=Selection)

    analyses: tuple[str, ...] = ("connectivity", "activity")
    atlases: tuple[str, ...] = ()
    rois: tuple[str, ...] = ()
    contrasts: tuple[Contrast, ...] = (Contrast("task"),)
    condition_column: str | None = None

    denoise: tuple[str, ...] = ("auto",)
    fd_threshold: float | None = None
    dummy_scans: int | None = None
    smoothing_fwhm: float = 0.0
    high_pass: float = 0.01

    estimator: str = "auto"
    lag: int = 1
    particles: int | None = None
    repetitions: int | None = None
    permutations: int | None = None

    activity_threshold: str = "empirical"
    fdr: float = 0.05
    snr_threshold: float = 0.25
    spatial_prior: bool = False
    activity_priors: tuple[tuple[str, float], ...] = ()
    save_level: bool = False

    balloon_model: Path | None = None
    covariates: tuple[str, ...] = ()

    nprocs: int = 1
    omp_nthreads: int = 1
    scheduler: str | None = None
    random_seed: int = DEFAULT_SEED
    overwrite: bool = False
    dry_run: bool = False
    report: bool = True
    reports_only: bool = False

    def __post_init__(self) -> None:
        """Refuse values that no analysis could use."""
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if value is not None and not least <= value < math.inf:
                raise UsageError(f"{_flag(name)} must be {least} or more, not {value}.")
        if not 0 < self.fdr < 1:
            raise UsageError(f"--fdr is a rate between 0 and 1, such as 0.05, not {self.fdr}.")
        if self.high_pass >= 1:
            raise UsageError(
                f"--high-pass is in Hz, and {self.high_pass:g} would remove the whole BOLD signal. "
                f"For a cut-off of {self.high_pass:g} s, give {1 / self.high_pass:.3g}."
            )
        if not 0 < self.snr_threshold < math.inf:
            raise UsageError(f"--snr-threshold must be above 0, not {self.snr_threshold}.")
        if self.balloon_model and "balloon" not in self.analyses:
            raise UsageError("--balloon-model needs `balloon` among the --analyses; add it.")
        if self.save_level and "activity" not in self.analyses:
            raise UsageError("--save-level needs `activity` among the --analyses; add it.")
        if self.spatial_prior and self.activity_threshold != "empirical":
            raise UsageError("--spatial-prior works with --activity-threshold empirical only.")
        if self.reports_only and not self.report:
            raise UsageError("--reports-only and --no-report contradict each other; drop one.")
        names = [contrast.name.lower() for contrast in self.contrasts]
        if len(set(names)) < len(names):
            raise UsageError("Two --contrast options share a name, letter case apart; rename one.")

    def participant_options(self) -> list[str]:
        """Return the flags, set to other than their defaults, that the group level ignores."""
        defaults = Settings(self.bids_dir, self.output_dir)
        changed = (n for n in _PARTICIPANT_ONLY if getattr(self, n) != getattr(defaults, n))
        return [_flag(_SINGULAR.get(name, name)) for name in changed]


_PARTICIPANT_ONLY = (
    *("analyses", "atlases", "rois", "contrasts", "condition_column", "balloon_model"),
    *("denoise", "fd_threshold", "dummy_scans", "smoothing_fwhm", "high_pass"),
    *("estimator", "lag", "particles", "repetitions"),
    *("activity_threshold", "snr_threshold", "spatial_prior", "activity_priors", "save_level"),
)
_SINGULAR = {"atlases": "atlas", "contrasts": "contrast", "activity_priors": "activity_prior"}
_LEAST = {
    "fd_threshold": 0,
    "dummy_scans": 0,
    "smoothing_fwhm": 0,
    "high_pass": 0,
    "particles": 2,
    "repetitions": 1,
    "permutations": 0,
    "nprocs": 1,
    "omp_nthreads": 1,
    "random_seed": 0,
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_prior(text: str) -> tuple[str, float]:
    """Read `KEY=VALUE`.

    >>> parse_prior("persistence=0.8")
    ('persistence', 0.8)
    """
    key, _, value = text.partition("=")
    try:
        return key, float(value)
    except ValueError:
        raise UsageError(f"--activity-prior {text!r} is not KEY=NUMBER.") from None
