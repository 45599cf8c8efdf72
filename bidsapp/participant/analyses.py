"""Handing each part of a run to its step, with the data that it needs.

A method's kernels are imported only when a part asks for that method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.atlases import parcellate
from bidsapp.inputs.images.loading import Voxels, load_voxels, smooth_voxels
from bidsapp.inputs.steady_state import unsteady_start
from bidsapp.participant import plan
from bidsapp.participant.parts import REGIONS, STEPS, Data, import_step
from bidsapp.participant.prepare import PreparedRun, censor_volumes
from bidsapp.participant.regions import Regions
from bidsapp.participant.resume import Part
from bidsapp.participant.steps import regional

if TYPE_CHECKING:
    from bidsapp.participant.steps.activity import ActivityMaps


class Analyses:
    """Stages parts in the order of `plan.plan_parts`, reading the image at most once."""

    def __init__(self, run: PreparedRun, atlases: Sequence[plan.RegionSource]) -> None:
        self.run = run
        self._atlases = {source.label: source for source in atlases}
        self._voxels: Voxels | None = None
        self._maps: ActivityMaps | None = None
        self._smoothed = False
        self._delay: float | None = None
        self._regions: dict[str, tuple[Regions, list[str]]] = {}

    def check(self, parts: Sequence[Part]) -> None:
        """Refuse unknown regions and unfit models before anything is computed."""
        for part in parts:
            if part.atlas and not self._atlases[part.atlas].run_specific:
                nodes = regional.chosen_nodes(self.run, self._atlases[part.atlas].atlas)
                if part.kind != REGIONS and (check := STEPS[part.kind].check):
                    import_step(check)(self.run, nodes)

    def settle_volumes(self) -> None:
        """Read the image, which has the last word on the volumes that `run` keeps."""
        if not self.run.series:
            self._load()

    def stage(self, part: Part, out: Writer) -> None:
        """Compute a part and stage its files on `out`."""
        out.warn(*self.run.warnings)
        if part.atlas:
            source = self._atlases[part.atlas]
            files = [path.name for path in source.atlas.files] if source.atlas else []
            atlas = {"Label": source.label, "RunSpecific": source.run_specific, "Files": files}
            out.common["Atlas"] = atlas
            out.warn(*source.warnings)
        if part.kind == REGIONS:
            self._regions[part.atlas] = self._extract(source, out), out.warnings
        else:
            step = STEPS[part.kind]
            data = [self._provide(name, part, out) for name in step.takes]
            import_step(step.function)(self.run, *data, out, **step.arguments)

    def _provide(self, name: Data, part: Part, out: Writer) -> object:
        """Return what a step takes, and pass on the warnings that go with it."""
        if name == "regions":
            self._voxels = self._maps = None  # fits come last, and may need the memory
            self._smoothed = False
            regions, warnings = self._regions[part.atlas]
            out.warn(*warnings)
            return regions
        if name == "maps":
            return self._fit_activity()
        if self.run.series:
            return None
        if name == "delay":
            return self._find_delay()
        voxels = self._smooth() if name == "smoothed" else self._load()
        out.warn(*voxels.warnings)
        return voxels

    def _load(self) -> Voxels:
        if self._voxels is None:
            kept, n_threads = self.run.sample_mask, self.run.settings.omp_nthreads
            voxels = load_voxels(self.run.run, sample_mask=kept, n_threads=n_threads)
            if voxels.dark_volumes:
                self.run = censor_volumes(self.run, voxels.dark_volumes)
            warnings = voxels.warnings + unsteady_start(voxels.data, self.run.sample_mask)
            self._voxels = replace(voxels, warnings=warnings)
        return self._voxels

    def _smooth(self) -> Voxels:
        if not self._smoothed:
            settings = self.run.settings
            self._voxels = smooth_voxels(
                self._load(), fwhm=settings.smoothing_fwhm, n_threads=settings.omp_nthreads
            )
            self._smoothed = True
        return self._load()

    def _fit_activity(self) -> "ActivityMaps":
        from bidsapp.participant.steps.activity import analyse_activity

        if self._maps is None:
            self._maps = analyse_activity(self.run, self._smooth())
        return self._maps

    def _find_delay(self) -> float | None:
        from bidsapp.participant.steps.response import find_delay

        if self._delay is None and self.run.events:
            self._delay = find_delay(self.run, self._smooth().data)
        return self._delay

    def _extract(self, source: plan.RegionSource, out: Writer) -> Regions:
        if self.run.series:
            return regional.write_from_table(self.run, self.run.series, source.label, out)
        if source.atlas:
            voxels = self._load()
            parcellation = parcellate(source.atlas, voxels, rois=self.run.settings.rois)
        else:
            from bidsapp.participant.steps.activity import activity_regions

            voxels, maps = self._smooth(), self._fit_activity()
            parcellation = activity_regions(self.run, voxels, maps, out)
        return regional.write_from_voxels(self.run, voxels, parcellation, source.label, out)
