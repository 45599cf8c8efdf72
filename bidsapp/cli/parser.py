"""The command line. It imports nothing heavy, so that --help is instant."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from bidsapp import __version__
from bidsapp.core.atlas_names import BUILT_IN
from bidsapp.core.errors import UnknownLevelError, UsageError
from bidsapp.core.strategies import DEFAULT_FD_THRESHOLD, STRATEGIES

if TYPE_CHECKING:
    from bidsapp.core.settings import Settings

LEVELS = ("participant", "group")
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
_SWITCH: dict[str, Any] = {"action": "store_true"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        kind = UnknownLevelError if "analysis_level: invalid choice" in message else UsageError
        raise kind(f"{message}. See boldyn --help.")


class _Section:
    """A group of options, each of which also answers to its spelling with underscores."""

    def __init__(self, parser: argparse.ArgumentParser, title: str) -> None:
        self._parser = parser
        self._group = parser.add_argument_group(title)

    def add(self, flags: str, text: str, **options: Any) -> None:  # noqa: ANN401 (as argparse)
        shown, _, hidden = (part.split() for part in flags.partition("|"))
        action = self._group.add_argument(*shown, help=text, **options)
        hidden += ["--" + flag[2:].replace("-", "_") for flag in shown + hidden if "-" in flag[2:]]
        if hidden:
            options["dest"] = action.dest
            self._parser.add_argument(*hidden, help=argparse.SUPPRESS, **options)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. An option that is not given is None, and Settings has its default."""
    parser = _Parser(
        prog="boldyn",
        usage="boldyn BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Find which regions are active, which drive which, and how that changes with "
        "the task. Run the participant level, then the group level.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "bids_dir",
        type=Path,
        help="a raw BIDS dataset, fMRIPrep's output, or a derivative dataset of regional series",
    )
    parser.add_argument("output_dir", type=Path, help="where the derivatives and reports go")
    parser.add_argument(
        "analysis_level",
        choices=LEVELS,
        help="participant analyses each run; group combines what it wrote",
    )
    parser.add_argument("--version", action="version", version=f"boldyn {__version__}")
    _add_selection(_Section(parser, "selection"))
    _add_analyses(_Section(parser, "analyses"))
    _add_cleaning(_Section(parser, "cleaning"))
    _add_methods(_Section(parser, "methods"))
    _add_execution(_Section(parser, "execution"))
    return parser


def _add_selection(section: _Section) -> None:
    labels = {"metavar": "LABEL", **_LIST}
    section.add("--participant-label", "subjects to take (all)", **labels)
    section.add("--session-label | --session-id", "sessions to take (all)", **labels)
    section.add("--task-id -t", "tasks to take (all)", **labels)
    section.add(
        "--space",
        "the images to take: a space such as T1w, fsLR or MNI152NLin6Asym:res-2, func for the "
        "run's own grid, or raw (an MNI space if there is one)",
        metavar="LABEL",
    )
    section.add("--bids-filter-file", "JSON filter, as for fMRIPrep", type=Path, metavar="FILE")
    section.add(
        "--derivatives -d",
        "preprocessed datasets, as PATH or NAME=PATH (those under BIDS_DIR/derivatives)",
        metavar="PATH",
        **_LIST,
    )
    section.add(
        "--skip-bids-validation | --skip-bids-validator",
        "accepted as other BIDS Apps have it; boldyn checks only the files that it reads",
        **_SWITCH,
    )


def _add_analyses(section: _Section) -> None:
    section.add(
        "--analyses",
        "connectivity, activity or balloon (the first two; activity needs images)",
        choices=("connectivity", "activity", "balloon"),
        metavar="NAME",
        **_LIST,
    )
    section.add(
        "--atlas",
        "label image, dlabel or table of spheres, where {subject} and {session} are filled in; "
        f"one of {', '.join(BUILT_IN)}; or activity, for the run's strongest clusters "
        "(Seitzman networks in MNI space, else activity)",
        metavar="NAME_OR_FILE",
        dest="atlases",
        **_LIST,
    )
    section.add("--rois", "take only these regions of the atlas", metavar="NAME", **_LIST)
    section.add(
        "--contrast",
        "conditions to test against others or, without OFF, against the baseline; repeatable "
        "(task: every event against the baseline)",
        metavar="NAME=ON[,ON...][:OFF[,OFF...]]",
        action="append",
        dest="contrasts",
    )
    section.add(
        "--condition-column",
        "the column of events.tsv that names the conditions (trial_type)",
        metavar="COLUMN",
    )
    section.add(
        "--covariates", "group level: columns of participants.tsv", metavar="COLUMN", **_LIST
    )


def _add_cleaning(section: _Section) -> None:
    section.add(
        "--denoise",
        f"strategies ({', '.join(STRATEGIES)}) or confound columns (auto)",
        metavar="NAME",
        **_LIST,
    )
    section.add(
        "--fd-threshold",
        f"censor volumes with more framewise displacement; 0 is off ({DEFAULT_FD_THRESHOLD})",
        type=float,
        metavar="MM",
    )
    section.add(
        "--dummy-scans",
        "censor the first N volumes (those that the confounds flag as non-steady)",
        type=int,
        metavar="N",
    )
    section.add(
        "--smoothing-fwhm",
        "Gaussian smoothing before activity is mapped (0)",
        type=float,
        metavar="MM",
    )
    section.add(
        "--high-pass", "cosine drift removal; 0 turns it off (0.01)", type=float, metavar="HZ"
    )


