"""The bytes behind a name: standard input, compression, and the format that they declare."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from defusedxml import EntitiesForbidden

from retrodoe.errors import RODError, shorten
from retrodoe.files import archives
from retrodoe.files.replace import PathLike

_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d(1AY|\x17rE)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
}
_SIGNATURES = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Feather": rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff",
    "spreadsheet": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s).{0,200}SPSS PORT FILE|.{456,480}SPSSPORT",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23](\r?\n\d{6}){2}",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
}
_ENCRYPTED = rb"PARE[\x00-\x1f]|(?s:.{8})ENCRYPTEDSAV"
_FOREIGN = {
    "a PDF document": rb"%PDF-",
    "a database": rb"SQLite format 3",
    "a 7z or RAR archive": rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*|LIB CONTROL ",
    "a tar archive": rb"(?s).{257}ustar[\x00 ]",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "JSON": rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:',
}

_SMALL = 1 << 21

# A pipe gives its bytes once, and a caller may read the same table twice.
_piped: dict[object, bytes] = {}


@dataclass(frozen=True)
class InputFile:
    name: str
    path: Path | None
    data: bytes = b""
    packing: str | None = None
    member: str = ""
    metered: bool = True  # whether unpacking stops at the limit

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        """The unpacked bytes, from the start."""
        with contextlib.ExitStack() as stack:
            stream: Any = stack.enter_context(
                self.path.open("rb") if self.path else io.BytesIO(self.data)
            )
            if self.packing == "zip":
                stream = stack.enter_context(zipfile.ZipFile(stream)).open(self.member)
            elif self.packing == "zstd":
                stream = pa.CompressedInputStream(stream, "zstd")
            elif self.packing:
                unpackers: dict[str, Any] = {"gzip": gzip, "bz2": bz2, "xz": lzma}
                stream = unpackers[self.packing].open(stream)
            stack.enter_context(stream)
            metered = self.packing and self.metered
            yield archives.Metered(stream, self.name, self.size) if metered else stream

    @property
    def size(self) -> int:
        """The bytes as they are stored, packed or not."""
        return self.path.stat().st_size if self.path else len(self.data)

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A plain file of the unpacked bytes, for the readers that need one."""
        if self.path and not self.packing:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "table"
            with self.open() as stream, copy.open("wb") as sink:
                shutil.copyfileobj(stream, sink)
            yield copy

    def check_unpacked(self) -> None:
        """Unpack a small file once for its size alone. A larger one stops at the limit later."""
        if self.packing and self.size < _SMALL:
            with self.open() as stream:
                while stream.read(1 << 20):
                    pass

    def start(self, size: int = 512) -> bytes:
        with self.open() as stream:
            return bytes(stream.read(size))

    def format(self) -> str:
        """What the first bytes say that this is. Suffixes lie: many an .xls is plain text."""
        if self.path and self.path.is_dir():
            return "Parquet"
        start = self.start()
        if not start:
            raise RODError(f"{self.name} is empty.")
        if re.match(rb"(?s)(\xef\xbb\xbf)?\s*<.*<(\w+:)?codeBook\b", start):
            return "codebook"
        if foreign := _matching(_FOREIGN, start):
            raise RODError(f"{self.name} is {foreign}. Save the table as CSV or Parquet.")
        if re.match(_ENCRYPTED, start):
            raise archives.has_password(self.name)
        if self.path and self.path.suffix.lower() == ".por":
            return "SPSS portable"
        return _matching(_SIGNATURES, start) or "text"


def locate(path: PathLike) -> InputFile:
    if os.fspath(path) == "-":
        source = InputFile("Standard input", None, _standard_input())
    else:
        place = Path(path) if os.path.exists(path) else Path(os.path.expanduser(path))
        name = f"'{os.fspath(path)}'"
        if not os.fspath(path) or not os.path.lexists(place):
            raise RODError(f"There is no file {name}.")
        if place.is_dir():
            return InputFile(name, place.absolute())
        if place.is_file():
            source = InputFile(name, place.absolute())
        else:
            source = InputFile(name, None, _special(place))
    packing = _matching(_PACKINGS, source.start())
    if packing != "zip":
        return replace(source, packing=packing)
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        member = archives.table_in(archive, source.name)
    if member is None:
        return source
    return replace(source, name=f"'{member}' in {source.name}", packing=packing, member=member)


@contextlib.contextmanager
def explained(path: object) -> Iterator[None]:
    """Turn what the format libraries raise, which has no common root, into an RODError."""
    if not isinstance(path, str | os.PathLike):
        raise RODError(f"Expected a file's name, not {type(path).__name__}.")
    name = "standard input" if path == "-" else f"'{path}'"
    try:
        yield
    except (RODError, Warning):  # a warning, raised under -W error, is no sign of damage
        raise
    except MemoryError as error:
        raise RODError(f"There is too little memory to read {name}.") from error
    except EntitiesForbidden as error:  # a few can expand to gigabytes
        raise RODError(
            f"The XML of {name} declares the entity '{error.name}', and entities are not read. "
            "Download or save the file again."
        ) from None
    except BaseException as error:
        # A panic in Rust code is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if isinstance(error, OSError) and error.errno:
            raise RODError(f"Cannot read {name}: {os.strerror(error.errno)}.") from error
        reason = shorten(" ".join(str(error).split()), 200) or type(error).__name__
        raise RODError(
            f"Cannot read {name} ({reason}). If it was cut short, copy it again. If it opens in "
            "its own program, save the table from there as CSV or Parquet."
        ) from error


def _matching(patterns: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, pattern in patterns.items() if re.match(pattern, start)), None)


def _standard_input() -> bytes:
    stream = sys.stdin
    if stream not in _piped:
        if stream is None or stream.isatty():
            raise RODError("Nothing is piped to standard input. Give a file's name instead of '-'.")
        data = getattr(stream, "buffer", stream).read()
        _piped.clear()
        _piped[stream] = data.encode() if isinstance(data, str) else data
    return _piped[stream]


def _special(place: Path) -> bytes:
    def identity() -> object:
        status = place.stat()
        return status.st_dev, status.st_ino, status.st_mtime_ns

    if identity() not in _piped:
        if not place.is_fifo():
            raise RODError(f"'{place}' is a device, not a file.")
        data = place.read_bytes()
        _piped.clear()
        _piped[identity()] = data
        return data
    return _piped[identity()]
