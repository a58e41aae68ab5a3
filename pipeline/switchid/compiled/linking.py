"""Compile a helper only as far as its callers need it.

numba optimises every function and makes its machine code, and then does both again within each
caller. No helper is ever called by itself, so that work is left to the kernel. This reaches into
numba's code library; where its methods are gone, compiling is only slower.
"""

from typing import Any

from numba.core import codegen, compiler

_HOOKS = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # The callers' copy is made first. What stays has globals for numba to fill, but no code.
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _NeverInlined(_LinkedOnly):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    library = _LinkedOnly

    def compile_extra(self, function: Any) -> Any:
        if all(hasattr(codegen.JITCodeLibrary, name) for name in _HOOKS):
            generator = self.state.targetctx.codegen()
            self.state.library = self.library(generator, function.__qualname__)
        return super().compile_extra(function)


class RoutineCompiler(HelperCompiler):
    library = _NeverInlined
