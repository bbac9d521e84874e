"""The setting in which every public computation runs."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from retrodoe import progress
from retrodoe.threads import serial_blas

P = ParamSpec("P")
R = TypeVar("R")


def working(function: Callable[P, R]) -> Callable[P, R]:
    """Show progress, and keep to the user's thread limit."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with serial_blas(), progress.reporting():
            return function(*args, **kwargs)

    return wrapped
