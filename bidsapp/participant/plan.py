"""Which parts a run gets, and the settings and inputs that each depends on."""

from dataclasses import dataclass, replace
from pathlib import Path

from bidsapp import __version__
from bidsapp.core.errors import UsageError
from bidsapp.core.settings import ACTIVITY_ATLAS, Settings
from bidsapp.derivatives.names import source_entities
from bidsapp.inputs.atlases import Atlas, check_atlas, default_atlas, label_atlases, resolve_atlas
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.tables.series import series_label
from bidsapp.participant.parts import ACTIVITY, PREPROCESS, REGIONS, RUN, STEPS, list_regional_steps
from bidsapp.participant.resume import Part, digest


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
    paths = (
        run.path,
        run.other_hemisphere,
        run.mask,
        run.confounds,
        run.outliers,
        run.motion,
        run.events,
    )
    return [path for path in paths if path]


def region_sources(run: Run, settings: Settings) -> list[RegionSource]:
    """Return the run's atlases, with its own clusters last."""
    if not list_regional_steps(settings, has_events=bool(run.events)):
        return []
    if run.kind == "series":
        label = series_label(run)
        from_clusters = run.pipeline == "boldyn" and label == ACTIVITY_ATLAS
        return [RegionSource(label, label, run_specific=from_clusters)]
    if not settings.atlases and not list_regional_steps(settings, has_events=False):
        return []  # maps alone were asked for, and must not fail for want of regions
    default = default_atlas(run)
    specs = settings.atlases or ([default] if default else [])
    labels = label_atlases([spec for spec in specs if spec != ACTIVITY_ATLAS])
    sources = [_from_atlas(spec, label, run) for spec, label in labels.items()]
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


def _from_atlas(spec: str, label: str, run: Run) -> RegionSource:
    atlas = replace(resolve_atlas(spec, run), label=label)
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
    shared = _record(settings, RUN)
    if run.kind == "series":  # gaps in the chosen regions censor volumes
        shared |= _record(settings, REGIONS)
    version = {"boldyn": __version__}
    first = []
    if settings.preprocess:
        raw = version | _digests([run.path, *run.sidecars])
        first.append(Part(PREPROCESS, None, _record(settings, PREPROCESS), raw))
    base = Part(RUN, PREPROCESS if first else None, shared, version | _digests(files))

    of_voxels: dict[str, Part] = {RUN: base}
    for step in STEPS.values():
        if step.parent in (RUN, ACTIVITY):
            of_voxels[step.kind] = _child(of_voxels[step.parent], step.kind, settings)
    regions = []
    for source in sources:
        parent = of_voxels[ACTIVITY if source.run_specific and run.kind != "series" else RUN]
        part = _child(parent, f"{REGIONS}-{source.label}", settings)
        inputs = _digests(list(source.atlas.files) if source.atlas else [])
        identified = {**part.settings, "Atlas": source.identity}
        regions.append(replace(part, settings=identified, inputs=inputs))

    has_events = bool(run.events)
    maps = [
        part
        for kind, part in of_voxels.items()
        if run.kind != "series" and STEPS[kind].applies(settings, has_events=has_events)
    ]
    parents = {part.parent for part in maps + regions}
    # Voxels are smoothed in place, so the means of fixed regions are taken before any map is made.
    return [
        *first,
        base,
        *(part for part in regions if part.parent == RUN),
        *(p for p in of_voxels.values() if p is not base and (p in maps or p.name in parents)),
        *(part for part in regions if part.parent == ACTIVITY),
        *(
            _child(parent, f"{step.kind}-{parent.atlas}", settings)
            for parent in regions
            for step in list_regional_steps(settings, has_events=has_events)
        ),
    ]


def _child(parent: Part, name: str, settings: Settings) -> Part:
    own = _record(settings, name.partition("-")[0])
    return Part(name, parent.name, {**parent.settings, **own}, {})


def _record(settings: Settings, kind: str) -> dict[str, object]:
    """Return what a kind of part depends on beyond its parent; a file counts by its content."""
    arguments = STEPS[kind].arguments if kind in STEPS else {}
    values = settings.record(kind) | {name.title(): value for name, value in arguments.items()}
    return {
        key: f"sha256 {digest(value)[:12]}" if isinstance(value, Path) else value
        for key, value in values.items()
    }


def _digests(paths: list[Path]) -> dict[str, str]:
    """Key by name, so that a dataset may be moved or mounted elsewhere."""
    digests: dict[str, str] = {}
    for path in paths:
        digests[path.name] = digests.get(path.name, "") + digest(path)
    return digests
