"""What the command shows: bars on a terminal, plain lines in a log, and the closing summary."""

import contextlib
import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from bidsapp.core.outcome import Outcome
from bidsapp.core.text import printable

logger = logging.getLogger("boldyn")


class _Lines(logging.Handler):
    """Writes to the current `sys.stderr`, which a progress bar replaces while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(label + printable(record.getMessage()), file=sys.stderr, flush=True)


def start_logging(verbosity: int) -> None:
    """Show warnings and errors only below 0, progress at 0, and details above."""
    logger.handlers = [_Lines()]
    logger.propagate = False
    logger.setLevel(
        logging.WARNING if verbosity < 0 else logging.DEBUG if verbosity else logging.INFO
    )


@contextlib.contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[Outcome], None]]:
    """Provide a function to call with each outcome as it arrives."""
    seen: set[str] = set()
    count = 0

    with _bar(title, total) as advance:

        def show(outcome: Outcome) -> None:
            nonlocal count
            count += 1
            level = logging.DEBUG if advance else logging.INFO
            logger.log(level, "[%d/%d] %s: %s", count, total, outcome.name, outcome.status)
            for warning in outcome.warnings:
                level = logging.DEBUG if warning in seen else logging.WARNING
                logger.log(level, "%s: %s", outcome.name, warning)
                seen.add(warning)
            for failure in outcome.failures:
                logger.error("%s: %s", outcome.name, failure.message)
                logger.debug("%s", failure.trace)
            if advance:
                advance()

        yield show


@contextlib.contextmanager
def _bar(title: str, total: int) -> Iterator[Callable[[], None] | None]:
    if not sys.stderr.isatty() or not logger.isEnabledFor(logging.INFO):
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn(title),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with bars.Progress(*columns, console=console, redirect_stdout=False) as display:
        task = display.add_task(title, total=total)
        yield lambda: display.advance(task)


def summarise(sections: dict[str, Sequence[Outcome]], output_dir: Path) -> None:
    """Say what was written and name what failed."""
    outcomes = [outcome for section in sections.values() for outcome in section]
    logger.info("\nSummary")
    for title, section in sections.items():
        if counts := Counter(outcome.status for outcome in section):
            logger.info("  %s: %s", title, ", ".join(f"{n} {word}" for word, n in counts.items()))
    written = [path for outcome in outcomes for path in outcome.written]
    logger.info("  Files written to %s: %d", output_dir, len(written))
    if warned := sum(bool(outcome.warnings) for outcome in outcomes):
        logger.info("  With warnings: %d (each is shown once above; the sidecars hold all)", warned)
    if pages := sorted(path for path in written if path.suffix == ".html"):
        logger.info("  Open %s", pages[0])
    for outcome in outcomes:
        if outcome.failures:
            logger.error("%s %s; the reason is above.", outcome.name, outcome.status)
