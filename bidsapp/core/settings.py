"""Every option of the command, declared once, as a field of the frozen `Settings`.

The parser, the Boutiques descriptor, the reference page, the sidecars and resuming all follow from
`OPTIONS`. To add an option, add a field; `option.Option` says what a declaration may hold.
"""

# ruff: noqa: RUF009 (each call returns a dataclass field)
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args, get_origin

from bidsapp.core.atlas_names import BUILT_IN
from bidsapp.core.contrast import Contrast, label_column, parse_contrast
from bidsapp.core.errors import UsageError
from bidsapp.core.option import AS_DEFAULT, Option, declare, make_absolute
from bidsapp.core.pair import Pair
from bidsapp.core.selection import Selection
from bidsapp.core.strategies import DEFAULT_FD_THRESHOLD, STRATEGIES

ACTIVITY_ATLAS = "activity"
LEVELS = ("participant", "group")

_TRAJECTORIES = ("tvvar", "tvpartial")
_ACTIVITY_AND_RESPONSES = ("activity", "response", "noderesponse")

_argument = partial(declare, section="arguments")
_selection = partial(declare, section="selection")
_labels = partial(_selection, default=(), shown="all", metavar="LABEL")
_analysis = partial(declare, section="analyses", level="participant")
_cleaning = partial(declare, section="cleaning", level="participant", affects=("run",))
_method = partial(declare, section="methods", level="participant")
_trajectory = partial(_method, affects=_TRAJECTORIES)
_activity = partial(_method, affects=("activity",))
_execution = partial(declare, section="execution")
_switch = partial(_execution, default=False)


def _parse_prior(text: str) -> tuple[str, float]:
    key, _, value = text.partition("=")
    try:
        return key, float(value)
    except ValueError:
        raise UsageError(f"--activity-prior {text!r} is not KEY=NUMBER.") from None


def _parse_atlas(spec: str) -> str:
    is_name = "." not in spec and "/" not in spec
    return spec if is_name else str(Path(spec).absolute())


def _parse_derivative(path: Path) -> Path:
    return make_absolute(path if path.exists() else Path(str(path).split("=", 1)[-1]))


