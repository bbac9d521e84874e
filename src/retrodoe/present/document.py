"""A report as sections of text, tables and figures, ready for any format. All text is plain."""

from dataclasses import dataclass
from typing import TypeAlias

from retrodoe.present.pictures import Picture
from retrodoe.present.tables import Table


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Cautions:
    """Warnings, which stand out from the text."""

    title: str
    items: list[str]


@dataclass(frozen=True)
class Figure:
    title: str
    panels: list[Picture]  # side by side as far as they fit, aligned at the top
    note: str = ""


@dataclass(frozen=True)
class Facts:
    items: list[tuple[str, str]]  # names and values


@dataclass(frozen=True)
class Code:
    lines: list[str]


@dataclass(frozen=True)
class Reference:
    """In APA style, the three parts run together and the middle one is in italics."""

    before: str
    source: str
    after: str


@dataclass(frozen=True)
class References:
    items: list[Reference]


# A table is shown as its `title`, `formats.columns(frame, shares)` and `notes`.
Block: TypeAlias = Paragraph | Cautions | Table | Figure | Facts | Code | References


@dataclass(frozen=True)
class Chapter:
    key: str
    title: str
    blocks: list[Block]
    is_diagnostic: bool = False  # folded away on a page, and an appendix in print


@dataclass(frozen=True)
class Document:
    """The diagnostics come last. Tables and figures are each numbered from 1, in this order."""

    title: str
    subtitle: str
    chapters: list[Chapter]
