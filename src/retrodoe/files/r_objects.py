"""The objects in an R file, by the format in "R Internals". Nothing in them is run.

To reach a workspace's data frames, everything beside them must be stepped over. The rdata package
stops at kinds that any fitted glm or plot holds.
"""

import re
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

SYMBOL, PAIRS, STRING, LOGICAL, INTEGER, REAL, TEXT, LIST = 1, 2, 9, 10, 13, 14, 16, 19
ALTREP = 238  # a vector in a short form, such as 1:n
NA_INTEGER = -(2**31)

_ENVIRONMENT, _COMPLEX, _EXPRESSIONS, _BYTECODE, _POINTER, _WEAK, _RAW = 4, 15, 20, 21, 22, 23, 24
_S4, _REPEAT, _REPEATED, _NULL, _REFERENCE = 25, 243, 244, 254, 255
_LINKED = (PAIRS, 3, 5, 6, 17)  # also functions, promises, calls and dots
_PRIMITIVES = (7, 8)
_CONSTANTS = (241, 242, 250, 251, 252, 253, _NULL)  # the global environment and the like
_NAMED = (247, 248, 249)  # packages and namespaces
_CALLS_WITH_ATTRIBUTES = (239, 240)
_CALLS = (PAIRS, 6, *_CALLS_WITH_ATTRIBUTES, _REPEAT, _REPEATED)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8, _IS_S4 = (1 << at for at in (9, 10, 14, 15, 16))
_ESCAPES = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


@dataclass
class RObject:
    kind: int
    value: Any = None  # numbers, a text, a list of objects, or for PAIRS of names and objects
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    is_s4: bool = False


class _Binary:
    def __init__(self, data: bytes, at: int, order: str) -> None:
        self.data, self.at, self.order = memoryview(data), at, order

    def _take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self.data) - self.at:
            raise EOFError("it ends within an object")
        self.at += size
        return self.data[self.at - size : self.at]

    def integer(self) -> int:
        return int(struct.unpack(f"{self.order}i", self._take(4))[0])

    def numbers(self, code: str, count: int) -> np.ndarray:
        return np.frombuffer(self._take(count * int(code[1])), self.order + code).astype(code)

    def string(self, size: int) -> bytes:
        return bytes(self._take(size))


class _Ascii:
    def __init__(self, data: bytes, at: int) -> None:
        self.words = iter(data[at:].split())

    def _word(self) -> bytes:
        if (word := next(self.words, None)) is None:
            raise EOFError("it ends within an object")
        return word

    def integer(self) -> int:
        return NA_INTEGER if (word := self._word()) == b"NA" else int(word)

    def _real(self) -> float:
        word = self._word().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def numbers(self, code: str, count: int) -> np.ndarray:
        read = {"i4": self.integer, "f8": self._real, "u1": lambda: int(self._word(), 16)}[code]
        return np.array([read() for _ in range(count)], code)

    def string(self, size: int) -> bytes:
        def plain(found: re.Match[bytes]) -> bytes:
            return bytes([int(found[1], 8) if found[1] else _ESCAPES.get(found[2][0], found[2][0])])

        return re.sub(rb"\\(?:([0-7]{3})|(.))", plain, self._word()) if size else b""


def parse_r(data: bytes, encoding: str | None) -> RObject:
    """What saveRDS wrote, or the pairs of names and objects that save did."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    assert start, "the format is recognised by these bytes"
    order = {b"X": ">", b"B": "<"}.get(start[1])
    stream = _Binary(data, start.end(), order) if order else _Ascii(data, start.end())
    version, _, _ = stream.numbers("i4", 3)
    native = stream.string(stream.integer()).decode() if version == 3 else "utf-8"
    return _Parser(stream, encoding or native).item()


class _Parser:
    def __init__(self, stream: _Binary | _Ascii, encoding: str) -> None:
        self.stream, self.encoding = stream, encoding
        self.seen: list[RObject] = []  # those that later objects may refer to by number

    def item(self, flags: int | None = None) -> RObject:
        flags = self.stream.integer() if flags is None else flags
        kind = flags & 255
        if kind == _REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if kind in _LINKED:
            return self._linked(flags)
        found = RObject(kind, is_s4=bool(flags & _IS_S4))
        if kind in (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK, *_NAMED):
            self.seen.append(found)
        found.value = self._value(kind, flags)
        if kind == ALTREP or (flags & _HAS_ATTRIBUTES and kind != _ENVIRONMENT):
            found.attributes = dict(self.item().value or ())
        return found

    def _value(self, kind: int, flags: int) -> Any:
        stream = self.stream
        if kind == STRING:
            return self._text(flags)
        if kind == SYMBOL:
            return self.item().value
        if kind in (TEXT, LIST, _EXPRESSIONS):
            return self._items(stream.integer())
        if code := {LOGICAL: "i4", INTEGER: "i4", REAL: "f8", _COMPLEX: "f8", _RAW: "u1"}.get(kind):
            return stream.numbers(code, stream.integer() * (2 if kind == _COMPLEX else 1))
        if kind in (ALTREP, _POINTER):
            return self._items(2)
        if kind in _PRIMITIVES:
            stream.string(stream.integer())
        elif kind == _ENVIRONMENT:
            stream.integer()
            self._items(4)
        elif kind in _NAMED:
            stream.integer()
            self._items(stream.integer())
        elif kind == _BYTECODE:
            stream.integer()
            self._skip_bytecode()
        elif kind not in (_S4, _WEAK, *_CONSTANTS):
            raise ValueError(f"R has no objects of type {kind}")
        return None

    def _items(self, count: int) -> list[RObject]:
        return [self.item() for _ in range(count)]

    def _text(self, flags: int) -> str | None:
        if (size := self.stream.integer()) == -1:
            return None
        data = self.stream.string(size)
        marked = "utf-8" if flags & _IS_UTF8 else "cp1252" if flags & _IS_LATIN1 else self.encoding
        try:
            return data.decode(marked)
        except (UnicodeError, LookupError):
            return data.decode("cp1252", "replace")

    def _linked(self, flags: int) -> RObject:
        """In a loop, since a workspace is one chain however many objects it has."""
        found = RObject(flags & 255, [])
        while flags & 255 in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            found.value.append((tag.value if tag and tag.kind == SYMBOL else "", self.item()))
            flags = self.stream.integer()
        self.item(flags)
        return found

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self.stream.integer()):
            if (kind := self.stream.integer()) == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind in _CALLS:
            if kind == _REPEAT:
                self.stream.integer()
                return
            if kind == _REPEATED:
                _, kind = self.stream.numbers("i4", 2)
            self._items(2 if kind in _CALLS_WITH_ATTRIBUTES else 1)
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        self.item()
