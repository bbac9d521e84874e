"""Write a file beside its target and rename it into place, so that the old one stays whole."""

import contextlib
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from retrodoe.errors import RODError

PathLike = str | os.PathLike[str]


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
    # Unlike mkstemp, this leaves the permission bits to the umask.
    temporary.touch(exist_ok=False)
    try:
        if real.exists():
            temporary.chmod(stat.S_IMODE(real.stat().st_mode))
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, real)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def _through_copy(target: Path) -> Iterator[Path]:
    """A device or a pipe must be written to: a rename would put a file in its place."""
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder) / target.name
        temporary.touch()
        yield temporary
        with temporary.open("rb") as written, target.open("wb") as sink:
            shutil.copyfileobj(written, sink)
