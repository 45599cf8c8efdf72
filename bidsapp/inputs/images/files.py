"""Opening NIfTI and CIFTI files and reading them in pieces, with a message for each fault."""

import gzip
import math
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from types import ModuleType

import nibabel as nib
import numpy as np
from nibabel import imageglobals

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError, MissingInputError
from bidsapp.core.limits import MAX_IMAGE_BYTES, MAX_VOLUMES, MAX_VOXELS, check_limit
from bidsapp.core.threads import pieces
from bidsapp.inputs.tables.decoding import POINTERS

_gzip: ModuleType
_zlib: ModuleType
try:
    from isal import igzip, isal_zlib
except ImportError:  # isal has no wheel for some processors
    _gzip, _zlib = gzip, zlib
else:
    _gzip, _zlib = igzip, isal_zlib

_FETCH = "Fetch its content, as with `datalad get`."
_REPLACE = "Copy or download it again."
_BLOCK_BYTES = 4 * 2**20
_BEST_GZIP_RATIO = 1032  # deflate codes at most 258 bytes in two bits


def open_image(path: Path) -> nib.Nifti1Image | nib.Cifti2Image:
    """Return the NIfTI or CIFTI image at `path`, reading and checking its header only."""
    check_present(path)
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise DataError(f"{path} is not a NIfTI or CIFTI file. Convert it to .nii or .nii.gz.")
    with _quiet_header_repairs(), blame_file(path, "is not a readable NIfTI or CIFTI image"):
        image = nib.load(path)
    _check_header(path, image)
    return image


