"""Staging results with their sidecars, then moving them into place together."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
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

if TYPE_CHECKING:
    from nibabel.filebasedimages import SerializableImage

Metadata = Mapping[str, Any]
_VOLUMES_PER_WRITE = 64


class Writer:
    """Collects the files of one analysis under hidden names until `commit`.

    Each method takes the name's `ending` after the source's entities, extension included, and
    what its sidecar says beyond `common`: at least `Description` and `Units`. Used as a context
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
        self, ending: str, columns: Mapping[str, Collection[Any]], metadata: Metadata
    ) -> None:
        """Stage a TSV. Describe a column in `metadata` under its own name."""
        with self._open(ending, metadata) as stream:
            stream.write(encode_table(columns, columns.values()))

    def matrix(self, ending: str, values: Floats, nodes: Sequence[str], metadata: Metadata) -> None:
        """Stage a (target, source) matrix, with the nodes as its header and first column."""
        with self._open(ending, {**metadata, **_matrix_metadata(nodes)}) as stream:
            stream.write(encode_table(["target", *nodes], [nodes, *values.T]))

    def trajectory(
        self,
        ending: str,
        matrices: Mapping[str, Floats],
        *,
        time: Floats,
        nodes: Sequence[str],
        usable: Bools,
        valid: Bools,
        metadata: Metadata,
    ) -> None:
        """Stage an HDF5 file of (volume, target, source) arrays over the `usable` nodes.

        The other nodes keep their place, as NaN.
        """
        import h5py

        shape = (len(time), len(nodes), len(nodes))
        targets, sources = np.ix_(usable, usable)
        metadata = {**metadata, **_matrix_metadata(nodes), "Axes": ["volume", "target", "source"]}
        with self._open(ending, metadata) as stream, h5py.File(stream, "w") as file:
            file.attrs.update({"FormatVersion": FORMAT_VERSION, "Direction": DIRECTION})
            for name, values in matrices.items():
                stored = file.create_dataset(name, shape, dtype=np.float32)
                for piece in pieces(len(time), _VOLUMES_PER_WRITE):
                    block = values[piece]
                    if not usable.all():
                        block = np.full((len(block), *shape[1:]), np.nan, dtype=np.float32)
                        block[:, targets, sources] = values[piece]
                    stored[piece] = block
            file["time"] = time
            file["valid"] = valid
            file.create_dataset("nodes", data=list(nodes), dtype=h5py.string_dtype())

    def image(self, ending: str, image: "SerializableImage", metadata: Metadata) -> None:
        """Stage a NIfTI or CIFTI image, gzipped if `ending` says so."""
        with self._open(ending, metadata) as stream, _compressed(stream, ending) as target:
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

    def _open(self, ending: str, metadata: Metadata) -> contextlib.AbstractContextManager[BinaryIO]:
        path = self.folder / file_name(self.source, ending)
        sidecar = sidecar_path(path)
        self._sidecars[sidecar] = {**self._sidecars.get(sidecar, {}), **metadata}
        return self._stage(path)

    def _stage(self, path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
        partial = self._staged.setdefault(path, partial_path(self._staging))
        return open_partial(partial, path)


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
