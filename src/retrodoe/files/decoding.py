"""Text in any encoding, as UTF-8 in blocks of whole lines."""

import codecs
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from retrodoe.errors import RODError
from retrodoe.files.options import option
from retrodoe.files.source import InputFile

# The last block is at least this long, so that notes below the table lie within it.
TAIL = 1 << 16

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = ["cp1252", "utf_16_le", "utf_16_be"]
_UTF8_IN_WESTERN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]")  # é, “ or €


class Text:
    """A source's text. `notes` grows as the blocks are read."""

    def __init__(self, source: InputFile, encoding: str | None) -> None:
        self.source = source
        self.notes: list[str] = []
        self.rewrite: Callable[[str], str] | None = None  # of whole lines, one for one
        self._has_utf8 = False  # beyond ASCII, in the blocks so far
        self._western = ""  # the first word that is not UTF-8
        start = source.start(4096)
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        # A mark is the file's own word on its encoding.
        self.encoding = marked or encoding
        if not self.encoding and b"\0" in start.rstrip(b"\0"):
            self.encoding = {"utf_16_le": "utf-16-le", "utf_16_be": "utf-16-be"}.get(_guess(start))
        if not self.encoding:
            _refuse_binary(start, source.name)
        elif self.encoding not in (encoding, "utf-8-sig"):
            self.notes.append(f"The text was read as {self.encoding.upper()}.")

    def blocks(self, size: int) -> Iterator[tuple[bytes, bool]]:
        """Each block, and whether it is the last."""
        if sizes := self._sizes(size):
            with self.source.open() as stream:
                stream.seek(sizes[0])
                for at, length in enumerate(sizes[1:], 2):
                    yield self._valid(stream.read(length)), at == len(sizes)
        else:
            yield from self.streamed(size)

    def _sizes(self, size: int) -> list[int]:
        """The lengths of the mark and of each block, which spare a plain file all copying."""
        if self.source.packing or self.encoding not in (None, "utf-8-sig"):
            return []
        with self.source.open() as stream:
            cuts = [0, 3 if stream.read(3) == codecs.BOM_UTF8 else 0]
            total = stream.seek(0, os.SEEK_END)
            while cuts[-1] + size + 2 * TAIL < total:
                stream.seek(cuts[-1] + size)
                if not stream.readline(TAIL).endswith(b"\n"):
                    return []
                cuts.append(stream.tell())
        return [end - start for start, end in itertools.pairwise([*cuts, total])]

    def streamed(self, size: int) -> Iterator[tuple[bytes, bool]]:
        """The same as `blocks`, without looking ahead."""
        held = b""
        for chunk, last in self._chunks(size):
            held = held + chunk if held else chunk
            if last:
                yield self._valid(held), True
            elif len(held) > TAIL:
                end = len(held) - TAIL
                cut = held.rfind(b"\n", 0, end) + 1 or held.rfind(b"\r", 0, end - 1) + 1
                if cut:
                    block, held = held[:cut], held[cut:]
                    yield self._valid(block), False
                elif len(held) > 1 << 26:
                    raise RODError(f"{self.source.name} has a line of more than 64 MB.")

    def lines_before(self, offset: int, size: int) -> int:
        """Counted only for a message, which spares every sound file the work."""
        lines = 0
        for block, _ in self.blocks(size):
            part = block[:offset]
            lines += part.count(b"\n") + part.count(b"\r") - part.count(b"\r\n")
            offset -= len(part)
            if not offset:
                break
        return lines

    def _chunks(self, size: int) -> Iterator[tuple[bytes, bool]]:
        marked = self.encoding == "utf-8-sig"
        plain = marked or self.encoding is None
        decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")()
        with self.source.open() as stream:
            if marked and self.source.start(3) == codecs.BOM_UTF8:
                stream.read(3)
            last = False
            while not last:
                chunk = stream.read(size)
                last = len(chunk) < size
                try:
                    yield chunk if plain else decoder.decode(chunk, last).encode(), last
                except UnicodeError as error:
                    raise RODError(
                        f"{self.source.name} is cut short or is not {self.encoding} text. "
                        f"Name its encoding, as in {option('encoding', 'cp1252')}."
                    ) from error

    def _valid(self, block: bytes) -> bytes:
        block = self._as_utf8(block)
        return self.rewrite(block.decode()).encode() if self.rewrite else block

    def _as_utf8(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        if _is_utf8(block):
            self._has_utf8 = True
        else:
            self._check_western(block)
        if self._has_utf8 and self._western:  # either reading would make two categories of one
            raise RODError(
                f"{self.source.name} mixes encodings: some text is UTF-8, but '{self._western}' "
                "is not. Save it all in one encoding, or, if no column that you use has such "
                f"letters, set {option('encoding', 'latin-1')}."
            )
        if not self._western:
            return block
        note = f"Text that is not UTF-8 was read as Windows-1252 ({option('encoding', 'cp1252')})."
        if note not in self.notes:
            self.notes.append(note)
        return block.decode("cp1252").encode()

    def _check_western(self, block: bytes) -> None:
        text = block.decode(errors="surrogateescape")
        self._has_utf8 |= bool(_UTF8_IN_WESTERN.search(block))
        if not self._western and (word := re.search(r"\w{0,20}[\udc80-\udcff]\w{0,20}", text)):
            self._western = word[0].encode(errors="surrogateescape").decode("cp1252", "replace")
        # Western words have an accent here and there; other alphabets are all high bytes.
        if re.search("[\udc80-\udcff]{4}", text) or not (
            self._has_utf8 or _guess(block) == "cp1252"
        ):
            raise RODError(
                f"{self.source.name} is neither UTF-8 nor Western European text. Name its "
                f"encoding, as in {option('encoding', 'cp1251')} (or shift_jis, gbk, cp1250...)."
            )


def _guess(sample: bytes) -> str:
    """The encoding of what is not UTF-8, or "". Valid UTF-8 is never put to a vote."""
    from charset_normalizer import from_bytes

    # Its bar for "mess" suits prose, and turns down ordinary tables in French or Finnish.
    matches = from_bytes(sample, threshold=math.inf, cp_isolation=_UNMARKED)
    return next((match.encoding for match in matches if re.search("[\r\n]", str(match))), "")


def _refuse_binary(start: bytes, name: str) -> None:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > max(2, len(start) / 50) or start[0] == 0:
        raise RODError(
            f"{name} is not text, nor an Excel, ODS, Stata, SPSS, SAS, R, Parquet or Feather "
            f"file. If it is text, name its encoding, as in {option('encoding', 'utf-16')}."
        )


def _is_utf8(block: bytes) -> bool:
    """Arrow checks without building a string, several times faster than decoding."""
    ends = pa.py_buffer(np.array([0, len(block)], dtype=np.int64))
    whole = pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(block)])
    try:
        whole.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
