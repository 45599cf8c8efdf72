"""Which runs an invocation takes."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Selection:
    """Which runs to take. Labels come without their prefix; empty means all.

    `space` is a label with optional modifiers, as in "MNI152NLin6Asym:res-2"; "func" means
    preprocessed images on their own grid and "raw" the raw images. Among the versions of a run,
    one that `atlases` fit is preferred.
    """

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    space: str | None = None
    filter_file: Path | None = None
    derivatives: tuple[Path, ...] = ()
    atlases: tuple[str, ...] = ()
