"""Staging results with their sidecars, then moving them into place together."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from gzip import GzipFile
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import numpy as np

from bidsapp import __version__
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.threads import pieces
from bidsapp.derivatives.atomic import make_folder, open_partial, partial_path
from bidsapp.derivatives.formats import DIRECTION, FORMAT_VERSION, encode_json, encode_table
from bidsapp.derivatives.names import file_name, sidecar_path
from bidsapp.derivatives.schema.model import Named

if TYPE_CHECKING:
    from nibabel.filebasedimages import SerializableImage

Metadata = Mapping[str, Any]
_VOLUMES_PER_WRITE = 64


class Writer:
    """Collects the files of one analysis under hidden names until `commit`.

    Each method takes a `file` from the schema, as in `VOLUMES.at(atlas=None)`, and the keys that
    its declared sidecar asks for; the description, units and columns come from the declaration.
    The group level names its files after their sources, so `file` may also be a bare ending with
    its extension, whose `metadata` must then give `Description` and `Units`. Used as a context
    manager, it discards whatever was not committed.

    Parameters
    ----------
    common
        Goes into every sidecar; it may be added to until `commit`.
    staging
        The folder of the hidden files, on the same file system; `folder` by default.
    """

    def __init__(
        self,
        folder: Path,
        source: Mapping[str, str],
        common: Metadata,
        *,
        staging: Path | None = None,
    ) -> None:
        self.folder = folder
        self.source = source
        self.common = dict(common)
        self.warnings: list[str] = []
        self._staging = staging or folder
        self._staged: dict[Path, Path] = {}
        self._sidecars: dict[Path, Metadata] = {}

    def __enter__(self) -> Self:
        """Return the writer."""
        return self

    def __exit__(self, *_: object) -> None:
        """Discard what is still staged."""
        for partial in self._staged.values():
            partial.unlink(missing_ok=True)

    def warn(self, *messages: str) -> None:
        """Add warnings to every sidecar of this analysis, and so to the log and the report."""
        self.warnings += [text for text in dict.fromkeys(messages) if text not in self.warnings]

    def table(
        self, file: Named[Any] | str, columns: Mapping[str, Collection[Any]], metadata: Metadata
    ) -> None:
        """Stage a TSV, with its columns in the declared order."""
        ordered = {name: columns[name] for name in _check_names(file, columns)}
        with self._open(file, metadata) as stream:
            stream.write(encode_table(ordered, ordered.values()))

    def matrix(
        self,
        file: Named[Any] | str,
        values: Floats,
        nodes: Sequence[str],
        metadata: Metadata,
        *,
        usable: Bools | None = None,
    ) -> None:
        """Stage a (target, source) matrix, with the nodes as its header and first column.

        If `usable` is given, the values are of those nodes, and the others keep their place as n/a.
        """
        with self._open(file, {**metadata, **_matrix_metadata(nodes)}) as stream:
            stream.write(encode_table(["target", *nodes], [nodes, *_spread(values, usable).T]))

    def edges(
        self,
        file: Named[Any],
        matrices: Mapping[str, Floats],
        nodes: Sequence[str],
        metadata: Metadata,
        *,
        usable: Bools | None = None,
    ) -> None:
        """Stage (target, source) matrices as the columns of a table with a row per ordered pair.

        Only a lagged measure has rows for self-connections. `usable` is as in `matrix`.
        """
        measure, names = file.result.measure, np.array(nodes, dtype=object)
        is_edge = np.ones((len(nodes),) * 2, dtype=bool)
        np.fill_diagonal(is_edge, bool(measure and measure.lag))
        sources, targets = np.nonzero(is_edge)
        columns = {"source": names[sources], "target": names[targets]}
        columns |= {name: _spread(m, usable)[targets, sources] for name, m in matrices.items()}
        layout = {"Direction": DIRECTION, "Nodes": nodes}
        self.table(file, columns, {**metadata, **layout})

    def trajectory(
        self,
        file: Named[Any] | str,
        matrices: Mapping[str, Floats],
        *,
        time: Floats,
        nodes: Sequence[str],
        usable: Bools,
        valid: Bools | None = None,
        metadata: Metadata,
    ) -> None:
        """Stage an HDF5 file of (volume, target, source) arrays over the `usable` nodes.

        The other nodes keep their place, as NaN. Without `valid`, the first axis is no volume of
        the run, and is called time.
        """
        import h5py

        vectors = {"time": time} if valid is None else {"time": time, "valid": valid}
        _check_names(file, [*matrices, *vectors, "nodes"])
        shape = (len(time), len(nodes), len(nodes))
        axes = ["time" if valid is None else "volume", "target", "source"]
        described = {**metadata, **_matrix_metadata(nodes), "Axes": axes}
        with self._open(file, described) as stream, h5py.File(stream, "w") as hdf:
            hdf.attrs.update({"FormatVersion": FORMAT_VERSION, "Direction": DIRECTION})
            for name, values in matrices.items():
                stored = hdf.create_dataset(name, shape, dtype=np.float32)
                for piece in pieces(len(time), _VOLUMES_PER_WRITE):
                    stored[piece] = _spread(values[piece], usable)
            hdf.update(vectors)
            hdf.create_dataset("nodes", data=list(nodes), dtype=h5py.string_dtype())

    def image(self, file: Named[Any] | str, image: "SerializableImage", metadata: Metadata) -> None:
        """Stage a NIfTI or CIFTI image; a declared one takes its extension from the image."""
        if isinstance(file, Named):
            file = replace(file, ending=file.ending + _find_extension(image))
        ending = file if isinstance(file, str) else file.ending
        with self._open(file, metadata) as stream, _compressed(stream, ending) as target:
            image.to_stream(target)

    def seal(self) -> list[Path]:
        """Stage the sidecars; return the final path of every file, sidecars first."""
        sidecars = []
        for path, metadata in self._sidecars.items():
            content = {
                **metadata,
                **{key: value for key, value in self.common.items() if key not in metadata},
                "Warnings": self.warnings,
                "Software": "boldyn",
                "SoftwareVersion": __version__,
                "FormatVersion": FORMAT_VERSION,
            }
            with self._stage(path) as stream:
                stream.write(encode_json(content))
            sidecars.append(path)
        self._sidecars = {}
        self._staged = {path: self._staged[path] for path in sidecars} | self._staged
        return list(self._staged)

    def commit(self) -> list[Path]:
        """Move everything into place, so that no data file is ever without its sidecar."""
        paths = self.seal()
        make_folder(self.folder)
        for path in paths:
            self._staged[path].replace(path)
        self._staged = {}
        return paths

    def _open(
        self, file: Named[Any] | str, metadata: Metadata
    ) -> contextlib.AbstractContextManager[BinaryIO]:
        if isinstance(file, Named):
            metadata = {**file.result.describe(), **metadata}
            if lacking := file.result.sidecar.__required_keys__ - {*metadata, *self.common}:
                raise TypeError(f"The sidecar of {file.ending} lacks {sorted(lacking)}.")
            file = file.ending
        path = self.folder / file_name(self.source, file)
        sidecar = sidecar_path(path)
        self._sidecars[sidecar] = {**self._sidecars.get(sidecar, {}), **metadata}
        return self._stage(path)

    def _stage(self, path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
        partial = self._staged.setdefault(path, partial_path(self._staging))
        return open_partial(partial, path)


def _check_names(file: Named[Any] | str, given: Collection[str]) -> Collection[str]:
    """Return the declared columns, if there are any; to give others is a bug."""
    if isinstance(file, str) or not file.result.columns:
        return given
    if differing := set(given) ^ set(file.result.columns):
        raise TypeError(f"{file.ending} and its declaration differ in {sorted(differing)}.")
    return file.result.columns


def _spread(values: Floats, usable: Bools | None) -> Floats:
    """Spread matrices of the usable nodes, on the last two axes, over all nodes."""
    if usable is None or usable.all():
        return values
    shape = (*values.shape[:-2], len(usable), len(usable))
    full = np.full(shape, np.nan, dtype=np.result_type(values, np.float32))
    targets, sources = np.ix_(usable, usable)
    full[..., targets, sources] = values
    return full


def _find_extension(image: "SerializableImage") -> str:
    from nibabel import cifti2

    if not isinstance(image, cifti2.Cifti2Image):
        return ".nii.gz"
    is_series = isinstance(image.header.get_axis(0), cifti2.SeriesAxis)
    return ".dtseries.nii" if is_series else ".dscalar.nii"


def _matrix_metadata(nodes: Sequence[str]) -> Metadata:
    return {"Direction": DIRECTION, "Axes": ["target", "source"], "Weighted": True, "Nodes": nodes}


@contextlib.contextmanager
def _compressed(stream: BinaryIO, ending: str) -> Iterator[Any]:
    """Gzip without a name or a date, so that equal results are equal files.

    Not by isal, although it is faster: for the same input, up to one in 300 of its compressors
    gives other bytes.
    """
    if not ending.endswith(".gz"):
        yield stream
        return
    with GzipFile(filename="", fileobj=stream, mode="wb", compresslevel=1, mtime=0) as target:
        yield target
