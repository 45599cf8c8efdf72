"""Which parts a run gets, and the settings and inputs that each depends on."""

from dataclasses import dataclass
from pathlib import Path

from bidsapp import __version__
from bidsapp.core.errors import UsageError
from bidsapp.core.settings import ACTIVITY_ATLAS, Settings
from bidsapp.derivatives.names import source_entities
from bidsapp.inputs.atlases import Atlas, check_atlas, default_atlas, resolve_atlas
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.tables.series import series_label
from bidsapp.participant.resume import Part, digest

RUN = "run"
ACTIVITY = "activity"
REGIONS = "regions"
BASELINES = "baselines"
BALLOON = "balloon"
MEASURES = {1: "tvvar", 0: "tvpartial"}


@dataclass(frozen=True)
class RegionSource:
    """Where regions come from: `atlas`, or else the input table or the run's own clusters.

    `identity` is equal for runs whose regions may be pooled.
    """

    label: str
    identity: str
    atlas: Atlas | None = None
    run_specific: bool = False
    warnings: tuple[str, ...] = ()


def run_entities(run: Run) -> dict[str, str]:
    """Return the entities that tell a run from all others: a table's atlas is among them."""
    entities = source_entities(run.entities)
    return entities | {"atlas": series_label(run)} if run.kind == "series" else entities


def input_files(run: Run) -> list[Path]:
    """Return the data files that every result of the run draws on."""
    paths = (run.path, run.mask, run.confounds, run.outliers, run.motion, run.events)
    return [path for path in paths if path]


def region_sources(run: Run, settings: Settings) -> list[RegionSource]:
    """Return the run's atlases, with its own clusters last."""
    if not {"connectivity", BALLOON} & set(settings.analyses):
        return []
    if run.kind == "series":
        label = series_label(run)
        from_clusters = run.pipeline == "boldyn" and label == ACTIVITY_ATLAS
        return [RegionSource(label, label, run_specific=from_clusters)]
    default = default_atlas(run)
    specs = settings.atlases or ([default] if default else [])
    sources = [_from_atlas(spec, run) for spec in specs if spec != ACTIVITY_ATLAS]
    if not specs or ACTIVITY_ATLAS in specs:
        if settings.rois:
            raise UsageError("--rois picks regions by name, so it needs an --atlas that has names.")
        fallback = (
            "No --atlas was given and the default one needs a volume in MNI space, so the run's "
            "strongest activity clusters are its regions. They differ from run to run, and the "
            "group level cannot combine them; give an --atlas in the run's space for that."
        )
        warnings = () if specs else (fallback,)
        sources.append(RegionSource(ACTIVITY_ATLAS, ACTIVITY_ATLAS, None, True, warnings))
    return sources


def _from_atlas(spec: str, run: Run) -> RegionSource:
    atlas = resolve_atlas(spec, run)
    if not atlas.files:
        identity = atlas.label
    elif check_atlas(spec):
        identity = f"{atlas.label} {'-'.join(digest(path)[-12:] for path in atlas.files)}"
    else:  # one file per subject
        identity = Path(spec).name
    return RegionSource(atlas.label, identity, atlas, warnings=atlas.warnings)


def plan_parts(run: Run, settings: Settings, sources: list[RegionSource]) -> list[Part]:
    """Return the run's parts in working order; those that need the voxels come first."""
    files = [*input_files(run), *run.sidecars, *run.rival_events, *run.originals]
    if run.confounds and (described := run.confounds.with_suffix(".json")).exists():
        files.append(described)
    shared = {
        "Denoise": settings.denoise,
        "FDThreshold": settings.fd_threshold,
        "DummyScans": settings.dummy_scans,
        "HighPass": settings.high_pass,
        "ConditionColumn": settings.condition_column,
        "Contrasts": {c.name: {"On": c.on, "Off": c.off} for c in settings.contrasts},
    }
    if run.kind == "series":  # gaps in the chosen regions censor volumes
        shared["ROIs"] = settings.rois
    base = Part(RUN, None, shared, {"boldyn": __version__, **_digests(files)})
    activity = _child(
        base,
        ACTIVITY,
        SmoothingFWHM=settings.smoothing_fwhm,
        ActivityThreshold=settings.activity_threshold,
        FDR=settings.fdr,
        SNRThreshold=settings.snr_threshold,
        SpatialPrior=settings.spatial_prior,
        ActivityPriors=dict(settings.activity_priors),
        SaveLevel=settings.save_level,
    )
    regions = {
        source.label: _child(
            activity if source.run_specific and run.kind != "series" else base,
            f"{REGIONS}-{source.label}",
            files=list(source.atlas.files) if source.atlas else [],
            Atlas=source.identity,
            ROIs=settings.rois,
        )
        for source in sources
    }
    # Activity smooths the voxels in place, so the means of fixed regions are taken before it.
    parts = [base, *(part for part in regions.values() if part.parent == RUN)]
    from_clusters = [part for part in regions.values() if part.parent == ACTIVITY]
    if from_clusters or ("activity" in settings.analyses and run.kind != "series"):
        parts += [activity, *from_clusters]
    for label, parent in regions.items():
        parts += _fits(parent, label, settings)
    return parts


def _fits(regions: Part, label: str, settings: Settings) -> list[Part]:
    parts = []
    if "connectivity" in settings.analyses:
        trajectory = _child(
            regions,
            f"{MEASURES[settings.lag]}-{label}",
            Estimator=settings.estimator,
            Lag=settings.lag,
            Particles=settings.particles,
            Repetitions=settings.repetitions,
            Permutations=settings.permutations or 0,
            RandomSeed=settings.random_seed,
        )
        parts += [trajectory, _child(regions, f"{BASELINES}-{label}")]
    if BALLOON in settings.analyses:
        model = settings.balloon_model and f"sha256 {digest(settings.balloon_model)[:12]}"
        name = f"{BALLOON}-{label}"
        parts.append(_child(regions, name, BalloonModel=model, RandomSeed=settings.random_seed))
    return parts


def _child(parent: Part, name: str, files: list[Path] | None = None, **settings: object) -> Part:
    return Part(name, parent.name, {**parent.settings, **settings}, _digests(files or []))


def _digests(paths: list[Path]) -> dict[str, str]:
    """Key by name, so that a dataset may be moved or mounted elsewhere."""
    digests: dict[str, str] = {}
    for path in paths:
        digests[path.name] = digests.get(path.name, "") + digest(path)
    return digests
