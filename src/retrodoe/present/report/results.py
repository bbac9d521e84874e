"""Everything that a report computes, with what went wrong kept as text."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import combinations

import pandas as pd

from retrodoe import progress
from retrodoe.errors import RODError, collected_warnings
from retrodoe.present.pictures import Picture
from retrodoe.present.sections import GROUP_SECTIONS, SECTIONS, Section, TableOptions, V
from retrodoe.present.tables import Table, largest, notable
from retrodoe.present.view import FitView, GroupsView


@dataclass(frozen=True)
class Chapter:
    key: str
    title: str
    paragraphs: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


class Results:
    """The tables of every section that has a chapter. A failure is added to `messages`."""

    def __init__(
        self, view: FitView, grouped: GroupsView | None, options: TableOptions, messages: list[str]
    ) -> None:
        self.view, self.grouped, self._options, self._messages = view, grouped, options, messages
        self.by_chapter: dict[str, list[Table]] = {}
        if not view.has_rows:
            lacking = "intervals and no " * (not view.has_intervals)
            messages.append(
                "This report was made from a model file, which holds no rows, so it has no "
                f"{lacking}comparison with regression. Pass data= for the whole report."
            )
        self._compute(SECTIONS, view)
        if grouped is not None:
            with self.about_groups():
                self._compute(GROUP_SECTIONS, grouped)

    def _compute(self, sections: list[Section[V]], view: V) -> None:
        for section in sections:
            if section.chapter is None or not section.reported_if(view):
                continue
            progress.step(f"Computing the {section.name}")
            try:
                tables = section.compute(view, self.options).tables
            except RODError as error:
                self._messages.append(f"The {section.name} could not be computed. {error}")
            else:
                self.by_chapter.setdefault(section.chapter, []).extend(tables)

    @contextmanager
    def about_groups(self) -> Iterator[None]:
        """A group's warning does not name it, and must not pass for one about the pooled fit."""
        with collected_warnings() as found:
            yield
        self._messages += [
            f"In at least one group: {text}" for text in found if text not in self._messages
        ]

    def table(self, key: str) -> Table | None:
        """None where it could not be had."""
        tables = (table for tables in self.by_chapter.values() for table in tables)
        return next((table for table in tables if table.key == key), None)

    def frame(self, key: str) -> pd.DataFrame | None:
        table = self.table(key)
        return None if table is None else table.frame

    @property
    def intervals(self) -> pd.DataFrame | None:
        table = self.frame("intervals")
        return table if table is not None and table["low"].notna().any() else None

    @property
    def options(self) -> TableOptions:
        return replace(self._options, split=True, with_limits=self.intervals is not None)

    @property
    def shares(self) -> pd.DataFrame:
        return self.view.raw_shares() if self.intervals is None else self.intervals

    def leading(self, most: int) -> list[str]:
        """About so many predictors, by the size of their main effects."""
        main = self.view.fit.importance()["main"]
        return list(main.index[notable(main, most)])

    def leading_pairs(self, most: int) -> list[tuple[str, str]]:
        """By their own share, or by their members' where no interaction is retained."""
        names = self.view.schema.names
        share = dict(zip(self.view.terms, self.shares["share"], strict=True))
        pairs = list(combinations(range(len(names)), 2))
        sizes = pd.Series([share.get((i, j), share[i,] + share[j,]) for i, j in pairs], dtype=float)
        return [(names[pairs[at][0]], names[pairs[at][1]]) for at in largest(sizes, most)]
