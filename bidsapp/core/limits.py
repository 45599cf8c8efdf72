"""The largest inputs that boldyn accepts.

Each limit is well above what studies produce. It is checked from a header or a file's size, so a
corrupt or mistaken file is refused before memory is allocated for it.
"""

from pathlib import Path

from bidsapp.core.errors import DataError

MAX_VOLUMES = 20_000
MAX_REGIONS = 2_000
MAX_VOXELS = 50_000_000  # in one volume; a 0.5 mm MNI grid cropped to the brain has 45 million
MAX_IMAGE_BYTES = 256 * 2**30  # of one image, uncompressed
MAX_TABLE_BYTES = 256 * 2**20
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_CELLS = 25_000_000
MAX_JSON_BYTES = 64 * 2**20


def check_limit(source: Path | str, count: int, limit: int, what: str) -> None:
    """Refuse `source` if it has more than `limit` of `what`, a plural such as "volumes"."""
    if count > limit:
        raise DataError(
            f"{source} has {count:,} {what}, and boldyn accepts at most {limit:,}. "
            "Check that it is the file you meant; if so, split or reduce it."
        )
