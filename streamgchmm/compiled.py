"""The one way that numba kernels are compiled."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from inspect import isfunction
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir  # comes with numba
from numba.extending import intrinsic, is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: results must not depend on the processor. No GIL: heartbeats go on during compute.
_FLAGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_SOURCES: dict[str, set[str]] = {}  # by module: its file, and those of the kernels that it imports
_UNUSABLE_CACHES: set[str] = set()  # folders; only the first is warned of

log = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the machine code if any cache folder is writable."""
    sources = _sources(function)
    try:
        compiled = numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**_FLAGS)(function))
    if is_jitted(compiled):
        # numba would notice a change only in the kernel's own file, and not in those of what it calls.
        stamps = [(stat.st_mtime, stat.st_size) for stat in map(os.stat, sorted(sources))]
        compiled._cache._cache_file._source_stamp = stamps
        compiled._cache._guard_against_spurious_io_errors = partial(_doing_without, compiled._cache)
    return cast(Function, compiled)


@contextmanager
def _doing_without(cache: Any) -> Iterator[None]:
    """A cache that cannot be read or written, as on a full disk, costs only the time to compile."""
    try:
        yield
    except OSError as error:
        # numba writes the index first, and it may now point to the machine code of an older release.
        with suppress(OSError):
            os.unlink(cache._cache_file._index_path)
        if not _UNUSABLE_CACHES:
            log.warning(
                "compiled kernels cannot be cached, so each start will compile them again; "
                "free some space, or set NUMBA_CACHE_DIR to another folder",
                extra={"folder": cache.cache_path, "cause": error.strerror},
            )
        _UNUSABLE_CACHES.add(cache.cache_path)


def subroutine(function: Function) -> Function:
    """Part of a kernel that neither makes nor returns an array.

    With no entry from Python and no reference counting, it compiles in half the time. It is always inlined,
    since a call passes each array as seven or more words.
    """
    _sources(function)
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_FLAGS)(function))


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """In a kernel: start to fetch an array's item or row from memory, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], index, numba.intp)
        offset = builder.mul(row, builder.extract_value(view.strides, 0))
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        call = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        )
        builder.call(
            call, [builder.gep(builder.bitcast(view.data, byte), [offset]), word(0), word(3), word(1)]
        )
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _sources(function: Callable[..., Any]) -> set[str]:
    if function.__module__ not in _SOURCES:
        imported = [value for value in function.__globals__.values() if is_jitted(value) or isfunction(value)]
        others = [_SOURCES.get(value.__module__, set()) for value in imported]
        _SOURCES[function.__module__] = {function.__code__.co_filename}.union(*others)
    return _SOURCES[function.__module__]
