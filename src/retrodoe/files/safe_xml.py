"""XML from a user's file. Entities are refused, since a few can expand to gigabytes."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from retrodoe.errors import RODError


def refuse_entities(parser: expat.XMLParserType) -> expat.XMLParserType:
    def refuse(name: str, *_: object) -> None:
        raise RODError(
            f"The file's XML declares the entity '{name}', and entities are not read. "
            "Download or save the file again."
        )

    parser.EntityDeclHandler = refuse
    return parser


def parse_xml(data: bytes) -> Element:
    """The tree, with the names of its elements and attributes bare of their prefixes."""

    def bare(name: str) -> str:
        return name.rpartition(":")[2]

    builder, parser = TreeBuilder(), refuse_entities(expat.ParserCreate())
    parser.StartElementHandler = lambda tag, given: builder.start(
        bare(tag), {bare(name): value for name, value in given.items()}
    )
    parser.EndElementHandler = lambda tag: builder.end(bare(tag))
    parser.CharacterDataHandler = builder.data
    parser.Parse(data, True)
    return builder.close()
