"""Compiling a kernel so that its numbers do not depend on what else the process has loaded.

numba gives a kernel a copy of each callee and optimises it again, which under `fastmath` may
reorder its sums. The copy is a weak symbol: it yields to the original where that was just
compiled, and is used where the kernel came from a cache. So the first run and the second would
round differently, which a particle filter amplifies. Here the copy is always the one used.
"""

from collections.abc import Callable

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult


class SelfContainedCompiler(Compiler):
    """numba's compiler, with each kernel's callees private to it."""

    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        """Compile a Python function."""
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            # Compiled Python functions have mangled names; numba's runtime has plain ones.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
