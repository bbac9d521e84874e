"""A Word document with APA's page and styles. All text enters through `add_text`."""

import io
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor
from docx.text.paragraph import Paragraph

from retrodoe.present.formats import printable

LINE = 450  # points of text between the margins: it fits on both Letter and A4
TABLE_TYPES = {"Table Text": 10.0, "Table Text Small": 8.5}  # styles, and their sizes in points
_FONT = "Times New Roman"
_CENTRE, _HALF_INCH = WD_ALIGN_PARAGRAPH.CENTER, Inches(0.5)

# Each style's size, the space before and after it, its font's settings and its paragraph's.
_STYLES: dict[str, tuple[float, int, int, dict[str, Any], dict[str, Any]]] = {
    "Normal": (12, 0, 0, {}, {"line_spacing": 1.0}),
    "Body Text": (12, 0, 8, {}, {"line_spacing": 1.15}),
    "Title": (14, 0, 6, {"bold": True}, {"alignment": _CENTRE}),
    "Subtitle": (12, 0, 12, {}, {"alignment": _CENTRE}),
    "Heading 1": (12, 18, 8, {"bold": True}, {"alignment": _CENTRE, "keep_with_next": True}),
    "Heading 2": (12, 14, 6, {"bold": True}, {"keep_with_next": True}),
    "Caption": (12, 16, 4, {"bold": True}, {"keep_with_next": True}),
    "Caption Title": (12, 0, 6, {"italic": True}, {"keep_with_next": True}),
    **{name: (size, 2, 2, {}, {}) for name, size in TABLE_TYPES.items()},
    "Figure": (12, 0, 4, {}, {}),
    "Note": (10, 5, 10, {}, {}),
    "List Bullet": (12, 0, 4, {}, {}),
    "Code": (9, 0, 0, {"name": "Courier New"}, {"left_indent": Inches(0.25)}),
    "Bibliography": (12, 0, 6, {}, {"left_indent": _HALF_INCH, "first_line_indent": -_HALF_INCH}),
}


def element(tag: str, **attributes: object) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): str(v) for key, v in attributes.items()})


def add_text(paragraph: Paragraph, text: str, *, italic: bool = False, bold: bool = False) -> None:
    if text:
        run = paragraph.add_run(printable(text))
        if italic or bold:
            run.italic, run.bold = italic or None, bold or None


def _add_field(paragraph: Paragraph, instruction: str, shown: str) -> None:
    """Text that Word keeps up to date, such as a number."""
    code = element("instrText")
    code.text = instruction
    begin, separate, end = (element("fldChar", fldCharType=k) for k in ("begin", "separate", "end"))
    for part in (begin, code, separate):
        paragraph.add_run()._r.append(part)
    paragraph.add_run(shown)
    paragraph.add_run()._r.append(end)


class Manuscript:
    def __init__(self, title: str) -> None:
        self.document = docx.Document()
        self._counts: Counter[str] = Counter()
        self._set_styles()
        # The template is from Word 2010, and would open in compatibility mode.
        for mode in self.document.settings.element.xpath(".//*[@w:name='compatibilityMode']"):
            mode.set(qn("w:val"), "15")
        page = self.document.sections[0]
        page.top_margin = page.bottom_margin = Inches(1)
        page.left_margin = page.right_margin = Pt((Inches(8.5).pt - LINE) / 2)
        number = page.header.paragraphs[0]
        number.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        _add_field(number, "PAGE", "1")
        properties = self.document.core_properties
        properties.title = printable(title)[:255]  # the most that the format allows
        properties.author = properties.comments = ""
        properties.created = properties.modified = datetime.now(UTC)

    def _set_styles(self) -> None:
        styles = self.document.styles
        for name, (size, before, after, font, paragraph) in _STYLES.items():
            if name not in styles:
                styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
            style = styles[name]
            # The template's own fonts, colours and borders would win over ours.
            for own in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
                own.getparent().remove(own)
            for key, value in ({"name": _FONT, "size": Pt(size)} | font).items():
                setattr(style.font, key, value)
            style.font.color.rgb = RGBColor(0, 0, 0)
            spacing = {"space_before": Pt(before), "space_after": Pt(after)}
            for key, value in (spacing | paragraph).items():
                setattr(style.paragraph_format, key, value)

    def paragraph(self, style: str, text: str = "") -> Paragraph:
        paragraph = self.document.add_paragraph(style=style)
        add_text(paragraph, text)
        return paragraph

    def caption(self, kind: str, title: str | None) -> None:
        """A table's or a figure's number in bold, and its title under that in italics."""
        self._counts[kind] += 1
        label = self.paragraph("Caption", f"{kind} ")
        _add_field(label, rf"SEQ {kind} \* ARABIC", str(self._counts[kind]))
        if title:
            self.paragraph("Caption Title", title)

    def note(self, text: str) -> None:
        paragraph = self.paragraph("Note")
        if text:
            add_text(paragraph, "Note.", italic=True)
            add_text(paragraph, f" {text}")

    def content(self) -> bytes:
        buffer = io.BytesIO()
        self.document.save(buffer)
        return buffer.getvalue()