def _add_methods(section: _Section) -> None:
    count = {"type": int, "metavar": "N"}
    section.add(
        "--estimator",
        "bootstrap is the published filter; auto is rbpf for small networks and kalman for large "
        "ones (auto)",
        choices=("auto", "rbpf", "kalman", "bootstrap"),
    )
    section.add(
        "--lag",
        "1: directed, from the previous volume; 0: same-volume, undirected (1)",
        type=int,
        choices=(0, 1),
    )
    section.add("--particles", "particles per filter (2000 for bootstrap)", **count)
    section.add("--repetitions", "independent filters to average (100 for bootstrap)", **count)
    section.add(
        "--permutations",
        "participant level: refits on time-shuffled series (0); group level: permutations for "
        "family-wise control (5000)",
        **count,
    )
    section.add(
        "--activity-threshold",
        "empirical takes the null from the run's own voxels; fdr and fixed are the published "
        "rules (empirical)",
        choices=("empirical", "fdr", "fixed"),
    )
    section.add("--fdr", "false discovery rate (0.05)", type=float, metavar="RATE")
    section.add("--snr-threshold", "r0 in P(r > r0) (0.25)", type=float, metavar="R0")
    section.add(
        "--spatial-prior",
        "let a voxel's neighbours weigh in on whether it is active; finds more weak activity",
        **_SWITCH,
    )
    section.add(
        "--activity-prior",
        "the level's persistence G or a prior's parameter, such as persistence=0.9",
        metavar="KEY=VALUE",
        dest="activity_priors",
        **_LIST,
    )
    section.add("--save-level", "also write the smoothed level as a 4D image", **_SWITCH)
    section.add(
        "--balloon-model",
        "JSON file of connections, inputs and modulators (every one is a candidate)",
        type=Path,
        metavar="FILE",
    )


def _add_execution(section: _Section) -> None:
    count = {"type": int, "metavar": "N"}
    section.add("--nprocs | --nthreads --n-cpus", "runs to analyse at once (1)", **count)
    section.add("--omp-nthreads", "threads in each process (1)", **count)
    section.add("--scheduler", "a Dask scheduler's address or file", metavar="ADDRESS_OR_FILE")
    section.add("--random-seed", "seed of all random numbers (0)", **count)
    section.add("--overwrite", "redo finished runs, and replace other settings' results", **_SWITCH)
    section.add("--dry-run", "list each run with its files, and write nothing", **_SWITCH)
    section.add("--no-report", "write no HTML reports", **_SWITCH)
    section.add("--reports-only", "only build the reports, from the derivatives", **_SWITCH)
    section.add("--verbose -v", "show details and tracebacks", action="count", default=0)
    section.add("--quiet -q", "show only warnings and errors", action="count", default=0)


def settings_from(arguments: argparse.Namespace) -> "Settings":
    """Validate parsed arguments."""
    from bidsapp.core.contrast import parse_contrast
    from bidsapp.core.selection import Selection
    from bidsapp.core.settings import Settings, parse_prior

    given: dict[str, Any] = {
        name: tuple(dict.fromkeys(value)) if isinstance(value, list) else value
        for name, value in vars(arguments).items()
        if value is not None
    }
    given = {name: _absolute(v) if isinstance(v, Path) else v for name, v in given.items()}
    given["level"] = arguments.analysis_level
    given["report"] = not arguments.no_report
    parsers = {"contrasts": parse_contrast, "activity_priors": parse_prior, "atlases": _atlas}
    given |= {name: tuple(map(parsers[name], given[name])) for name in parsers.keys() & given}
    given["selection"] = Selection(
        participants=_labels(arguments.participant_label, "sub"),
        sessions=_labels(arguments.session_label, "ses"),
        tasks=_labels(arguments.task_id, "task"),
        space=arguments.space and arguments.space.removeprefix("space-"),
        filter_file=given.get("bids_filter_file"),
        derivatives=tuple(map(_derivative, given.get("derivatives", ()))),
        prefer_cifti=any(atlas.endswith(".dlabel.nii") for atlas in given.get("atlases", ())),
    )
    return Settings(**{f.name: given[f.name] for f in fields(Settings) if f.name in given})


def _absolute(path: Path) -> Path:
    """Make a path that also holds on a worker with another working folder."""
    return path.resolve() if path.is_dir() else path.absolute()


def _labels(labels: list[str] | None, entity: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(label.removeprefix(f"{entity}-") for label in labels or ()))


def _atlas(spec: str) -> str:
    is_name = "." not in spec and "/" not in spec
    return spec if is_name else str(Path(spec).absolute())


def _derivative(text: str) -> Path:
    return _absolute(Path(text if Path(text).exists() else text.split("=", 1)[-1]))
