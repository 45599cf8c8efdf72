"""Neuronal coupling of one atlas in one run, for each contrast."""

from bidsapp.connectivity.coupling import contrast_coupling
from bidsapp.derivatives.schema import coupling as schema
from bidsapp.derivatives.writer import Writer
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions, usable_series
from bidsapp.participant.steps.overview import design_metadata


def write_coupling(run: PreparedRun, regions: Regions, out: Writer) -> None:
    """Stage each contrast's test and its time course."""
    for name in run.designs:
        _write_contrast(run, regions, name, out)


def _write_contrast(run: PreparedRun, regions: Regions, name: str, out: Writer) -> None:
    design, labels = run.designs[name], {"atlas": regions.label, "contrast": name}
    test = contrast_coupling(
        usable_series(run, regions),
        design,
        sample_mask=run.sample_mask,
        confounds=run.nuisance,
        region_names=regions.usable_nodes,
    )
    out.warn(*(f"Contrast {name}: {warning}" for warning in test.warnings))
    if test.reason:
        what = "is not tested" if design.reason else "has no test of coupling"
        out.warn(f"Contrast {name} {what}. {test.reason}")
    sides = design_metadata(design, run.sample_mask)
    sides["Reason"] = test.reason
    columns = ("mean_on", "mean_off", "effect", "se", "p", "q")
    out.edges(
        schema.CHANGE.at(**labels),
        {column: getattr(test, column) for column in columns},
        regions.nodes,
        {
            **sides,
            "EffectDegreesOfFreedom": test.df,
            "NoiseRatio": test.noise_ratio,
            "ResponseDelays": dict(zip(regions.usable_nodes, test.delays.round(3), strict=True)),
        },
        usable=regions.usable,
    )
    locked = test.locked
    out.trajectory(
        schema.LOCKED.at(**labels),
        {"mean": locked.mean, "sd": locked.sd, "p_fwe": locked.p_fwe},
        time=locked.time,
        nodes=regions.nodes,
        usable=regions.usable,
        metadata={**sides, "NumberOfOnsets": locked.n_onsets, "OnDuration": locked.duration},
    )
