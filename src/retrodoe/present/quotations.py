"""Notes and warnings without the values that they quote from rows, for what is passed on."""

import re
from collections.abc import Iterable

from retrodoe.data.schema import Schema

# Each message that quotes a cell of the user's table, and what is said in its place.
_QUOTATIONS = (
    (r"One row, in which '.*' is \S+, holds", "One row holds"),
    (r"^(In '.*', the \w+) in .* (separates thousands)", r"\1 \2"),
    (r"^(In '.*'), .* was read as one number", r"\1, digits with spaces were read as one number"),
    (r"^Kept as text\. .*", "A column was kept as text."),
    (r"^(Left out .* of totals or statistics of other rows): .*", r"\1."),
    (r"^(Kept .*? rows? labelled) .*(, whose numbers are not)", r"\1 like a total\2"),
    (r"^(Left out the row of units) '.*", r"\1."),
    (r"^(The row) '.*' (under the names was taken)", r"\1 \2"),
    (r"^(Left out .*? below the table).*", r"\1."),
    (  # only in fits from files of formats 1 and 2
        r"^'.*' is .* in [\d,]+ rows?.*\. (It was|They were) kept\. If .*",
        "Values that look like codes for no answer were kept. If they are, declare them with "
        "missing= (--missing).",
    ),
)


def unquoted(messages: Iterable[str], schema: Schema) -> tuple[str, ...]:
    quotations = list(_QUOTATIONS)
    for variable in schema.identifiers:
        block = re.escape(variable.label)
        quotations.append((rf"^(In '{block}'), .* (differ only in)", r"\1, some categories \2"))

    def without(message: str) -> str:
        for pattern, replacement in quotations:
            message = re.sub(pattern, replacement, message, flags=re.DOTALL)
        return message

    return tuple(map(without, messages))
