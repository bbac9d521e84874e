"""The decorator that turns a loop into a Numba kernel, cached on disk."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from retrodoe import progress

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    jit = functools.partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        return cast(F, jit(cache=True))
    except RuntimeError:  # neither the install nor the user's cache can be written
        _notice.cached = False
        return cast(F, jit())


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
