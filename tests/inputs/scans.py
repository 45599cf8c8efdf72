"""Small images and atlases for tests."""

import nibabel as nib
import numpy as np
from nibabel import cifti2

from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.images.grids import VolumeGrid, Voxels

AFFINE = nib.affines.from_matvec(np.diag([2.0, 2.0, 2.0]), [-10, -12, -8])


def save(path, array, affine=AFFINE, dtype=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(array, affine, dtype=dtype or array.dtype), path)
    return path


def image_run(path, *, mask=None, **entities):
    kind = "cifti" if str(path).endswith(".dtseries.nii") else "image"
    return Run(path, kind, {"sub": "01", **entities}, preprocessed=True, mask=mask)


def noise(shape=(6, 7, 5, 20), level=1000):
    return (level + 10 * np.random.default_rng(0).standard_normal(shape)).astype(np.float32)


def voxels_of(mask, affine=AFFINE):
    grid = VolumeGrid(mask, affine)
    data = noise((4, grid.n_voxels))
    return Voxels(data, grid, grid.to_image(data.mean(axis=0)), "a test", 0, 0, ())


def brain_models(left=range(2, 12), n_vertices=12):
    thalamus = np.zeros((3, 3, 3), bool)
    thalamus[1, :2, :2] = True
    return (
        cifti2.BrainModelAxis.from_surface(np.array(left), n_vertices, "CortexLeft")
        + cifti2.BrainModelAxis.from_surface(np.arange(8), n_vertices, "CortexRight")
        + cifti2.BrainModelAxis.from_mask(thalamus, "ThalamusLeft", AFFINE)
    )


def save_dtseries(path, data, models, t_r=2.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Cifti2Image(data, (cifti2.SeriesAxis(0, t_r, len(data)), models)), path)
    return path


def save_dlabel(path, labels, models, names):
    table = {key: (name, (0, 0, 0, 1)) for key, name in {0: "???", **names}.items()}
    values = np.array([labels], np.float32)
    nib.save(nib.Cifti2Image(values, (cifti2.LabelAxis(["atlas"], [table]), models)), path)
    return path


def damage(path, fault):
    """Spoil an image in one of the ways of FAULTS."""
    content = path.read_bytes()
    middle = len(content) // 2
    path.unlink()
    if fault == "link":
        path.symlink_to("../.git/annex/objects/MD5E-s1--0.nii.gz")
    elif fault == "3D":
        save(path, noise()[..., 0])
    else:
        path.write_bytes(
            {
                "empty": b"",
                "pointer": b"/annex/objects/MD5E-s1--0.nii.gz\n",
                "page": b"<html>Not found</html>" * 40,
                "header cut": content[:60],
                "data cut": content[:middle],
                "checksum cut": content[:-6],
                "bit flipped": content[:middle]
                + bytes([content[middle] ^ 1])
                + content[middle + 1 :],
            }[fault]
        )


FAULTS = {
    "link": "datalad get",
    "pointer": "datalad get",
    "empty": "is empty",
    "page": "not a readable",
    "header cut": "truncated",
    "data cut": "truncated",
    "checksum cut": "truncated",
    "bit flipped": "corrupt|truncated",
    "3D": "3D",
}