@contextmanager
def blame_file(path: Path, problem: str) -> Iterator[None]:
    """Report whatever a call of nibabel raises as a fault of the file that it parses.

    nibabel and its XML parser raise a dozen unrelated types, so none of our code may run inside.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise DataError(
            f"{path} {problem}: it may be truncated or corrupt ({error}). {_REPLACE}"
        ) from error


class StoredRows:
    """The numbers of an image as its file holds them: rows along its last axis.

    A row is a volume of a 4D image, a slice of a 3D one, or a grayordinate of a CIFTI file.
    A file too small for its header is refused at once, before anything is allocated.
    """

    def __init__(self, image: nib.Nifti1Image | nib.Cifti2Image) -> None:
        self.path = Path(image.get_filename())
        self.n_rows = image.shape[:4][-1]
        self.row_length = math.prod(image.shape) // self.n_rows
        self._proxy = image.dataobj
        self._row_bytes = self.row_length * self._proxy.dtype.itemsize
        self._gzipped = self.path.suffix.lower() == ".gz"
        most = self.path.stat().st_size * (_BEST_GZIP_RATIO if self._gzipped else 1)
        if self._proxy.offset + self.n_rows * self._row_bytes > most:
            raise self._truncated()

    def blocks(
        self, *, stop: int | None = None, n_threads: int = 1
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield consecutive rows, unscaled, as (which rows, array of shape (rows, row length)).

        An array is overwritten once the next is asked for. With a second thread, the next block
        is decompressed while the caller works. A full pass verifies the file's checksum.
        """
        stop = self.n_rows if stop is None else stop
        spans = pieces(stop, max(1, _BLOCK_BYTES // self._row_bytes))
        buffers = np.empty((2, spans[0].stop, self.row_length), self._proxy.dtype)
        with self._stream() as stream, ThreadPoolExecutor(1) as reader:

            def read(number: int) -> np.ndarray:
                span = spans[number]
                block = buffers[number % 2, : span.stop - span.start]
                if stream.readinto(block.reshape(-1).view(np.uint8).data) < block.nbytes:
                    raise self._truncated()
                return block

            ahead = None
            for number, span in enumerate(spans):
                block = ahead.result() if ahead else read(number)
                if n_threads > 1 and number + 1 < len(spans):
                    ahead = reader.submit(read, number + 1)
                yield span, block
            while stop == self.n_rows and self._gzipped and stream.read(_BLOCK_BYTES):
                pass

    def scaled(self, stored: np.ndarray) -> np.ndarray:
        """Apply the header's slope and intercept."""
        slope, intercept = float(self._proxy.slope), float(self._proxy.inter)
        if (slope, intercept) == (1, 0):
            return stored
        return stored * np.float64(slope) + intercept

    @contextmanager
    def _stream(self) -> Iterator[BufferedIOBase]:
        try:
            with _gzip.open(self.path, "rb") if self._gzipped else self.path.open("rb") as stream:
                stream.seek(self._proxy.offset)
                yield stream
        except EOFError as error:
            raise self._truncated() from error
        except (gzip.BadGzipFile, _zlib.error) as error:
            raise DataError(f"{self.path} is corrupt ({error}). {_REPLACE}") from error
        except OSError as error:
            raise MissingInputError(f"{self.path} cannot be read: {error}.") from error

    def _truncated(self) -> DataError:
        return DataError(
            f"{self.path} is truncated: it holds less data than the "
            f"{describe_shape(self._proxy.shape)} values its header promises. {_REPLACE}"
        )


def read_volume(image: nib.Nifti1Image | nib.Cifti2Image) -> Floats:
    """Return an image of one volume as float32: (x, y, z), or (grayordinates,) for CIFTI."""
    rows = StoredRows(image)
    values = np.empty((rows.n_rows, rows.row_length), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for span, block in rows.blocks():
            values[span] = rows.scaled(block)
    shape = image.shape[1:] if isinstance(image, nib.Cifti2Image) else (*image.shape, 1, 1)[:3]
    return values.ravel().reshape(shape, order="F")


def count_volumes(image: nib.Nifti1Image | nib.Cifti2Image) -> int:
    """Return the number of volumes, or of maps; 1 for a 3D image."""
    return image.shape[0] if isinstance(image, nib.Cifti2Image) else math.prod(image.shape[3:])


def describe_shape(shape: tuple[int, ...]) -> str:
    """Write a shape for a message.

    >>> describe_shape((64, 64, 30))
    '64 × 64 × 30'
    """
    return " × ".join(map(str, shape))


def check_present(path: Path) -> None:
    """Refuse a file that is absent, empty or not yet fetched."""
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        if isinstance(error, FileNotFoundError) and path.is_symlink():
            raise MissingInputError(
                f"{path} is a link to a file that is not there. {_FETCH}"
            ) from error
        raise MissingInputError(f"{path} cannot be read: {error.strerror}.") from error
    if not start:
        raise DataError(f"{path} is empty (0 bytes). {_REPLACE}")
    if start.startswith(POINTERS):
        raise MissingInputError(f"{path} is only a git-annex or Git LFS pointer. {_FETCH}")


def _check_header(path: Path, image: nib.Nifti1Image | nib.Cifti2Image) -> None:
    shape, dtype = image.shape, image.get_data_dtype()
    if not shape or min(shape) < 1:
        raise DataError(f"{path} holds no data: its shape is {describe_shape(shape)}. {_REPLACE}")
    if dtype.kind not in "iuf":
        raise DataError(f"{path} holds values of type {dtype}. Give an image of real numbers.")
    n_volumes = count_volumes(image)
    check_limit(path, n_volumes, MAX_VOLUMES, "volumes")
    check_limit(path, math.prod(shape) // n_volumes, MAX_VOXELS, "voxels in a volume")
    check_limit(path, math.prod(shape) * dtype.itemsize, MAX_IMAGE_BYTES, "bytes of image data")
    if isinstance(image, nib.Nifti1Image) and not (
        np.isfinite(image.affine).all() and np.linalg.matrix_rank(image.affine[:3, :3]) == 3
    ):
        raise DataError(
            f"{path} has an affine that gives its voxels no size or position. "
            "Repair the sform or qform in its header."
        )


@contextmanager
def _quiet_header_repairs() -> Iterator[None]:
    """Keep nibabel from printing the harmless repairs it makes to most CIFTI headers."""
    logger = imageglobals.logger
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = disabled
