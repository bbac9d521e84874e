"""Match the column names that a person types to those that a table has."""

import unicodedata
from collections.abc import Iterable

from retrodoe.errors import RODError, listing, unknown


def fold(name: object) -> str:
    """A name without its letter case, its outer spaces or its choice of Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matching_columns(name: str, header: Iterable[object]) -> list[int]:
    """Positions of the columns that `name` may mean. An exact name wins over a folded one."""
    names = [str(column) for column in header]
    exact = [at for at, column in enumerate(names) if column == name]
    return exact or [at for at, column in enumerate(names) if fold(column) == fold(name)]


def find_column(name: str, header: Iterable[object]) -> int:
    """The position of the one column that `name` means."""
    names = list(header)
    found = matching_columns(name, names)
    if not found:
        raise unknown("column", name, names)
    if len(found) > 1:
        raise RODError(
            f"'{name}' matches {len(found)} columns ({listing(names[at] for at in found)}, at "
            f"positions {', '.join(str(at + 1) for at in found)}). Give them different names."
        )
    return found[0]
