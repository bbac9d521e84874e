"""Write a file beside its target and rename it into place, so that the old one stays whole."""

import contextlib
import os
import secrets
import shutil
import signal
import stat
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from retrodoe.errors import RODError

PathLike = str | os.PathLike[str]

_ENDINGS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


@contextlib.contextmanager
def replacing(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Give a temporary path, with the target's suffix, that becomes `path` on success.

    A target that is one of `inputs`, under any name, is refused.
    """
    target = check_target(path, inputs=inputs)
    with _explained(path):
        special = target.exists() and not target.is_file()
        with _through_copy(target) if special else _through_rename(target) as temporary:
            yield temporary


def check_target(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse a path that cannot or must not be written, before any work is spent on it."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise RODError(f"Cannot write {path!r}: that is not a file's name.")
    target = Path(os.path.expanduser(path))
    with _explained(path):
        _check(target, [inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    return target


@contextlib.contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise RODError(f"Cannot write '{path}': {reason}.") from error


def _check(target: Path, inputs: Iterable[PathLike]) -> None:
    if target.is_dir():
        raise RODError(f"Cannot write '{target}': it is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise RODError(f"Cannot write '{target}': there is no folder '{target.parent}'.")
    if not target.is_file():
        return
    for source in inputs:
        if _holds(source, target):
            raise RODError(
                f"Writing '{target}' would overwrite the input '{source}'. Choose another name."
            )
    # A rename needs only the folder's permission, and would defeat the file's own.
    if not os.access(target, os.W_OK):
        raise RODError(f"Cannot write '{target}': it is read-only.")


def _holds(source: PathLike, target: Path) -> bool:
    try:
        if os.fspath(source) == "-":
            return os.path.samestat(os.fstat(0), target.stat())
        place = Path(os.path.expanduser(source))
        if place.is_dir():
            return target.resolve().is_relative_to(place.resolve())
        return place.samefile(target)
    except (OSError, ValueError):
        return False


@contextlib.contextmanager
def _through_rename(target: Path) -> Iterator[Path]:
    real = Path(os.path.realpath(target))  # a link stays a link
    temporary = real.with_name(f".{real.stem[:40]}-{secrets.token_hex(6)}{target.suffix[:20]}")
    with _removed_afterwards(temporary):
        # Unlike mkstemp, this leaves the permission bits to the umask.
        temporary.touch(exist_ok=False)
        if real.exists():
            temporary.chmod(stat.S_IMODE(real.stat().st_mode))
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, real)


@contextlib.contextmanager
def _removed_afterwards(temporary: Path) -> Iterator[None]:
    """Also on a signal that would end Python without unwinding. A program's own handlers stay."""

    def remove() -> None:
        with contextlib.suppress(OSError):
            temporary.unlink()

    def end(number: int, _: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    may_handle = threading.current_thread() is threading.main_thread()
    fatal = [n for n in _ENDINGS if may_handle and signal.getsignal(n) == signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, end)
        yield
    finally:
        remove()
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def _through_copy(target: Path) -> Iterator[Path]:
    """A device or a pipe must be written to: a rename would put a file in its place."""
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder) / target.name
        temporary.touch()
        yield temporary
        with temporary.open("rb") as written, target.open("wb") as sink:
            shutil.copyfileobj(written, sink)
