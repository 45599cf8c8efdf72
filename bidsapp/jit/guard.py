"""The one door to numba's private interfaces, which any release of numba may change.

The cache and the compiler use them only inside `attempt`. After the first failure they are left
alone for the rest of the process, and kernels compile as under plain `numba.njit`.
"""

import logging
from collections.abc import Callable
from typing import TypeVar

import numba

Result = TypeVar("Result")

_logger = logging.getLogger("boldyn")
_failures: list[Exception] = []


def is_trusted() -> bool:
    """Tell whether the private interfaces have worked so far."""
    return not _failures


def give_up(error: Exception) -> None:
    """Stop using the private interfaces, and say so once."""
    if is_trusted():
        _logger.warning(
            "Compiled code cannot be kept with numba %s (%s: %s), so each start takes longer. "
            "Results are not affected beyond rounding. Update boldyn, or install an earlier numba.",
            numba.__version__,
            type(error).__name__,
            error,
        )
    _failures.append(error)


def attempt(work: Callable[[], Result]) -> Result | None:
    """Return what `work` returns; None if it fails, or if something has failed before."""
    if not is_trusted():
        return None
    try:
        return work()
    except Exception as error:  # a changed interface can raise anything
        give_up(error)
        return None
