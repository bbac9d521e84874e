"""Everything that a report computes, with what went wrong kept as text."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from retrodoe import progress
from retrodoe.errors import RODError, RODWarning
from retrodoe.present.report.pictures import Picture
from retrodoe.present.tables import Section, largest, notable

if TYPE_CHECKING:
    from retrodoe.api.compared import Comparison
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit

T = TypeVar("T")
_MOST_ROWS = 300


@dataclass(frozen=True)
class Chapter:
    key: str
    title: str
    paragraphs: list[str]
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Section] = field(default_factory=list)


def section(
    title: str,
    table: pd.DataFrame,
    *notes: str,
    by: pd.Series | None = None,
    shares: Sequence[str] = (),
) -> Section:
    """In falling order of `by`, and cut short where it would swamp the page."""
    rows = len(table)
    table = table.iloc[:_MOST_ROWS] if by is None else table.iloc[largest(by, _MOST_ROWS)]
    cut = (f"The first {len(table)} of {rows:,} rows are shown.",) * (len(table) < rows)
    table = table.dropna(axis=1, how="all")
    return Section("", title, table, (*notes, *cut), shares)


@contextmanager
def warnings_into(found: list[str]) -> Iterator[None]:
    """Keep this package's warnings in a list. Others are shown as usual."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, RODWarning):
                found.append(str(message))
            else:
                show(message, category, *rest, **more)

        warnings.simplefilter("always", RODWarning)
        warnings.showwarning = keep
        yield


class Study:
    """A fit with its intervals and its comparison, each None where it cannot be had."""

    def __init__(self, fit: "Fit", groups: "Groups | None", level: float, said: list[str]) -> None:
        self.fit, self.groups, self.level, self._said = fit, groups, level, said
        self.intervals: pd.DataFrame | None = None
        self.comparison: Comparison | None = None
        self.differences: pd.DataFrame | None = None
        if fit._attached is None:
            said.append(
                "This report was made from a model file, which holds no rows, so it has no "
                "intervals and no comparison with regression. Pass data= to add them."
            )
            return
        intervals = self.attempt("intervals", lambda: fit.intervals(level))
        if intervals is not None and intervals["low"].notna().any():
            self.intervals = intervals
        self.comparison = self.attempt(
            "comparison with regression", lambda: fit.compare(level=level)
        )
        if groups is not None:
            with self.about_groups():
                self.differences = self.attempt(
                    "groups' intervals", lambda: groups.differences(level)
                )

    @contextmanager
    def about_groups(self) -> Iterator[None]:
        """A group's warning does not name it, and must not pass for one about the pooled fit."""
        found: list[str] = []
        with warnings_into(found):
            yield
        self._said += [f"In at least one group: {text}" for text in found if text not in self._said]

    def attempt(self, what: str, compute: Callable[[], T]) -> T | None:
        progress.step(f"Computing the {what}")
        try:
            return compute()
        except RODError as error:
            self._said.append(f"The {what} could not be computed. {error}")
            return None

    @property
    def drawn_level(self) -> float | None:
        return None if self.intervals is None else self.level

    @property
    def shares(self) -> pd.DataFrame:
        if self.intervals is not None:
            return self.intervals
        return self.fit.anova().iloc[: len(self.fit._pipeline.terms)][["share"]]

    def leading(self, most: int) -> list[str]:
        """About so many predictors, by the size of their main effects."""
        main = self.fit.importance()["main"]
        return list(main.index[notable(main, most)])

    def leading_pairs(self, most: int) -> list[tuple[str, str]]:
        """By their own share, or by their members' where no interaction is retained."""
        names = list(self.fit.levels)
        share = dict(zip(self.fit._pipeline.terms, self.shares["share"], strict=True))
        pairs = list(combinations(range(len(names)), 2))
        sizes = pd.Series([share.get((i, j), share[i,] + share[j,]) for i, j in pairs], dtype=float)
        return [(names[pairs[at][0]], names[pairs[at][1]]) for at in largest(sizes, most)]
