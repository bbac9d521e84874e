"""A report's document in Word, with its diagnostics as an appendix."""

import io
from typing import assert_never

import numpy as np
from docx.shared import Inches, Pt
from matplotlib.image import imread, imsave

from retrodoe.present.document import (
    Block,
    Cautions,
    Code,
    Document,
    Facts,
    Figure,
    Paragraph,
    References,
)
from retrodoe.present.formats import printable
from retrodoe.present.pictures import Image
from retrodoe.present.tables import Table
from retrodoe.present.word.apa import apa_prose
from retrodoe.present.word.manuscript import LINE, Manuscript, add_text
from retrodoe.present.word.tables import add_table

_WIDEST, _TALLEST = Pt(LINE).inches, 7.5
_LEAST_SCALE = 0.8  # to which panels shrink so that more of them stand side by side
_LEAST_FOR_A_PAGE = 0.55  # and so that a figure fits on one page


def word_report(document: Document) -> bytes:
    manuscript = Manuscript(document.title)
    manuscript.paragraph("Title", document.title)
    manuscript.paragraph("Subtitle", document.subtitle)
    in_appendix = False
    for chapter in document.chapters:
        if chapter.is_diagnostic and not in_appendix:
            heading = manuscript.paragraph("Heading 1", "Appendix: Diagnostics")
            heading.paragraph_format.page_break_before = in_appendix = True
        manuscript.paragraph("Heading 2" if in_appendix else "Heading 1", chapter.title)
        for block in chapter.blocks:
            _add_block(manuscript, block)
    return manuscript.content()


def _add_block(manuscript: Manuscript, block: Block) -> None:
    match block:
        case Paragraph():
            paragraph = manuscript.paragraph("Body Text")
            for text, is_symbol in apa_prose(block.text):
                add_text(paragraph, text, italic=is_symbol)
        case Table():
            add_table(manuscript, block)
        case Figure():
            _add_figure(manuscript, block)
        case Cautions():
            title = manuscript.paragraph("Body Text")
            title.paragraph_format.keep_with_next = True
            add_text(title, block.title, bold=True)
            for item in block.items:
                manuscript.paragraph("List Bullet", item)
        case Facts():
            for name, value in block.items:
                paragraph = manuscript.paragraph("List Bullet")
                add_text(paragraph, f"{name}: ", bold=True)
                add_text(paragraph, value)
        case Code():
            for line in block.lines:
                manuscript.paragraph("Code", line)
        case References():
            manuscript.paragraph("Heading 1", "References")
            for reference in block.items:
                paragraph = manuscript.paragraph("Bibliography", reference.before)
                add_text(paragraph, reference.source, italic=True)
                add_text(paragraph, reference.after)
        case _:
            assert_never(block)


def _add_figure(manuscript: Manuscript, figure: Figure) -> None:
    images = [panel.render("png") for panel in figure.panels]
    scale = _scale([image.size for image in images])
    manuscript.caption("Figure", figure.title)
    both = list(zip(figure.panels, images, strict=True))
    rows = [[both[at] for at in row] for row in _rows([image.size for image in images], scale)]
    fits = scale * sum(max(image.size[1] for _, image in row) for row in rows) <= _TALLEST
    for row in rows:  # a paragraph each, so that a tall figure breaks between them
        paragraph = manuscript.paragraph("Figure")
        paragraph.paragraph_format.keep_with_next = fits and row is not rows[-1]
        tallest = max(image.size[1] for _, image in row)
        for panel, image in row:
            width = Inches(scale * image.size[0])
            inline = paragraph.add_run().add_picture(_heightened(image, tallest), width)._inline
            inline.docPr.set("descr", printable(panel.description))
            # LibreOffice would leave a gap on each side, and the row would not fit.
            inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
        if figure.note and row is rows[-1]:
            paragraph.paragraph_format.keep_with_next = True
            manuscript.note(figure.note)


def _heightened(image: Image, height: float) -> io.BytesIO:
    """Pictures stand on the line, so white below the shorter ones aligns their tops."""
    if height - image.size[1] < 0.01:
        return io.BytesIO(image.data)
    pixels, padded = imread(io.BytesIO(image.data)), io.BytesIO()
    below = round(len(pixels) * (height / image.size[1] - 1))
    pixels = np.pad(pixels, ((0, below), (0, 0), (0, 0)), constant_values=1)
    imsave(padded, pixels, format="png", origin="upper")
    return padded


def _rows(sizes: list[tuple[float, float]], scale: float) -> list[list[int]]:
    rows: list[list[int]] = []
    room = 0.0
    for at, (width, _) in enumerate(sizes):
        if scale * width > room:
            rows.append([])
            room = 0.995 * _WIDEST
        rows[-1].append(at)
        room -= scale * width
    return rows


def _scale(sizes: list[tuple[float, float]]) -> float:
    """One factor for all the panels, which may share a vertical scale."""
    widths, line = [width for width, _ in sizes], 0.99 * _WIDEST
    scale = min([1.0, *(min(line / width, _TALLEST / height) for width, height in sizes)])
    rows = [a + b for a, b in zip(widths[::2], widths[1::2], strict=False)]
    scale = min([scale, *(line / row for row in rows if line / row >= _LEAST_SCALE)])
    for smaller in np.arange(scale, _LEAST_FOR_A_PAGE, -0.01):
        heights = (max(sizes[at][1] for at in row) for row in _rows(sizes, smaller))
        if smaller * sum(heights) <= _TALLEST:
            return float(smaller)
    return min(scale, _LEAST_FOR_A_PAGE)
