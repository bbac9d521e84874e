"""Everything that a report computes, with what went wrong kept as text."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from retrodoe import progress
from retrodoe.errors import RODError, collected_warnings
from retrodoe.present.overview import Overview
from retrodoe.present.sections import GROUP_SECTIONS, SECTIONS, Section, TableOptions, V
from retrodoe.present.tables import Table
from retrodoe.present.view import FitView, GroupsView

_MOST_ROWS = 300


class Results:
    """The tables of every section that has a chapter, and the warnings that each chapter raised."""

    def __init__(self, view: FitView, grouped: GroupsView | None, options: TableOptions) -> None:
        self.view, self.overview = view, Overview(view, options.level)
        # An experiment's table is the textbook's, with an F for each whole term.
        split = options.split or not view.is_experiment
        self.options = replace(options, split=split, with_limits=self.overview.has_limits)
        self.by_chapter: dict[str, list[Table]] = {}
        self.warnings: dict[str, list[str]] = {}
        self._compute(SECTIONS, view)
        if grouped is not None:
            self._compute(GROUP_SECTIONS, grouped)

    def _compute(self, sections: list[Section[V]], view: V) -> None:
        for section in sections:
            if section.chapter is None or not section.reported_if(view):
                continue
            progress.step(f"Computing the {section.name}")
            with self.about(section.chapter) as messages:
                try:
                    tables = section.compute(view, self.options).tables
                except RODError as error:
                    tables = []
                    messages.append(f"The {section.name} could not be computed. {error}")
            self.by_chapter.setdefault(section.chapter, []).extend(tables)

    @contextmanager
    def about(self, chapter: str) -> Iterator[list[str]]:
        with collected_warnings() as found:
            yield found
        self.warnings.setdefault(chapter, []).extend(found)

    def table(self, key: str) -> Table | None:
        """None where it could not be had."""
        tables = (table for tables in self.by_chapter.values() for table in tables)
        return next((table for table in tables if table.key == key), None)

    def frame(self, key: str) -> pd.DataFrame | None:
        table = self.table(key)
        return None if table is None else table.frame

    def shown(self, chapter: str) -> list[Table]:
        """A chapter's tables with their guides and labels, cut short where they would swamp it."""
        found = [self.for_the_page(table) for table in self.by_chapter.get(chapter, [])]
        return [table for table in found if len(table.frame)]

    def for_the_page(self, table: Table) -> Table:
        names, frame = self.view.names, table.abridged().frame
        notes = [*filter(None, [table.guide]), *map(names.in_text, table.notes)]
        if len(frame) > _MOST_ROWS:
            notes.append(f"The first {_MOST_ROWS} of {len(frame):,} rows are shown.")
        frame = names.in_index(frame.iloc[:_MOST_ROWS].dropna(axis=1, how="all"))
        return replace(table, frame=frame, short=None, guide="", notes=tuple(notes))
