"""A digest of everything that numba freezes into a kernel.

numba's own cache looks only at the kernel's file, so it serves old code after a callee or a
constant changes in another one. This reads the objects in memory instead: the kernel's bytecode
and options, and those of whatever it names, to any depth.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Sequence
from types import CodeType, ModuleType

import llvmlite
import numba
import numpy as np
from numba.core import config, types
from numba.core.dispatcher import Dispatcher
from numba.core.types.containers import BaseNamedTuple, BaseTuple

from bidsapp import __version__

_PLAIN = (type(None), type(...), int, float, complex, str, bytes, np.dtype)
_COVERED_BY_VERSION = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator"}
_SWITCHES = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


class UnknownValueError(TypeError):
    """A kernel depends on something whose changes the digest would miss."""


def fingerprint(kernel: Dispatcher, arguments: Sequence[types.Type]) -> str:
    """Return the digest of `kernel` for these argument types, the processor apart."""
    tools = (__version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    switches = [getattr(config, name, None) for name in _SWITCHES]
    words = [repr((tools, switches)), *_describe(kernel, set()), *_describe_types(arguments)]
    return hashlib.sha256(repr(words).encode()).hexdigest()


def _describe_types(arguments: Sequence[types.Type]) -> Iterator[str]:
    for argument in arguments:
        if isinstance(argument, types.Callable):
            raise UnknownValueError(f"an argument of type {argument}")
        yield str(argument)
        if isinstance(argument, BaseNamedTuple):  # its name leaves out the fields
            yield from _describe(argument.instance_class, set())
        if isinstance(argument, BaseTuple):
            yield from _describe_types(argument.types)


def _describe(value: object, seen: set[int]) -> Iterator[str]:
    if isinstance(value, (np.ndarray, np.generic)):
        yield f"{type(value)} {value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
    elif isinstance(value, _PLAIN):
        yield f"{type(value)} {value!r}"
    elif isinstance(value, (set, frozenset)):
        yield repr(sorted(list(_describe(item, seen)) for item in value))
    elif isinstance(value, dict):
        yield from _describe(sorted(value.items()), seen)
    elif isinstance(value, (tuple, list)):
        yield f"{len(value)} items {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, CodeType):
        shape = (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames)
        yield from _describe((shape, value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, Dispatcher):
        yield from _describe_kernel(value, seen)
    elif isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        layout = (value._fields, getattr(value, "_field_defaults", None))
        yield from _describe((value.__module__, value.__qualname__, layout), seen)
    else:
        yield _library_name(value)


def _describe_kernel(kernel: Dispatcher, seen: set[int]) -> Iterator[str]:
    function = kernel.py_func
    yield f"{function.__module__}.{function.__qualname__}"
    if id(kernel) in seen:
        return
    seen.add(id(kernel))
    if "<" in function.__qualname__:  # closures share a name, and so their compiled symbols
        raise UnknownValueError(f"the local function {function.__qualname__}")
    names = _names(function.__code__)
    used = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    defaults = (function.__defaults__, function.__kwdefaults__)
    yield from _describe((function.__code__, defaults, kernel.targetoptions, kernel.locals), seen)
    yield from _describe(used, seen)


def _names(code: CodeType) -> set[str]:
    """Return the global names that `code` and the functions within it read."""
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    steps = dis.get_instructions(code)
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}.union(*inner)


def _library_name(value: object) -> str:
    """Name a module, function or type of a library whose version stands for its content."""
    if isinstance(value, np.ufunc):
        home = "numpy" if getattr(np, value.__name__, None) is value else ""
    elif isinstance(value, ModuleType):
        home = value.__name__
    else:
        home = getattr(value, "__module__", None) or ""
    name = str(value) if isinstance(value, types.Type) else getattr(value, "__name__", None)
    if name is None or home.partition(".")[0] not in _COVERED_BY_VERSION:
        raise UnknownValueError(repr(value))
    return f"{home}.{name}"
