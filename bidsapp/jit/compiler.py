"""Compiling a kernel so that its numbers do not depend on what else the process has loaded.

numba gives a kernel a copy of each callee and optimises it again, which under `fastmath` may
reorder its sums. The copy is a weak symbol: it yields to the original where that was just
compiled, and is used where the kernel came from a cache. So the first run and the second would
round differently, which a particle filter amplifies. Here the copy is always the one used.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

from bidsapp.jit import guard


class SelfContainedCompiler(Compiler):
    """numba's compiler, with each kernel's callees private to it."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:  # noqa: ANN401
        super().__init__(*arguments, **keywords)
        self._build_plain = lambda: Compiler(*arguments, **keywords)

    def compile_extra(self, *arguments: Any, **keywords: Any) -> CompileResult:  # noqa: ANN401
        """Compile a Python function, by numba's own compiler if this one cannot."""
        if not guard.is_trusted():
            return super().compile_extra(*arguments, **keywords)
        try:
            name = arguments[0].__qualname__
            self.state.library = _Library(self.state.targetctx.codegen(), name)
            self.state.library.enable_object_caching()
            return super().compile_extra(*arguments, **keywords)
        except Exception as error:
            failure = error
        # A fault of the kernel itself is raised again here, and is not held against numba.
        result = self._build_plain().compile_extra(*arguments, **keywords)
        guard.give_up(failure)
        return result


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            # Compiled Python functions have mangled names; numba's runtime has plain ones.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
