"""Compiling numba kernels, with a disk cache where one can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bidsapp.jit import guard

Function = TypeVar("Function", bound=Callable[..., Any])

# Left unset, the last three are inherited from whichever kernel calls first, so the numbers
# would depend on the order of the work and on what the cache holds.
_DEFAULTS = {"nogil": True, "error_model": "numpy", "fastmath": False, "forceinline": False}


def kernel(**options: object) -> Callable[[Function], Function]:
    """Compile a function on first use, releasing the GIL; `options` go to `numba.njit`.

    To be cached, a kernel stands at the top level of its module and names only other kernels,
    constants, named tuples, `math` and NumPy.
    """

    def compile_lazily(function: Function) -> Function:
        chosen = _DEFAULTS | options
        cached = guard.attempt(lambda: _compile_with_cache(function, chosen))
        return cast("Function", cached or numba.njit(**chosen)(function))

    return compile_lazily


def _compile_with_cache(function: Callable[..., Any], options: dict[str, object]) -> object:
    # Imported here, under the guard, because they import numba's private names.
    from bidsapp.jit.cache import KernelCache
    from bidsapp.jit.compiler import SelfContainedCompiler

    compiled = numba.njit(pipeline_class=SelfContainedCompiler, **options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        KernelCache(compiled)
    return compiled
