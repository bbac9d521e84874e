"""Pick one of the tables in a file: a workbook's sheet, or a data frame that R saved."""

from collections.abc import Mapping, Sequence

from retrodoe.errors import RODError, listing, unknown
from retrodoe.files import layout
from retrodoe.files.options import Options, option
from retrodoe.names import matching_columns


def named(noun: str, titles: Sequence[str], given: str | int) -> str:
    found = [] if isinstance(given, int) else matching_columns(given, titles)
    found = found or [at for at in range(len(titles)) if str(at + 1) == str(given)]
    if not found:
        raise unknown(noun, given, titles)
    return titles[found[0]]


def by_columns(
    noun: str, headers: Mapping[str, list[str]], likely: Sequence[str], name: str, options: Options
) -> str:
    """The one that has the wanted columns or, if none are named, the only one of the `likely`."""
    if options.columns:
        scores = {t: layout.names_found(names, options.columns) for t, names in headers.items()}
        best = [title for title in headers if scores[title] == max(scores.values())]
        complete = scores[best[0]] == len(options.columns)
        problem = f"several {noun}s" if complete else f"no {noun}"
        problem, offered = f"{problem} with these columns", best if complete else list(headers)
    else:
        best = offered = list(likely or headers)
        problem = f"several {noun}s"
    choice = f"Choose from {listing(offered, 20)}, as in {option('sheet', best[0])}."
    if len(best) > 1:
        raise RODError(f"{name} has {problem}. {choice}")
    if len(headers) > 1:
        try:
            options.positions(headers[best[0]])
        except RODError as error:
            raise RODError(f"In {noun} '{best[0]}': {error} Or another? {choice}") from None
    return best[0]
