"""Writing files so that a reader sees the whole of one or nothing, and taking turns."""

import contextlib
import fcntl
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bidsapp.core.errors import OutputError, StorageError


def partial_path(folder: Path) -> Path:
    """Return a new hidden name that no reader takes for a result."""
    return folder / f".{uuid.uuid4().hex}.partial"


def make_folder(folder: Path) -> None:
    """Create a folder with its parents."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"Cannot create {folder}: {error.strerror}. Choose an output folder that you can "
            "write to and that has room; in a container, mount it writable."
        ) from error


@contextlib.contextmanager
def open_partial(partial: Path, final: Path) -> Iterator[BinaryIO]:
    """Open `partial`, the future `final`; it is on disk afterwards, or gone if anything fails."""
    make_folder(partial.parent)
    try:
        with partial.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
    except BaseException as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError):
            raise _write_error(final, error) from error
        raise


def _write_error(path: Path, error: OSError) -> OutputError | StorageError:
    kind = OutputError if isinstance(error, PermissionError) else StorageError
    return kind(
        f"Cannot write {path}: {error.strerror or error}. Free some space or check the "
        "permissions, then run the same command again; finished results are kept."
    )


def write_bytes(path: Path, content: bytes, *, staging: Path | None = None) -> None:
    """Replace `path` in one step, unless it holds `content` already."""
    with contextlib.suppress(OSError):
        if path.read_bytes() == content:
            return
    partial = partial_path(staging or path.parent)
    with open_partial(partial, path) as stream:
        stream.write(content)
    partial.replace(path)


def write_text(path: Path, text: str) -> None:
    """Replace `path` in one step with UTF-8 text."""
    write_bytes(path, text.encode())


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait until no other process works on `path`.

    The system frees the lock of a killed process. Where the file system has no locks, as on
    some clusters, work goes on without: single files are still replaced atomically.
    """
    make_folder(path.parent)
    lock = path.with_name(f".{path.name}.lock")
    while True:
        try:
            stream = lock.open("a")
        except OSError as error:
            raise _write_error(path, error) from error
        with stream:
            if _acquire(stream.fileno(), lock):
                try:
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return


def _acquire(descriptor: int, lock: Path) -> bool:
    """Take the lock; False if its last holder removed the file while we waited."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        return True
    try:
        return os.path.samestat(os.fstat(descriptor), lock.stat())
    except OSError:
        return False
