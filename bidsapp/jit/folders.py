"""Where compiled kernels are kept, and how their files are read and written.

A file is machine code that will be run, so it is taken only from the installation itself or from
the user's own files. A cache is a convenience: no failure here ever stops an analysis.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

INSTALLED = Path(sys.prefix, "share", "boldyn", "kernels")
"""Kernels compiled ahead, which every user of this installation may read."""

_PATIENCE_SECONDS = 120.0
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def private_folder() -> Path | None:
    """Return the first folder that can be written and is this user's alone, if there is one."""
    if os.name != "posix":
        return None
    for parent in _parents():
        folder = parent / f"boldyn-kernels-{os.geteuid()}"
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.lstat()
            if stat.S_ISDIR(status.st_mode) and _is_private(status):
                with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                    probe.write(b"Is there room?")
                return folder
    return None


def _parents() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]).absolute()
    home = Path(os.environ.get("HOME", ""))
    if home.is_absolute() and os.access(home, os.W_OK):
        yield home / ".cache"
    # Not tempfile.gettempdir(), whose last resort is the working folder: it may be the input.
    for place in (os.environ.get("TMPDIR", ""), "/tmp", "/var/tmp"):
        if Path(place).is_absolute():
            yield Path(place)


def _is_private(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def read(path: Path) -> bytes | None:
    """Return what `write` stored; None if it is missing, damaged, renamed or someone else's."""
    try:
        with path.open("rb") as stream:
            if not (path.is_relative_to(INSTALLED) or _is_private(os.fstat(stream.fileno()))):
                return None
            checksum, content = stream.read(_CHECKSUM_BYTES), stream.read()
    except OSError:
        return None
    return content if checksum == _checksum(path, content) else None


def write(path: Path, content: bytes) -> None:
    """Store `content` in one step, or not at all if the disk refuses."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with contextlib.suppress(OSError):
            partial.touch(mode=0o644)
            partial.write_bytes(_checksum(path, content) + content)
            partial.replace(path)
    finally:
        _remove(partial)


@contextlib.contextmanager
def turn_to_write(path: Path) -> Iterator[None]:
    """Wait while another process makes `path`, unless that one hangs or there are no locks."""
    import fcntl

    lock = path.with_suffix(".lock")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stream = stack.enter_context(lock.open("a"))
            stack.callback(_remove, lock)
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while time.monotonic() < deadline:
                try:
                    fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(0.05)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
