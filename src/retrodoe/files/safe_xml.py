"""XML from a user's file, with the names of elements and attributes bare of their namespaces."""

from xml.etree.ElementTree import Element

from defusedxml.ElementTree import fromstring


def bare(name: str) -> str:
    return name.rpartition("}")[2]


def parse_xml(data: bytes) -> Element:
    root: Element = fromstring(data)
    for item in root.iter():
        item.tag, item.attrib = bare(item.tag), {bare(key): text for key, text in item.items()}
    return root
