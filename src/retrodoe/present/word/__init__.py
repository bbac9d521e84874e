"""Word documents in APA style: exported tables here, and the report in `report`."""

from collections.abc import Sequence

from retrodoe.present.tables import Table
from retrodoe.present.word.manuscript import Manuscript
from retrodoe.present.word.tables import add_table


def word_tables(tables: Sequence[Table], *, titled: bool) -> bytes:
    manuscript = Manuscript("")
    for table in tables:
        add_table(manuscript, table, titled=titled)
    return manuscript.content()
