"""The decorator that turns a loop into a Numba kernel, cached on disk."""

import contextlib
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, sigutils
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from retrodoe import progress

F = TypeVar("F", bound=Callable[..., Any])

_late: list[tuple[Any, str]] = []


def kernel(function: F) -> F:
    """For a loop that makes no array. Without reference counts it compiles much sooner."""
    return _compiled(function, _nrt=False, no_rewrites=True)


def allocating_kernel(function: F) -> F:
    return _compiled(function)


def needed_late(types: str) -> Callable[[F], F]:
    """Marks a kernel that another core can compile meanwhile, for the types of a default fit."""

    def mark(compiled: F) -> F:
        _late.append((compiled, f"({types})"))
        return compiled

    return mark


def _compiled(function: F, **options: bool) -> F:
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", **options)(function)
    try:
        # cache=True does the same with Numba's own.
        compiled._cache = _ForgivingCache(function, allocates=options.get("_nrt", True))
    except (RuntimeError, OSError):  # neither the install nor the user's cache can be written
        _notice.cached = False
    return cast(F, compiled)


def assist_another_process(*, compiles_ahead: bool) -> None:
    """That process gives the notice, and saves the kernels that it comes to first."""
    _notice.said = True
    for compiled, types in _late if compiles_ahead else ():
        compiled.compile(sigutils.normalize_signature(types)[0])  # as a call would name them
        if compiled.stats.cache_hits:  # not the first run
            break
    _ForgivingCache.saves = False


class _ForgivingCache(FunctionCache):
    """The cache only saves time, so a damaged entry or a full disk must not stop the work."""

    saves = True

    def __init__(self, function: Callable[..., Any], *, allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own first imports its whole compiler, which takes longer than a small fit.
            if self._may_need_runtime():
                rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # an empty index, so that the kernel is saved afresh
            return None

    def _may_need_runtime(self) -> bool:
        """Numba compiles its memory manager anew in every process, and most kernels use none."""
        files = list(self._code_files())
        return self._allocates or not files or any(b"NRT_" in path.read_bytes() for path in files)

    def _code_files(self) -> Iterable[Path]:
        return Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc")

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            if self.saves:
                self._remove_older_code()
                super().save_overload(sig, data)
        except Exception:  # saving reads the index too
            with contextlib.suppress(OSError):
                self.flush()

    def _remove_older_code(self) -> None:
        """The index is written first, and for that moment would point another process to it."""
        current = self._cache_file._load_index().values()
        for path in self._code_files():
            if path.name not in current:
                path.unlink(missing_ok=True)


class _CompileNotice(event.Listener):
    """Explains the wait, once, when one of our kernels is compiled rather than loaded."""

    said = False
    cached = True

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("retrodoe.") and not self.said:
            self.said = True
            outlook = (
                "Each is compiled once, when first needed"
                if self.cached
                else "Set NUMBA_CACHE_DIR to a writable folder to pay this once"
            )
            progress.clear()
            print(f"retrodoe: compiling kernels for this machine. {outlook}.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Numba requires the method; there is nothing to say at the end."""


_notice = _CompileNotice()
event.register("numba:compile", _notice)
