"""Numba's compiler, arranged so that the first run is short.

Left alone, Numba optimises each function together with all that it calls and turns that into machine code, so a
function five calls deep is compiled six times. Here a function is only translated to LLVM source. An entry point then
gathers the source of all that it reaches, and is optimised once.
"""

import copy
import gc
import re
from collections.abc import Callable, Collection, Iterable
from functools import cache, cached_property
from types import CodeType
from typing import Any

import llvmlite.binding as llvm
from numba import _dynfunc
from numba.core import cgutils, codegen, compiler, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.extending import models, register_model

from formulations.machine_code.lowering import ShortLowering

# Where a function's attributes go. They are added to the text, since llvmlite 0.45 misplaces them once it is parsed.
_END_OF_ARGUMENTS = re.compile(r"^define .*\)", re.M)


class _Source(codegen.JITCodeLibrary):
    """One function's LLVM source, as text, without the functions that it calls."""

    texts: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        self.texts += (cgutils.normalize_ir_text(str(module)),)

    def finalize(self) -> None:
        self._finalized = True


class _Programme(_Source):
    """An entry point and all that it reaches, as machine code."""

    hot: Collection[Any] | None = None

    def finalize(self) -> None:
        module, sources = self._final_module, _reached_from(self._linking_libraries)
        hot = [each.library for function in self.hot or () for each in function.overloads.values()]
        quick = [self, *sources] if self.hot is None else _reached_from(hot)

        def link(source: _Source) -> None:
            # A hot function that was inlined would be optimised as its caller is.
            attribute = "noinline" if source in hot else "" if source in quick else "optsize"
            for text in source.texts:
                module.link_in(llvm.parse_assembly(_END_OF_ARGUMENTS.sub(rf"\g<0> {attribute}", text)))

        link(self)
        exported = {each.name for each in module.functions if not each.is_declaration}
        for source in sources:
            link(source)
        # Numba's own routines come last, since they are linked only if something already calls them.
        for library in dict.fromkeys(each for source in (self, *sources) for each in source._linking_libraries):
            if type(library) is not _Source:
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in exported:
                function.linkage = "internal"
        module.verify()
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        self._finalize_final_module()


def _reached_from(libraries: Iterable[Any]) -> list[_Source]:
    reached = [each for each in dict.fromkeys(libraries) if type(each) is _Source]
    for library in reached:  # which grows
        reached += [
            each for each in dict.fromkeys(library._linking_libraries) if type(each) is _Source and each not in reached
        ]
    return reached


class _RememberedFunction(types.Function):
    """Numba tries some twenty templates at each `+`, several times over. This asks once for each kind of operands."""

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        known, key = self._known, (*arguments, *dict(keywords).items())
        if key not in known:
            known[key] = super().get_call_type(context, arguments, keywords)
        return known[key]


register_model(_RememberedFunction)(models.OpaqueModel)


@cache
def _remembering(shared: Any) -> Any:
    """A copy of Numba's typing context, so that a user's own compiled code is typed as ever."""
    remembered = cache(lambda kind: _RememberedFunction(kind.templates))

    def resolve_value_type(value: Any) -> Any:
        kind = shared.resolve_value_type(value)
        return remembered(kind) if type(kind) is types.Function else kind

    own = copy.copy(shared)
    own.resolve_value_type = resolve_value_type
    return own


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = __name__
    lowering_class = ShortLowering


class _Pipeline(compiler.CompilerBase):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        target = self.state.targetctx  # this function's own copy
        self.state.typingctx = target.typing_context = _remembering(self.state.typingctx)
        target.get_abi_sizeof = cache(target.get_abi_sizeof)  # asked for each variable, and slow

    def define_pipelines(self) -> list[Any]:
        """Numba's passes, without those for array expressions, reference counts and `with`, which are not used."""
        has_closures = any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts)
        manager = PassManager("twinshot")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            *[untyped_passes.InlineClosureLikes] * has_closures,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            _LoweringPass,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(each)
        manager.finalize()
        return [manager]


class SourcePipeline(_Pipeline):
    """For a function that only compiled code calls."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Source(self.state.targetctx.codegen(), function.__qualname__)
        # Numba knows a compiled function by its Python wrapper. This one has no code behind it.
        self.state.targetctx.get_executable = lambda library, description, environment: _dynfunc.make_function(
            description.lookup_module(), function.__name__, "", 0, environment, (library,)
        )
        return super().compile_extra(function)


class ProgrammePipeline(_Pipeline):
    """For an entry point. `jit.entry_point` describes `hot`."""

    def __init__(self, hot: Collection[Any] | None, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._hot = hot

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.library = _Programme(self.state.targetctx.codegen(), function.__qualname__)
        library.hot = self._hot
        library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and each full collection would visit them all
        try:
            result = super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()
        for environment in result._find_referenced_environments():  # as loading from the cache does; `print` needs them
            library.codegen.set_env(environment.env_name, environment)
        return result
