"""A bug is reported as one, and bad input is not."""

import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from bidsapp.core.errors import MissingInputError, UnusableValueError
from bidsapp.core.outcome import Failure
from bidsapp.inputs.atlases import check_atlas
from bidsapp.inputs.images.files import open_image
from bidsapp.inputs.tables import series
from bidsapp.signals.regions import regional_means
from tests.participant.datasets import QUICK, boldyn


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (ValueError("operands could not be broadcast"), 1),
        (np.linalg.LinAlgError("Singular matrix"), 1),
        (UnusableValueError("No volume is kept."), 65),
    ],
)
def test_only_a_refusal_exits_as_bad_data(bids, out, monkeypatch, capsys, fault, code):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(series, "read_table", fail)
    assert boldyn(bids, out, "participant", *QUICK) == code
    assert ("a bug in boldyn" in " ".join(capsys.readouterr().err.split())) == (code == 1)


def test_an_array_of_the_wrong_shape_is_the_callers_bug():
    with pytest.raises(ValueError, match="shape") as caught:
        regional_means(np.zeros(3), [])
    assert Failure.of(caught.value).exit_code == 1


def test_lack_of_memory_is_not_blamed_on_the_image(tmp_path, monkeypatch):
    def fail(_):
        raise MemoryError

    nib.Nifti1Image(np.zeros((2, 2, 2)), np.eye(4)).to_filename(tmp_path / "a.nii")
    monkeypatch.setattr(nib, "load", fail)
    with pytest.raises(MemoryError):
        open_image(tmp_path / "a.nii")


@pytest.mark.parametrize(
    "name", ["a{subject}{run}.nii", "~no-such-user/a.nii", "x" * 300 + ".nii"], ids=range(3)
)
def test_a_path_that_pathlib_rejects_is_a_missing_atlas(name):
    with pytest.raises(MissingInputError):
        check_atlas(name)


def test_without_reports_no_plotting_library_is_loaded(bids, out):
    arguments = [str(bids), str(out), "participant", *QUICK]
    code = f"""
import sys
from bidsapp.cli import main
from bidsapp.inputs.atlases import check_atlas
assert main({arguments!r}) == main({[*arguments[:2], "group", "--no-report"]!r}) == 0
assert len(check_atlas("seitzman").names) == 300
print(sorted({{"matplotlib", "nilearn.plotting"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("[]\n")
