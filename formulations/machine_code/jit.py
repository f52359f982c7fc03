"""Decorators for the loops that Numba compiles, and the primitives that those loops need.

Only this module, `pipeline.py` and `lowering.py` import Numba. They use private parts of it (here a dispatcher's
cache and call template, `CompileResult`, the calling convention and the option `_nrt`), so `pyproject.toml` caps its
version.
"""

import math
import os
import pickle
import re
from collections.abc import Callable, Collection
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, compiler, serialize, types
from numba.core.caching import NullCache
from numba.extending import intrinsic

from formulations.machine_code import background, notices
from formulations.machine_code import cache as disk
from formulations.machine_code.pipeline import ProgrammePipeline, SourcePipeline
from ocp.budget import preparation

LANES = 4  # sensitivities travel four at a time, in vector registers
_ROOT = Path(__file__).parents[2]

# Compiled code allocates nothing and counts no references: its memory is in records that the caller owns.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}, "_nrt": False}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls. It becomes part of each entry point that reaches it."""
    dispatcher = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=SourcePipeline, **_OPTIONS)(
        function
    )
    resolve = dispatcher.get_call_template
    # Left alone, Numba compiles a function again for each constant and each width of integer that it is given.
    dispatcher.get_call_template = lambda arguments, keywords: resolve(tuple(map(_plain, arguments)), keywords)
    return dispatcher


def _plain(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


@compiled
def is_given(value: float) -> bool:
    """Records mark a value that is free, or absent, with NaN."""
    return not math.isnan(value)


def entry_point(function: Callable[..., Any] | None = None, *, hot: Collection[Any] | None = None) -> Any:
    """Compile a function that Python calls. It is cached on disk together with all that it calls.

    `hot` lists the compiled functions in which the time goes. If it is given, only they and what they call are
    optimised for speed, and the rest for size, which takes half as long.
    """
    if function is None:
        return partial(entry_point, hot=hot)
    dispatcher = numba.njit(no_cfunc_wrapper=True, pipeline_class=partial(ProgrammePipeline, hot), **_OPTIONS)(function)
    dispatcher._cache = _SealedCache(function)
    dispatcher.compile = preparation()(dispatcher.compile)
    return dispatcher


class _SealedCache(NullCache):
    """Numba's own cache trusts damaged files and misses edits to a callee's file; this one does neither."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _key(self, signature: Any) -> str:
        # An entry refers to modules by name, and a user's file may have displaced one of ours.
        name = f"{self._function.__module__}.{self._function.__qualname__} {preparation.__module__}"
        return disk.key_for(numba.__version__, name, str(signature), _sources(self._function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = self._key(signature)
        if (stored := disk.load(key)) is None:
            if job := notices.job_of(self._function.__module__):
                notices.announce(*job)
            background.wait_for(key)
            stored = disk.load(key)
        return None if stored is None else compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            disk.store(self._key(signature), serialize.dumps(result._reduce()))


@cache
def _sources(file: str) -> bytes:
    """The text of a module and of every module of ours that it imports, however indirectly."""
    texts: dict[Path, bytes] = {}
    waiting = [Path(file)]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imported = _text_and_imports(path)
            waiting += imported
    return b"".join(texts[path] for path in sorted(texts))


@cache
def _text_and_imports(path: Path) -> tuple[bytes, list[Path]]:
    text, imported = path.read_bytes() if path.is_file() else b"", []
    for package, names in re.findall(r"\nfrom ((?:formulations|ocp)\S*) import (.*)", "\n" + text.decode()):
        folder = _ROOT.joinpath(*package.split("."))
        within = [folder / f"{each.split()[0]}.py" for each in names.split(",")]
        imported += within if folder.is_dir() else [folder.with_suffix(".py")]
    return text, imported


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data


@intrinsic
def call(_: Any, address: Any, source: Any, numbers: Any, result: Any, blocks: Any) -> Any:
    """Run the generated function at `address`; see `equations.compile_functions` for its arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = [_data(context, builder, signature.args[k], values[k]) for k in (1, 2, 3)] + [values[4]]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(types.int64, source, numbers, result, types.int64), emit


def address_of(function: Any, *examples: Any) -> int:
    """Where an entry point's code for arguments like `examples` lives, for `call_entry_point`."""
    signature = tuple(numba.typeof(example) for example in examples)
    function.compile(signature)
    result = function.overloads[signature]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def compile_in_background(function: Any, *examples: Any) -> None:
    """Begin on another core, if the cache lacks this entry point. Its first call then waits for what is left."""
    signature = tuple(numba.typeof(example) for example in examples)
    key = function._cache._key(signature)
    # Where a user's file has displaced a package of ours, the other process would store the code under another key.
    is_displaced = any(each.__module__.startswith("_") for each in (function.py_func, preparation))
    if cores() > 1 and not is_displaced and disk.load(key) is None and disk.is_writable():
        background.start(key, function.py_func, signature)


@intrinsic
def call_entry_point(_: Any, address: Any, arguments: Any) -> Any:
    """Call an entry point that returns an integer. A call by name would compile a copy of it into every caller."""

    arguments = types.Tuple([_plain(kind) for kind in arguments])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.int64, arguments.types)
        function = builder.inttoptr(values[0], kind.as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        return context.call_conv.call_function(builder, function, types.int64, arguments.types, given)[1]

    return types.int64(types.int64, arguments), emit


@intrinsic
def combine(_: Any, result: Any, base: Any, rows: Any, weights: Any, count: Any, factor: Any, width: Any) -> Any:
    """result = base + factor * weights[:count] @ rows[:count], over `width` values, a multiple of LANES.

    Written out because Numba's vectoriser does poorly on rows this short, and this is half of a Runge-Kutta step.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        out, start, matrix, weight = (_data(context, builder, signature.args[k], values[k]) for k in range(4))
        stride = builder.extract_value(context.make_array(rows)(context, builder, values[2]).shape, 1)
        index = ir.IntType(64)

        def lanes(pointer: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(pointer, [offset]), vector.as_pointer())

        def add_scaled(total: Any, scalar: Any, addend: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
            spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
            return builder.fadd(total, builder.fmul(spread, addend, flags=["contract"]), flags=["contract"])

        total = cgutils.alloca_once(builder, vector)
        with cgutils.for_range_slice(builder, index(0), values[6], index(LANES)) as (column, _):
            builder.store(vector(None), total)
            with cgutils.for_range(builder, values[4]) as row:
                addend = builder.load(lanes(matrix, builder.add(builder.mul(row.index, stride), column)), align=8)
                scalar = builder.load(builder.gep(weight, [row.index]))
                builder.store(add_scaled(builder.load(total), scalar, addend), total)
            summed = add_scaled(builder.load(lanes(start, column), align=8), values[5], builder.load(total))
            builder.store(summed, lanes(out, column), align=8)

    return types.void(result, base, rows, weights, types.int64, types.float64, types.int64), emit
