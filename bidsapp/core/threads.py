"""Threads whose number never changes a result.

Work is cut into pieces that do not depend on the thread count, and BLAS stays on one thread,
because its own splitting changes the order of sums.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_threads: int
) -> list[Result]:
    """Apply `function` to each item on at most `n_threads` threads, keeping the order."""
    if n_threads <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(n_threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def pieces(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into consecutive slices of at most `size`.

    >>> pieces(5, 2)
    [slice(0, 2, None), slice(2, 4, None), slice(4, 5, None)]
    """
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
