"""A disk cache in place of numba's: one checked file for each kernel, signature and processor.

There is no index for concurrent jobs to disagree about. A file's name is a digest of all that its
code depends on, so a file is either right or never asked for.
"""

import contextlib
import hashlib
import logging
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numba.core import serialize, sigutils, types
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from bidsapp.jit import folders, guard
from bidsapp.jit.fingerprint import UnknownValueError, fingerprint
from bidsapp.jit.processors import Target, installed_level

_logger = logging.getLogger("boldyn")


class KernelCache(NullCache):
    """Attaches itself to a kernel. Nothing touches the disk before the kernel's first call.

    The methods that numba calls take any arguments, so that a change of those meets the guard.
    """

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel
        self._name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"
        self._files: dict[object, Path | None] = {}
        self._load_or_compile: Callable[..., object] = kernel.compile
        kernel._cache = self  # type: ignore[attr-defined]
        kernel.compile = self._compile_in_turn  # type: ignore[method-assign, assignment]

    def load_overload(self, *arguments: Any, **keywords: Any) -> CompileResult | None:  # noqa: ANN401
        """Return the stored kernel, or None to have it compiled."""
        return guard.attempt(lambda: self._load(*arguments, **keywords))

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:  # noqa: ANN401
        """Store a kernel that was just compiled, unless it holds addresses of this process."""
        guard.attempt(lambda: self._save(*arguments, **keywords))

    def _compile_in_turn(self, *arguments: Any, **keywords: Any) -> object:  # noqa: ANN401
        """Let one of the jobs that start together compile, and the others load its result."""
        with contextlib.ExitStack() as locks:
            guard.attempt(lambda: self._await_turn(locks, *arguments, **keywords))
            return self._load_or_compile(*arguments, **keywords)

    def _await_turn(self, locks: contextlib.ExitStack, sig: object) -> None:
        arguments = tuple(sigutils.normalize_signature(sig)[0])
        # numba's lock comes first, as it does when one kernel compiles another.
        locks.enter_context(global_compiler_lock)
        if arguments not in self._kernel.overloads:
            file = self._files[sig] = self._file(arguments)
            if file and not folders.read(file):
                locks.enter_context(folders.turn_to_write(file))

    def _file(self, arguments: Sequence[types.Type]) -> Path | None:
        try:
            code = fingerprint(self._kernel, arguments)
        except UnknownValueError as error:
            _logger.debug("The kernel %s is not cached, as it uses %s.", self._name, error)
            return None
        host = Target(*self._kernel.targetctx.codegen().magic_tuple())
        if level := installed_level(host):
            installed = folders.INSTALLED / level.name / self._file_name(code, level, None)
            if folders.read(installed):
                return installed
        # The level counts here too, because installed callees become part of a new kernel.
        folder = folders.private_folder()
        return folder / self._file_name(code, host, level) if folder else None

    def _file_name(self, code: str, target: Target, level: Target | None) -> str:
        digest = hashlib.sha256(repr((code, target, level)).encode()).hexdigest()
        return f"{self._name}-{digest[:32]}.kernel"

    def _load(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        file = self._files.get(sig)
        if not (content := file and folders.read(file)):
            return None
        target_context.refresh()
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def _save(self, sig: object, cres: CompileResult) -> None:
        _logger.debug("Compiled the kernel %s.", self._name)
        file = self._files.get(sig)
        if file and not (cres.lifted or cres.library.has_dynamic_globals):
            folders.write(file, serialize.dumps(cres._reduce()))
