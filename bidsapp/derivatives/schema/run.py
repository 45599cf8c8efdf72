"""What every run has, and the regions of each atlas."""

from typing import Annotated

from bidsapp.derivatives.schema.model import PER_COLUMN, Column, Family, Pooling, Result
from bidsapp.derivatives.schema.sidecars import Plain, Sides

FAMILY = Family("Every run", "These carry `atlas` only if the input is a table of regional series.")
REGIONS = Family("Regions", "A region without enough coverage keeps its place, as n/a.")

_TIME = Column("When the volume was taken.", "s")


class Sampled(Plain):
    """A series with a row for each stored volume."""

    SamplingFrequency: Annotated[float, "Volumes per second."]


VOLUMES = FAMILY.add(
    Result(
        "atlas-{atlas?}_volumes.tsv",
        "Volumes",
        "Each stored volume, and whether it was kept or censored.",
        PER_COLUMN,
        Plain,
        {
            "time": _TIME,
            "kept": Column("1 if the volume was analysed."),
            "framewise_displacement": Column("From the confounds.", "mm"),
        },
    )
)
DESIGN = FAMILY.add(
    Result(
        "atlas-{atlas?}_contrast-{contrast}_design.tsv",
        "Design",
        "The ON and OFF volumes, after the haemodynamic delay.",
        PER_COLUMN,
        Sides,
        {
            "time": _TIME,
            "on": Column("1 if the volume is ON."),
            "off": Column("1 if it is OFF; a volume may be neither."),
        },
    )
)
MEAN_IMAGE = FAMILY.add(
    Result(
        "stat-mean_boldmap",
        "Mean image",
        "Mean of the kept volumes.",
        "arbitrary",
        Plain,
        pooling=Pooling("layer", "the temporal mean", required=False),
    )
)

SERIES = REGIONS.add(
    Result(
        "atlas-{atlas}_stat-mean_timeseries.tsv",
        "Regional series",
        "Regional means after drift and confound removal, z-scored. Censored volumes are n/a.",
        "z-score",
        Sampled,
    )
)
NODES = REGIONS.add(
    Result(
        "atlas-{atlas}_nodeindices.tsv",
        "Regions",
        "The regions, in the order of every matrix.",
        PER_COLUMN,
        Plain,
        {
            "matrix_index": Column("Row and column in the matrices, from 0."),
            "name": Column("The region's name."),
            "node_index": Column("The atlas's value, or the column of the input, from 1."),
            "coverage": Column("Share of the region that lies in analysed voxels."),
            "n_voxels": Column("Voxels averaged."),
            "usable": Column("0 where the region is n/a in every result."),
            **dict.fromkeys("xyz", Column("Centre of the region.", "mm")),
        },
    )
)
LABEL_IMAGE = REGIONS.add(
    Result(
        "atlas-{atlas}_dseg",
        "Voxels of the regions",
        "The voxels that were averaged, numbered from 1 in the order of the matrices. Where "
        "regions overlap, the later one shows.",
        "label",
        Plain,
    )
)
LABEL_TABLE = REGIONS.add(
    Result(
        "atlas-{atlas}_dseg.tsv",
        "Names of the regions",
        LABEL_IMAGE.description,
        LABEL_IMAGE.units,
        Plain,
        {"index": Column("The value in the image."), "name": Column("The region's name.")},
    )
)
