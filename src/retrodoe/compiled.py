"""The decorator that turns a loop into a Numba kernel, cached on disk."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from retrodoe import progress

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """For a loop that makes no array. Without reference counts it compiles much sooner."""
    return _compiled(function, _nrt=False, no_rewrites=True)


def allocating_kernel(function: F) -> F:
    return _compiled(function)


def _compiled(function: F, **options: bool) -> F:
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", **options)(function)
    try:
        compiled._cache = _ForgivingCache(function)  # cache=True does the same with Numba's own
    except (RuntimeError, OSError):  # neither the install nor the user's cache can be written
        _notice.cached = False
    return cast(F, compiled)


def leave_to_another_process() -> None:
    """The cache and the notice, where that process is compiling the same kernels."""
    _ForgivingCache.saves, _notice.said = False, True


class _ForgivingCache(FunctionCache):
    """The cache only saves time, so a damaged entry or a full disk must not stop the work."""

    saves = True

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own first imports its whole compiler, which takes longer than a small fit.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # an empty index, so that the kernel is saved afresh
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            if self.saves:
                super().save_overload(sig, data)
        except Exception:  # saving reads the index too
            # The index is written first, and may now point to an older version's code.
            with contextlib.suppress(OSError):
                self.flush()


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
