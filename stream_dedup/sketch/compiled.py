"""How kernels are compiled, and where the machine code is cached."""

import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
import xxhash
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Kernels follow Numba's typing, which mypy cannot see. These names say what a value is.
Array: TypeAlias = Any
Bytes: TypeAlias = Any  # an array of uint8
Words: TypeAlias = Any  # an array of uint64
Hash: TypeAlias = Any  # a uint64; mixing it with a signed integer would make it a float
Struct: TypeAlias = Any  # one element of a structured array, passed by reference
# Widens any integer in a kernel. Numba's `int` would leave an unsigned one unsigned.
signed = cast(Callable[[Any], int], np.int64)

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
# What kernels are made of: these files, and those of the engine that define a kernel.
_KERNEL_SOURCES = ("sketch/*.*", "index/*.py", "engine/columns.py", "limits.py")
_DEFINES_KERNEL = re.compile(rb"^@(kernel|routine|inlined|view|operation)", re.MULTILINE)
# Without Numba's runtime a kernel cannot allocate, and pays for no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_log = logging.getLogger("stream_dedup")


@cache
def _core_sources() -> list[Path]:
    engine = sorted(_PACKAGE.glob("engine/**/*.py"))
    listed = [path for pattern in _KERNEL_SOURCES for path in sorted(_PACKAGE.glob(pattern))]
    return listed + [path for path in engine if _DEFINES_KERNEL.search(path.read_bytes())]


@cache
def _source_digest() -> str:
    """Numba notices a change only in a kernel's own file, not in those it calls into."""
    digest = xxhash.xxh3_64(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in _core_sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _folder_digest(source: Path) -> str:
    """For a kernel outside the core, which may also call into its own folder."""
    others = [] if source in _core_sources() else sorted(source.parent.glob("*.py"))
    return xxhash.xxh3_64_hexdigest(b"".join(path.read_bytes() for path in others))


@cache
def _cache_folder() -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("stream-dedup")
    return Path(root) / f"kernels-{_source_digest()}"


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)


class _Locator(_CacheLocator):  # type: ignore[misc]
    """Outside the install, and readable even where it cannot be written."""

    def __init__(self, source: Path) -> None:
        self._source = source

    @classmethod
    def from_function(cls, py_func: object, py_file: str) -> "_Locator":
        return cls(Path(py_file))

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> str:
        return _source_digest()

    def get_disambiguator(self) -> str:
        return _folder_digest(self._source)


class _CacheImpl(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache whose failures cost time and never stop the program."""

    _impl_class = _CacheImpl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Skips the refresh of Numba's compiler, which only compiling needs.
            loaded = self._load_overload(sig, target_context)
        except Exception:
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _warn_once("Compiling kernels for this machine. This happens once, in a minute or two.")
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            reason = error.strerror if isinstance(error, OSError) else "it is damaged"
            _warn_once(
                f"Cannot cache kernels in {_cache_folder()} ({reason}), so every start compiles "
                "them. Set NUMBA_CACHE_DIR to a writable folder."
            )


def _external(function: Function, *, nogil: bool) -> Function:
    dispatcher: Any = numba.njit(nogil=nogil, forceinline=False, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached, and releases the GIL."""
    return _external(function, nogil=True)


def kernel_with_gil(function: Function) -> Function:
    """A kernel that reads Python objects."""
    return _external(function, nogil=False)


def unchecked(compiled: Function) -> Function:
    """A kernel without Numba's look at each argument's type, which costs more than one document.

    Every call must have the types of the first, and its arrays must be contiguous.
    """
    entry_point = None

    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry_point(*arguments)

    return cast(Function, call)


class _RoutineLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A routine's code, which only ever runs as a part of the kernels that link it in.

    Numba would optimise each routine three times, and make machine code for it and all that it
    calls. Optimising it once is enough, and shortens the first start.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _RoutineCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, context: Any, _: None, *others: Any) -> None:
        library = _RoutineLibrary(context.codegen(), "routine")
        super().__init__(typing_context, context, library, *others)


def _internal(function: Function, *, inline: bool) -> Function:
    options = {"no_cpython_wrapper": True, "pipeline_class": _RoutineCompiler, **_OPTIONS}
    dispatcher: Any = numba.njit(forceinline=inline, **options)(function)
    resolve = dispatcher.get_call_template
    # Numba would otherwise compile the function again for every constant passed to it.
    dispatcher.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return _internal(function, inline=False)


def inlined(function: Function) -> Function:
    """A routine so small or hot that it is copied into its callers."""
    return _internal(function, inline=True)


def view(function: Function) -> Function:
    """A one-line routine that gives an array, which Numba allows only by pasting it in."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
