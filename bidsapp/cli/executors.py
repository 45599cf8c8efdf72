"""Running independent tasks in this process, in a local pool, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from bidsapp.core.errors import MissingInputError, TemporaryError, UsageError
from bidsapp.core.settings import Settings

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 30
_logger = logging.getLogger("boldyn")


class Executor(Protocol):
    """Yields each item with its result as they finish, or with the error if its worker died."""

    def __call__(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | TemporaryError]]:
        """Run `task` on each of `items`."""


@contextlib.contextmanager
def open_executor(settings: Settings) -> Iterator[Executor]:
    """Provide the executor that `--nprocs` or `--scheduler` asks for."""
    if settings.scheduler:
        with _connect(settings.scheduler) as client:
            yield _OnCluster(client)
    else:
        yield _Local(settings.nprocs)


def _lost(cause: str) -> TemporaryError:
    return TemporaryError(
        f"{cause}, perhaps for lack of memory. Run the same command again, with more memory or "
        "fewer processes if it recurs; finished results are kept."
    )


class _Local:
    def __init__(self, n_processes: int) -> None:
        self._n_processes = n_processes

    def __call__(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | TemporaryError]]:
        if min(self._n_processes, len(items)) <= 1 or not _can_start_workers():
            yield from ((item, task(item)) for item in items)
            return
        waiting = dict(enumerate(items))
        while waiting:
            yield from self._until_a_death(task, waiting, list(waiting))
            # A death takes the pool with it. Retry singly those that may have been running,
            # so that a task that kills its process fails alone.
            for index in list(waiting)[: self._n_processes]:
                yield from self._until_a_death(task, waiting, [index])
                if index in waiting:
                    yield waiting.pop(index), _lost("Its process was killed")

    def _until_a_death(
        self, task: Callable[[Item], Result], waiting: dict[int, Item], indices: list[int]
    ) -> Iterator[tuple[Item, Result]]:
        from joblib import Parallel, delayed, parallel_config
        from joblib.externals.loky import BrokenProcessPool

        calls = [delayed(_in_worker)(task, i, waiting[i], os.getpid()) for i in indices]
        with parallel_config("loky", inner_max_num_threads=1):
            pool = Parallel(self._n_processes, batch_size=1, return_as="generator_unordered")
        with contextlib.suppress(BrokenProcessPool):
            for index, result in pool(calls):
                yield waiting.pop(index), result


def _can_start_workers() -> bool:
    """Tell whether joblib has processes to offer; without, it would run tasks in this one."""
    from joblib.parallel import BACKENDS

    if "loky" in BACKENDS and not multiprocessing.current_process().daemon:
        return True
    _logger.warning("No worker processes can be started here, so --nprocs has no effect.")
    return False


def _in_worker(
    task: Callable[[Item], Result], index: int, item: Item, parent: int
) -> tuple[int, Result]:
    watched = any(thread.name == "watch-parent" for thread in threading.enumerate())
    if not watched and os.getpid() != parent:
        threading.Thread(target=_die_with, args=(parent,), name="watch-parent", daemon=True).start()
    return index, task(item)


def _die_with(parent: int) -> None:
    """End a worker whose command was killed, which would otherwise go on writing."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


@contextlib.contextmanager
def _connect(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            "--scheduler needs Dask: install boldyn with its `cluster` extra."
        ) from error
    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise MissingInputError(
            f"--scheduler {scheduler} is neither a scheduler file nor an address such as "
            "tcp://HOST:8786. Start the scheduler first."
        )
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TemporaryError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check that it is running."
        ) from error
    with client:
        if not client.nthreads():
            _logger.info("The scheduler has no workers yet; work starts when they join.")
        yield client


class _OnCluster:
    def __init__(self, client: Any) -> None:  # noqa: ANN401 (Dask is an optional import)
        self._client = client

    def __call__(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | TemporaryError]]:
        from distributed import KilledWorker

        blamed = []
        for item, result, error in self._submit(task, items):
            if isinstance(error, KilledWorker):
                blamed.append((item, result))
            else:
                yield item, result
        # Dask blames a worker's death on every task assigned to it, started or not. Retry them
        # singly, so that a task that kills its worker fails alone.
        for item, result in blamed:
            yield (item, result) if len(blamed) == 1 else next(self._submit(task, [item]))[:2]

    def _submit(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | TemporaryError, BaseException | None]]:
        from concurrent.futures import CancelledError

        from distributed import as_completed

        futures = dict(zip(self._client.map(task, items, pure=False), items, strict=True))
        for future in as_completed(futures, loop=self._client.loop):
            try:
                result, cause = future.result(), None
            except (Exception, CancelledError) as error:  # tasks catch their own errors
                result = _lost(f"The cluster could not finish it ({type(error).__name__}: {error})")
                cause = error
            yield futures[future], result, cause
