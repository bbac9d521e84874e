"""What the command does to start and end sooner. Each step suits only a process of its own."""

import atexit
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_OBJECTS_A_COLLECTION = 1_000_000  # more than the imports make
_KEPT_BYTES = 30_000_000
_UNUSED = ("f2py", "testing")  # parts of NumPy, which SciPy imports by asking for all its names

_is_own = False


@contextmanager
def own_process() -> Iterator[None]:
    """Nothing that the libraries define is garbage here, and none of it need be taken down."""
    global _is_own
    _is_own = True
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    # Fits hold BLAS to one thread anyway, and its others would spin while the libraries load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # the first to be registered runs last
    try:
        yield
    except SystemExit as ending:
        statuses += [ending.code] if isinstance(ending.code, int) else []
        raise


def _leave(statuses: list[int]) -> None:
    if statuses:
        with suppress(OSError, ValueError):  # `main` has reported that
            sys.stdout.flush()
        os._exit(statuses[0])


def before_fitting(*, may_fork: bool) -> None:
    """Call it before SciPy is imported. Help and the version do without any of this."""
    if not _is_own:
        return
    import numpy

    from retrodoe import forks

    if may_fork:
        forks.allow()
    # Having freed so much at once, glibc keeps such memory, and need not fault it in again.
    numpy.empty(_KEPT_BYTES, numpy.uint8)
    for name in _UNUSED:
        if name not in vars(numpy) and (spec := importlib.util.find_spec(f"numpy.{name}")):
            assert spec.loader is not None
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])
