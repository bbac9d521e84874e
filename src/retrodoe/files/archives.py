"""Zip archives: which member is the table, and how far anything packed may unpack."""

import io
import re
import zipfile
from typing import Any

from retrodoe import limits
from retrodoe.errors import RODError, listing

_CLUTTER = re.compile(r"/$|^__MACOSX/|(^|/)\.|(?i:thumbs\.db|desktop\.ini)$")
_DOCUMENT = re.compile(
    r"(?i)\.(md|rst|pdf|docx?|odt|rtf|html?|xml|json|ya?ml|png|jpe?g|bib|cff|cbk|log"
    r"|do|dct|sps|sas|r|py)$"
)
_ABOUT_DATA = re.compile(
    r"(?i)(?<![a-z])(read.?me|lisez.?moi|lies.?mich|l[eé][ea]me|licen[cs]e|copying|citation|"
    r"change.?log|code.?book|(data.?)?dictionary|meta.?data|documentation|notes)(?![a-z])[^/]*$"
)


def has_password(name: str) -> RODError:
    return RODError(f"{name} has a password. Save a copy without one.")


def table_in(archive: zipfile.ZipFile, name: str) -> str | None:
    """The one table among an archive's members, or None if the archive is a workbook."""
    members = archive.namelist()
    if {"[Content_Types].xml", "content.xml", "encrypted-package"} & set(members):
        return None
    if any(item.flag_bits & 1 for item in archive.infolist()):
        raise has_password(name)
    files = tables = [member for member in members if not _CLUTTER.search(member)]
    for is_other in (_DOCUMENT.search, _ABOUT_DATA.search, lambda file: _is_prose(archive, file)):
        if len(tables) > 1:
            tables = [file for file in tables if not is_other(file)] or tables
    if len(tables) != 1:
        raise RODError(
            f"{name} holds {listing(files) or 'no file'}. Unpack the table that you need."
        )
    return tables[0]


def _is_prose(archive: zipfile.ZipFile, member: str) -> bool:
    """Whether a text file has lines of uneven shape and few figures, as no table has."""
    if not re.search(r"(?i)(\.txt|(^|/)[^./]*)$", member):
        return False
    with archive.open(member) as stream:
        start = stream.read(4096)
    lines = [line for line in start.splitlines()[:20] if line.strip()]
    counts = [{line.count(sep) for line in lines} for sep in (b",", b";", b"\t", b"|")]
    regular = len(lines) > 2 and any(len(found) == 1 and 0 not in found for found in counts)
    return not regular and b"\0" not in start and 10 * len(re.findall(rb"\d", start)) <= len(start)


def check_unpacked(name: str, packed: int, unpacked: int, remedy: str) -> None:
    most = max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * packed)
    if unpacked > most:
        raise RODError(
            f"{name} unpacks from {packed:,} bytes to more than {most:,}. The limit is "
            f"{limits.UNPACKED_BYTES:,} bytes or {limits.UNPACKED_RATIO} times the packed size, "
            f"whichever is more. {remedy}"
        )


class Metered(io.RawIOBase):
    """Unpacked bytes, which stop at the limit: most packings do not state their size."""

    def __init__(self, stream: Any, name: str, packed: int) -> None:
        self.stream, self.name, self.packed, self.given = stream, name, packed, 0

    def read(self, size: int = -1, /) -> bytes:
        if size < 0:
            return self.readall()
        data: bytes = self.stream.read(size)
        self.given += len(data)
        remedy = "If it is meant to be so large, unpack it first, or fit it with --stream."
        check_unpacked(self.name, self.packed, self.given, remedy)
        return data