@dataclass(frozen=True)
class Settings:
    """What one invocation asks for. `None` leaves the choice to the method, as the help says."""

    bids_dir: Path = _argument(
        "bids_dir",
        "a raw BIDS dataset, fMRIPrep's output, or a derivative dataset of regional series",
    )
    output_dir: Path = _argument("output_dir", "where the derivatives and reports go")
    level: str = _argument(
        "analysis_level",
        "participant analyses each run; group combines what it wrote",
        default="participant",
        choices=LEVELS,
    )

    participant_label: tuple[str, ...] = _labels(
        "--participant-label", "subjects to take", parse=lambda word: word.removeprefix("sub-")
    )
    session_label: tuple[str, ...] = _labels(
        "--session-label | --session-id",
        "sessions to take",
        parse=lambda word: word.removeprefix("ses-"),
    )
    task_id: tuple[str, ...] = _labels(
        "--task-id -t", "tasks to take", parse=lambda word: word.removeprefix("task-")
    )
    space: str | None = _selection(
        "--space",
        "the images to take: a space such as T1w, fsLR or MNI152NLin6Asym:res-2, func for the "
        "run's own grid, or raw",
        shown="one that the atlas fits, MNI first",
        metavar="LABEL",
        parse=lambda word: word.removeprefix("space-"),
    )
    bids_filter_file: Path | None = _selection(
        "--bids-filter-file", "JSON filter, as for fMRIPrep", metavar="FILE"
    )
    derivatives: tuple[Path, ...] = _selection(
        "--derivatives -d",
        "preprocessed datasets, as PATH or NAME=PATH",
        default=(),
        shown="those under BIDS_DIR/derivatives",
        metavar="PATH",
        parse=_parse_derivative,
    )
    skip_bids_validation: bool = _selection(
        "--skip-bids-validation | --skip-bids-validator",
        "accepted as other BIDS Apps have it; boldyn checks only the files that it reads",
        default=False,
    )

    analyses: tuple[str, ...] = _analysis(
        "--analyses",
        "connectivity, activity (with the task response, if there are events), balloon or "
        "direction (of same-volume edges, by skewness)",
        default=("connectivity", "activity"),
        shown="the first two",
        choices=("connectivity", "activity", "balloon", "direction"),
        metavar="NAME",
    )
    atlases: tuple[str, ...] = _analysis(
        "--atlas",
        "label image, dlabel, label.gii or table of spheres, where {subject} and {session} are "
        "filled in; "
        f"one of {', '.join(BUILT_IN)}; or activity, for the run's strongest clusters",
        default=(),
        shown="Seitzman networks in MNI space, else activity",
        metavar="NAME_OR_FILE",
        parse=_parse_atlas,
    )
    rois: tuple[str, ...] = _analysis(
        "--rois",
        "take only these regions of the atlas",
        default=(),
        metavar="NAME",
        key="ROIs",
        affects=("regions",),
    )
    contrasts: tuple[Contrast, ...] = _analysis(
        "--contrast",
        "conditions to test against others or, without OFF, against the baseline; repeatable",
        default=(Contrast("task"),),
        shown="task: every event against the baseline",
        metavar="NAME=ON[,ON...][:OFF[,OFF...]]",
        repeated=True,
        parse=parse_contrast,
        key="Contrasts",
        store=lambda contrasts: {c.name: {"On": [*c.on], "Off": [*c.off]} for c in contrasts},
        affects=("run",),
        poolable=True,  # only the definition of the contrast that is pooled must agree
    )
    parametric: tuple[str, ...] = _analysis(
        "--parametric",
        "columns of events.tsv that scale a condition's response; each becomes a contrast of its "
        "name",
        default=(),
        metavar="COLUMN",
        needs="activity",
        key="Parametric",
        affects=("run",),  # a column that is tested no longer weighs or switches off events
    )
    condition_column: str | None = _analysis(
        "--condition-column",
        "the column of events.tsv that names the conditions",
        shown="trial_type",
        metavar="COLUMN",
        key="ConditionColumn",
        affects=("run",),
    )
    covariates: tuple[str, ...] = _analysis(
        "--covariates",
        "group level: columns of participants.tsv",
        default=(),
        level="group",
        metavar="COLUMN",
    )
    paired: tuple[str, ...] = _analysis(
        "--paired",
        "group level: test A minus B within subjects, for two sessions, tasks or contrasts",
        default=(),
        level="group",
        nargs=3,
        metavar=("{session,task,contrast}", "A", "B"),
    )

    preprocess: str | None = _cleaning(
        "--preprocess",
        "correct raw images for slice timing and motion (realign), and also register them to MNI "
        "space (mni, if no value is given); preprocessed images stay the first choice",
        shown="off",
        nargs="?",
        const="mni",
        choices=("realign", "mni"),
        key="Preprocess",
        affects=("preprocess", "run"),
    )
    denoise: tuple[str, ...] = _cleaning(
        "--denoise",
        f"strategies ({', '.join(STRATEGIES)}) or confound columns",
        default=("auto",),
        metavar="NAME",
        key="Denoise",
    )
    fd_threshold: float | None = _cleaning(
        "--fd-threshold",
        "censor volumes with more framewise displacement; 0 is off",
        shown=str(DEFAULT_FD_THRESHOLD),
        metavar="MM",
        least=0,
        key="FDThreshold",
    )
    dummy_scans: int | None = _cleaning(
        "--dummy-scans",
        "censor the first N volumes",
        shown="those that the confounds flag as non-steady",
        metavar="N",
        least=0,
        key="DummyScans",
    )
    smoothing_fwhm: float = _cleaning(
        "--smoothing-fwhm",
        "Gaussian smoothing before activity and responses are mapped",
        default=0.0,
        metavar="MM",
        least=0,
        key="SmoothingFWHM",
        affects=_ACTIVITY_AND_RESPONSES,  # regions take their response delay from the voxels
    )
    high_pass: float = _cleaning(
        "--high-pass",
        "cosine drift removal; 0 turns it off",
        default=0.01,
        metavar="HZ",
        least=0,
        key="HighPass",
    )

    estimator: str = _trajectory(
        "--estimator",
        "of the trajectories; bootstrap is the published filter. At lag 1, auto is rbpf for small "
        "networks and kalman for large ones; at lag 0 it is a mixture of steps, rhythms and drifts",
        default="auto",
        choices=("auto", "rbpf", "kalman", "bootstrap"),
        key="Estimator",
    )
    lag: tuple[int, ...] = _method(
        "--lag",
        "0: partial correlation within a volume; 1: prediction from the previous volume, which "
        "does not show who drives whom",
        default=(0, 1),
        choices=(0, 1),
        metavar="N",
    )
    particles: int | None = _trajectory(
        "--particles",
        "particles per filter",
        shown="2000 for bootstrap",
        metavar="N",
        least=2,
        key="Particles",
    )
    repetitions: int | None = _trajectory(
        "--repetitions",
        "independent filters to average",
        shown="100 for bootstrap",
        metavar="N",
        least=1,
        key="Repetitions",
    )
    permutations: int | None = _trajectory(
        "--permutations",
        "participant level: refits on time-shuffled series (0); group level: permutations for "
        "family-wise control (5000)",
        level="both",
        metavar="N",
        least=0,
        key="Permutations",
        store=lambda count: count or 0,
        poolable=True,
    )
    cluster_p: float = _method(
        "--cluster-p",
        "group level: voxels with a p below this form clusters",
        default=0.001,
        level="group",
        metavar="P",
        above=0,
        below=0.5,
    )
    edge_cluster_p: float | None = _method(
        "--edge-cluster-p",
        "group level: edges with a p below this form connected sets",
        shown="1 / regions, at most 0.05",
        level="group",
        metavar="P",
        above=0,
        below=0.5,
    )
    activity_threshold: str = _activity(
        "--activity-threshold",
        "empirical takes the null from the run's own voxels; fdr and fixed are the published rules",
        default="empirical",
        choices=("empirical", "fdr", "fixed"),
        key="ActivityThreshold",
    )
    fdr: float = _activity(
        "--fdr",
        "false discovery rate",
        default=0.05,
        level="both",
        metavar="RATE",
        above=0,
        below=1,
        key="FDR",
        affects=_ACTIVITY_AND_RESPONSES,
    )
    snr_threshold: float = _activity(
        "--snr-threshold",
        "r0 in P(r > r0)",
        default=0.25,
        metavar="R0",
        above=0,
        key="SNRThreshold",
    )
    spatial_prior: bool = _activity(
        "--spatial-prior",
        "let a voxel's neighbours weigh in on whether it is active; finds more weak activity",
        default=False,
        key="SpatialPrior",
    )
    activity_priors: tuple[tuple[str, float], ...] = _activity(
        "--activity-prior",
        "the level's persistence G or a prior's parameter, such as persistence=0.9",
        default=(),
        metavar="KEY=VALUE",
        parse=_parse_prior,
        key="ActivityPriors",
        store=dict,
    )
    save_level: bool = _activity(
        "--save-level",
        "also write the smoothed level as a 4D image",
        default=False,
        needs="activity",
        key="SaveLevel",
        poolable=True,
    )
    balloon_model: Path | None = _method(
        "--balloon-model",
        "JSON file of connections, inputs and modulators",
        shown="every one is a candidate",
        metavar="FILE",
        needs="balloon",
        key="BalloonModel",
        affects=("balloon",),
    )

    nprocs: int = _execution(
        "--nprocs | --nthreads --n-cpus", "runs to analyse at once", default=1, metavar="N", least=1
    )
    omp_nthreads: int = _execution(
        "--omp-nthreads", "threads in each process", default=1, metavar="N", least=1
    )
    scheduler: str | None = _execution(
        "--scheduler", "a Dask scheduler's address or file", metavar="ADDRESS_OR_FILE"
    )
    random_seed: int = _execution(
        "--random-seed",
        "seed of all random numbers",
        default=0,
        metavar="N",
        least=0,
        key="RandomSeed",
        affects=(*_TRAJECTORIES, "balloon"),
        poolable=True,
    )
    overwrite: bool = _switch(
        "--overwrite", "redo finished analyses, and replace other settings' results"
    )
    dry_run: bool = _switch("--dry-run", "list each run with its files, and write nothing")
    no_report: bool = _switch("--no-report", "write no HTML reports")
    reports_only: bool = _switch("--reports-only", "only build the reports, from the derivatives")
    verbose: int = _execution(
        "--verbose -v", "show details and tracebacks", default=0, nargs="count"
    )
    quiet: int = _execution("--quiet -q", "show only warnings and errors", default=0, nargs="count")

    def __post_init__(self) -> None:
        """Refuse values that no analysis could use."""
        for option in OPTIONS:
            value = getattr(self, option.name)
            option.check(value)
            if option.needs and option.needs not in self.analyses and value != option.default:
                raise UsageError(
                    f"{option.flag} needs `{option.needs}` among the --analyses; add it."
                )
        if self.paired:
            Pair.parse(self.paired)
        if self.high_pass >= 1:
            raise UsageError(
                f"--high-pass is in Hz, and {self.high_pass:g} would remove the whole BOLD signal. "
                f"For a cut-off of {self.high_pass:g} s, give {1 / self.high_pass:.3g}."
            )
        if self.spatial_prior and self.activity_threshold != "empirical":
            raise UsageError("--spatial-prior works with --activity-threshold empirical only.")
        if self.reports_only and self.no_report:
            raise UsageError("--reports-only and --no-report contradict each other; drop one.")
        names = [contrast.name.lower() for contrast in self.contrasts]
        if len(set(names)) < len(names):
            raise UsageError("Two --contrast options share a name, letter case apart; rename one.")
        for column in self.parametric:
            if (name := label_column(column).lower()) in (*names, ""):
                raise UsageError(
                    f"--parametric {column} becomes a contrast named by its letters and digits, "
                    "and needs a name that no other contrast has. Rename one of them."
                )
            names.append(name)

    @property
    def report(self) -> bool:
        """Whether to write reports."""
        return not self.no_report

    @property
    def pair(self) -> Pair | None:
        """What `--paired` compares."""
        return Pair.parse(self.paired) if self.paired else None

    @property
    def selection(self) -> Selection:
        """The runs to take."""
        return Selection(
            participants=self.participant_label,
            sessions=self.session_label,
            tasks=self.task_id,
            space=self.space,
            filter_file=self.bids_filter_file,
            derivatives=self.derivatives,
            atlases=tuple(atlas for atlas in self.atlases if atlas != ACTIVITY_ATLAS),
        )

    def list_ignored(self) -> list[str]:
        """Return the flags, set to other than their defaults, that this level does not heed."""
        others = (option for option in OPTIONS if option.level not in (self.level, "both"))
        return [option.flag for option in others if getattr(self, option.name) != option.default]

    def record(self, kind: str) -> dict[str, Any]:
        """Return, by sidecar key, the options that affect a kind of part directly.

        >>> Settings(Path("in"), Path("out"), rois=("V1",)).record("regions")
        {'ROIs': ['V1']}
        """
        keyed = ((key, option) for key, option in _BY_KEY.items() if kind in option.affects)
        return {key: option.encode(getattr(self, option.name)) for key, option in keyed}


def _complete(field: Field[Any]) -> Option:
    """Add to a declaration what its field says."""
    item = field.type
    while get_args(item):
        item = get_args(item)[0]
    return replace(
        field.metadata["option"],
        name=field.name,
        type=item if item in (bool, int, float, Path) else str,
        is_list=get_origin(field.type) is tuple,
    )


OPTIONS = tuple(map(_complete, fields(Settings)))
_BY_KEY = {option.key: option for option in OPTIONS if option.key}
POOLABLE_KEYS = frozenset(key for key, option in _BY_KEY.items() if option.poolable)


def fill_absent(stored: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Return stored settings with each of `keys`, as an earlier release may lack some.

    >>> fill_absent({"FDR": 0.1}, ["FDR", "HighPass"])
    {'FDR': 0.1, 'HighPass': 0.01}
    """
    filled = dict(stored)
    for key in keys:
        if key not in filled and (option := _BY_KEY.get(key)):
            held = option.default if option.absent is AS_DEFAULT else option.absent
            filled[key] = option.encode(held)
    return filled
