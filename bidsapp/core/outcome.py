"""What a piece of work came to, in a form that can be sent back from a worker."""

import contextlib
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.core.errors import (
    BoldynError,
    StorageError,
    TemporaryError,
    TooLittleDataError,
)


@dataclass(frozen=True)
class Failure:
    """An error as the user reads it; `trace` is for -v."""

    message: str
    exit_code: int
    skipped: bool = False
    trace: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Put any exception into words."""
        trace = "".join(traceback.format_exception(error))
        if isinstance(error, BoldynError):
            return cls(str(error), error.exit_code, isinstance(error, TooLittleDataError), trace)
        if isinstance(error, MemoryError):
            remedy = "Out of memory. Give the job more, or use fewer --nprocs."
            return cls(remedy, TemporaryError.exit_code, trace=trace)
        if isinstance(error, OSError):
            remedy = f"{error}. Check the disk and the permissions, then run the command again."
            return cls(remedy, StorageError.exit_code, trace=trace)
        return cls(
            f"Unexpected {type(error).__name__}: {error}. This is a bug in boldyn; -v shows where.",
            BoldynError.exit_code,
            trace=trace,
        )


@dataclass
class Outcome:
    """The files, warnings and failures of one run, one report or the group level."""

    name: str
    written: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    @property
    def status(self) -> str:
        """One of done, unchanged, skipped and failed."""
        if self.failures:
            return "skipped" if all(failure.skipped for failure in self.failures) else "failed"
        return "done" if self.written else "unchanged"

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        """Turn an exception into a failure of this piece of work alone."""
        try:
            yield
        except Exception as error:
            self.failures.append(Failure.of(error))
