"""How functions are compiled, and where the machine code is kept."""

import functools
import hashlib
import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, compiler_machinery, lowering, typed_passes

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parent
COMPILED_PACKAGES = ("ambient", "estimation", "identification", "monitoring", "simulation")
# Sources with compiled functions, or with the codes and records that those use.
_FEEDS_COMPILER = re.compile(rb"@compiled|@holds_gil|@step|@inlined|numba|IntEnum\)|np\.dtype\(|NamedTuple\)")


def compiled(function: Function) -> Function:
    """Compile an entry point. It releases the GIL and, with no numba runtime, it cannot allocate."""
    return _entry_point(function, nogil=True)


def holds_gil(function: Function) -> Function:
    """An entry point that keeps the GIL, because getting it back would take longer than the work."""
    return _entry_point(function, nogil=False)


def specialised(function: Function, *arguments: object) -> Function:
    """For arguments of exactly these types, which it does not check: for nested tuples that is slow."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def _entry_point(function: Function, nogil: bool) -> Function:
    folder = cache_folder()
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return _compile(function, nogil=nogil, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = usual


def step(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A step that runs at every sample, where a call would cost as much as the work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    # Blanket fastmath would remove the tests for NaN, which marks a missing sample.
    decorate = numba.njit(
        _nrt=False,
        error_model="numpy",
        fastmath={"contract"},
        no_cfunc_wrapper=True,
        pipeline_class=_Compiler,
        **options,
    )
    return cast(Function, decorate(function))


class _CompactLowering(lowering.Lower):
    """Marks every function `optsize`. LLVM would otherwise unroll and vectorise each loop for long
    arrays, which makes these short ones slower, and takes most of the time of compiling.
    """

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        if "alwaysinline" not in self.function.attributes:
            self.function.attributes.add("noinline")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLoweringPass(typed_passes.NativeLowering):
    _name = "stiffwatch_lowering"
    lowering_class = _CompactLowering


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLoweringPass if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this version of the sources, or None if there is none.

    numba itself misses a change to a function that is called from another file.
    """
    paths = sorted(path for name in COMPILED_PACKAGES for path in (PACKAGE / name).rglob("*.py"))
    sources = (path.read_bytes() for path in [*paths, Path(__file__)])
    version = hashlib.sha256(b"".join(source for source in sources if _FEEDS_COMPILER.search(source)))
    name = f"stiffwatch-{version.hexdigest()[:16]}"
    private = PACKAGE / "__pycache__"
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111, never raises
    for parent in map(Path, filter(None, (numba.config.CACHE_DIR, private, user))):
        folder = parent / name
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                continue
            for outdated in set(parent.glob("stiffwatch-*")) - {folder} if parent == private else ():
                shutil.rmtree(outdated, ignore_errors=True)
            return folder
    return None


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether an earlier run has left this entry point's machine code."""
    folder = cache_folder()
    return folder is not None and any(folder.glob(f"*/*.{function.__name__}-*.nbi"))
