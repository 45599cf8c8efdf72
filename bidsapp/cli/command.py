"""The `boldyn` command: arguments into Settings, errors into exit codes."""

import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from bidsapp.cli import console
from bidsapp.cli.parser import build_parser, settings_from
from bidsapp.core.outcome import Failure

_INTERRUPTED = 130
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    console.start_logging(0)
    try:
        with _terminate_as_interrupt(), _collect_seldom():
            arguments = build_parser().parse_args(argv)
            console.start_logging(arguments.verbose - arguments.quiet)
            # Before NumPy loads: boldyn starts its own threads, as many as --omp-nthreads.
            os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
            if not os.access(os.path.expanduser("~"), os.X_OK):  # noqa: PTH111 (Path would raise)
                os.environ["HOME"] = os.devnull  # pybids looks there as it loads
            settings = settings_from(arguments)

            from bidsapp.cli.levels import run_level

            codes = {failure.exit_code for failure in run_level(settings)}
    except KeyboardInterrupt:
        console.logger.error("Interrupted. Run the same command again to go on from here.")
        return _INTERRUPTED
    except BrokenPipeError:  # as when --dry-run is piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        failure = Failure.of(error)
        console.logger.error("%s", failure.message)
        console.logger.debug("%s", failure.trace)
        return failure.exit_code
    return 1 if len(codes) > 1 else max(codes, default=0)


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Stop as tidily on a scheduler's SIGTERM as on Ctrl-C; PID 1 would ignore it otherwise."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextlib.contextmanager
def _collect_seldom() -> Iterator[None]:
    """Spare the searches for garbage among the libraries' objects: a sixth of the start-up."""
    before = gc.get_threshold()
    gc.set_threshold(50_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
