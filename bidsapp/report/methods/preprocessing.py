"""What `--preprocess` did, in the words of a methods section."""

from collections.abc import Iterator

from bidsapp.derivatives.schema.preprocess import BOLD, TISSUES
from bidsapp.derivatives.store import StoredRun
from bidsapp.report.methods import references as cite
from bidsapp.report.stored import find_files


def describe_preprocessing(run: StoredRun) -> Iterator[str]:
    """Yield the sentences of a run that boldyn preprocessed, and none for any other."""
    for file in find_files(run, BOLD):
        facts = file.sidecar
        yield (
            f"Raw BOLD images were preprocessed with boldyn {facts['SoftwareVersion']}. Each "
            "volume was aligned rigidly with a typical one, by robust least squares."
        )
        yield (
            "Slices were shifted to the middle of their volume's acquisition by windowed sinc "
            "interpolation."
            if facts["SliceTimingCorrected"]
            else "Slice timing was not corrected."
        )
        if facts["Settings"]["Preprocess"] == "mni":
            yield (
                "The mean BOLD image was registered by an affine transform to the tissue maps of "
                f"the symmetric ICBM 152 template, 2009a ({cite.TEMPLATE}), and each volume was "
                "resampled once, by cubic splines, onto a 3 mm grid."
            )
        else:
            yield "Each volume was resampled once, by cubic splines, on the run's own grid."
        if find_files(run, TISSUES):
            yield "Tissue signals came from the fitted template's deep white matter and ventricles."
        yield "Distortion was not corrected, and no nonlinear warp was applied."
