"""The DDI codebook of an IPUMS extract: where each variable stands, and what its codes mean."""

import re
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

from retrodoe.errors import RODError, listing
from retrodoe.files.safe_xml import parse_xml

# Continuous variables have their codes in prose: "99999999 = N.I.U. (Not in Universe)".
_CODE_LINE = re.compile(r"(?m)(?:^|Codes)\s*(-?\d[\d,]*(?:\.\d+)?)\s*=\s*(\S.*?)\s*$")


@dataclass(frozen=True)
class Field:
    name: str
    start: int  # from 0
    stop: int
    decimals: int  # implied
    is_text: bool
    label: str
    value_labels: dict[Any, str]
    missing: tuple[Any, ...]
    records: tuple[str, ...]  # the types of record that have it


@dataclass(frozen=True)
class Codebook:
    name: str
    file: str  # the extract's name
    fields: list[Field]
    encoding: str
    # In a hierarchical extract: the field with a line's type, and that of the rows, as persons.
    record_field: Field | None = None
    row_record: str = ""


def parse_codebook(data: bytes, name: str) -> Codebook:
    root = parse_xml(data)
    fields = [
        _field(item) for item in root.iter("var") if item.find("location[@StartPos]") is not None
    ]
    if not fields:
        raise RODError(f"The codebook {name} does not say where its variables stand in a line.")
    charset = next((item.get("charset") for item in root.iter("fileType")), None) or "latin-1"
    book = (name, root.findtext(".//fileName", "").strip(), fields, charset)
    groups = list(root.iter("recGrp"))
    if len(groups) < 2:
        return Codebook(*book)
    children = [group.get("rectype", "") for group in groups if group.get("keyvar")]
    marks = [item for item in fields if item.name == groups[0].get("recidvar")]
    if len(groups) > 2 or len(children) != 1 or not marks:
        kinds = listing(group.findtext("labl") or group.get("rectype") for group in groups)
        raise RODError(
            f"The codebook {name} describes a hierarchical extract of {kinds}. Only households "
            "with their persons can be read: ask IPUMS for a rectangular extract."
        )
    return Codebook(*book, marks[0], children[0])


def _field(item: Element) -> Field:
    place = next(item.iter("location")).attrib
    start = int(place["StartPos"]) - 1
    stop = int(place["EndPos"]) if "EndPos" in place else start + int(place["width"])
    is_text = item.find("varFormat[@type='character']") is not None
    decimals = int(item.get("dcml") or 0)

    def code(written: str) -> Any:
        written = written.strip()
        if is_text or not re.fullmatch(r"-?[\d,]+(\.\d+)?", written):
            return written
        number = float(written.replace(",", ""))
        as_stored = "." not in written and len(written) == stop - start
        return number / 10**decimals if as_stored else number

    prose = item.findtext("codInstr", "")
    labels = {code(written): label for written, label in _CODE_LINE.findall(prose)}
    missing = []
    for category in item.iter("catgry"):
        value = code(category.findtext("catValu", ""))
        labels[value] = category.findtext("labl", "").strip()
        missing += [value] * (category.get("missing") == "Y")
    return Field(
        item.get("name") or item.get("ID", ""),
        start,
        stop,
        decimals,
        is_text,
        item.findtext("labl", "").strip(),
        {value: label for value, label in labels.items() if label},
        tuple(missing),
        tuple(item.get("rectype", "").split()),
    )
