"""How Numba turns a routine into machine code: its options and its passes.

This file is part of every routine's key in the cache, so all that can change machine code belongs here.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from numba import njit, types
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder

# Division by zero gives infinity or NaN, and compiled code allocates no memory.
_OPTIONS = {"error_model": "numpy", "_nrt": False}

# The size of the widest vector register, and of a cache line.
_STACK_ALIGNMENT = 64

# Numba's passes for parts of Python that no routine uses: closures, `with`, `raise`, array expressions, and branches
# that depend on a type. Each of them reads the whole routine, and changes nothing.
_UNNEEDED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "Rewrite dynamic raises",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "nopython_supported_feature_validation",
    # These find where each variable dies, so that its memory can be freed. Routines allocate none.
    "ir_processing",
    "ir_legalization",
    # These let a variable change its type. Without them it has one type that holds all its values, so a variable that
    # gets an integer and a float is a float throughout.
    "reconstruct_ssa",
    "strip_phis",
}


class _CachingTypingContext:
    """Numba's typing context, with a memory of the calls that it has typed in one function.

    A kernel repeats a few kinds of call hundreds of times, and Numba would try every overload for each of them.
    """

    def __init__(self, context: Any) -> None:
        self._context = context
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
        key = (function, tuple(arguments), tuple(keywords.items()))
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._signatures[key]


class _RoutineLibrary(JITCodeLibrary):
    """Numba's library of code, whose functions align their stacks for vectors.

    LLVM would otherwise let a vector on the stack straddle two cache lines or two pages. The speed of a kernel would
    then depend, by up to a half, on how deep its caller's stack happens to be.
    """

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.alignstack = _STACK_ALIGNMENT
                function.attributes.add("nounwind")  # llvmlite writes the alignment only beside some other attribute.
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Leaves out Numba's first round of optimisation, since the whole module gets all of it again."""
        module.data_layout = self._codegen._data_layout


class _ShortPipeline(CompilerBase):
    """Numba's usual pipeline without the work that routines do not need, and with aligned stacks."""

    def define_pipelines(self) -> list[Any]:
        self.state.library = _RoutineLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        self.state.typingctx = _CachingTypingContext(self.state.typingctx)
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [(step, label) for step, label in pipeline.passes if step.name() not in _UNNEEDED_PASSES]
        return [pipeline]


# Decorators for the functions that routines call. Python cannot call them, so they need no wrappers.
_HELPER_OPTIONS = {**_OPTIONS, "no_cfunc_wrapper": True, "no_cpython_wrapper": True, "pipeline_class": _ShortPipeline}
inlined = njit(forceinline=True, **_HELPER_OPTIONS)
compiled = njit(**_HELPER_OPTIONS)


def compile_source(source: str, arguments: Sequence[str], module_name: str) -> tuple[Any, str]:
    """Compiles the function that `source` binds to `routine`. Gives Numba's library, and the routine's symbol in it."""
    namespace: dict[str, Any] = {"__name__": module_name}
    exec(source, namespace)
    signature = ([_numba_type(name) for name in arguments], types.int64)
    function = CFunc(namespace["routine"], signature, {}, dict(_OPTIONS), pipeline_class=_ShortPipeline)
    function.compile()
    return function._library, function.native_name


def _numba_type(name: str) -> Any:
    if name.endswith("*"):
        return types.CPointer(getattr(types, name.removesuffix("*")))
    return getattr(types, name)
