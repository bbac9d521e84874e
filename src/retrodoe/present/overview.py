"""A fit's answer, from which both the summary and the report are written."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from retrodoe.analysis.patterns import Moderation, Pattern
from retrodoe.analysis.regimes import NO_SIGNAL
from retrodoe.errors import RODError, collected_warnings, counted
from retrodoe.lattice.tables import Term
from retrodoe.present import wording
from retrodoe.present.formats import Span, confidence
from retrodoe.present.naming import TIMES
from retrodoe.present.sets import Sets
from retrodoe.present.tables import NEGLIGIBLE, largest
from retrodoe.present.view import FitView


class Overview:
    """Terms are known by their places in `view.terms`, which starts with the main effects.

    `terms` has `share`, `adjusted`, `low`, `high`, `p` and `q`, which are NaN where there are none.
    """

    def __init__(self, view: FitView, level: float) -> None:
        self.view, self.level = view, level
        terms = view.raw_shares()
        with collected_warnings() as self.warnings:
            try:
                if view.has_intervals and terms["share"].notna().any():
                    terms = view.fit.intervals(level).join(view.fit.tests()[["p", "q"]])
            except RODError as error:
                self.warnings.append(f"There are no intervals or tests. {error}")
        columns = ["share", "adjusted", "low", "high", "p", "q", *terms.filter(["fmi"])]
        self.terms = terms.reindex(columns=columns)
        self.has_limits = bool(self.terms["low"].notna().any())
        self.has_tests = bool(self.terms["p"].notna().any())
        self.has_signal = NO_SIGNAL not in (*self.warnings, *view.fit.warnings)

        # Each predictor was named by the user, but there are many interactions to find by chance.
        is_main = np.arange(len(terms)) < len(view.axes)
        p = self.terms["p"].where(is_main & self.has_signal, self.terms["q"])
        self.is_evident = (p < 1 - level).to_numpy()
        ranked = largest(self.terms["share"], len(terms)).tolist()
        self.predictors = [at for at in ranked if is_main[at]]
        self.interactions = [at for at in ranked if not is_main[at]]

    @property
    def estimable_interactions(self) -> list[int]:
        return [at for at in self.interactions if self.view.terms[at] not in self.view.confounded]

    @property
    def is_flat(self) -> bool:
        return bool(self.terms["share"].isna().all())

    def leading_interactions(self, most: int) -> list[int]:
        """The largest of those with evidence, or of all if there are no tests."""
        shares = self.terms["share"].to_numpy()
        kept = self.is_evident | (not self.has_tests)
        return [at for at in self.interactions if kept[at] and shares[at] >= NEGLIGIBLE][:most]

    @cached_property
    def patterns(self) -> dict[int, Pattern]:
        """Of the predictors with evidence."""
        evident = [at for at in self.predictors if self.is_evident[at]]
        found = self.view.patterns.of_predictors(self.level) if evident else []
        return {at: found[at] for at in evident}

    def moderations(self, places: list[int]) -> dict[Term, Moderation]:
        terms = (self.view.terms[at] for at in places if self.is_evident[at])
        with suppress(RODError):  # a linear fit needs its rows for these
            return self.view.patterns.of_pairs([t for t in terms if len(t) == 2], self.level)
        return {}

    def together(self, places: list[int]) -> pd.Series:
        """The sum of some terms' shares, with its limits."""
        if len(places) == 1:
            return self.terms.iloc[places[0]]
        row = pd.Series({"share": self.terms["share"].iloc[places].sum(min_count=1)})
        if self.has_limits:
            weights = 1.0 * np.isin(np.arange(len(self.terms)), places)
            with collected_warnings():  # the terms' own intervals have given them
                row = self.view.summed_shares(weights[None], self.level).iloc[0]
        return row.reindex(self.terms.columns)

    def rows(
        self, predictors: int, interactions: int, between: str = TIMES
    ) -> dict[str, list[int]]:
        """At most so many of each kind by name, and then the rest in a row. Each has its terms."""
        view, found = self.view, {}
        shown = self.predictors[: predictors - (len(self.predictors) > predictors)]
        kinds = (
            (self.predictors, shown, "predictor"),
            (self.interactions, self.leading_interactions(interactions), "interaction"),
        )
        for every, named, noun in kinds:
            rest = [at for at in every if at not in named]
            for at in named + rest * (len(rest) == 1):
                found[view.names.term(view.terms[at], between)] = [at]
            if len(rest) > 1:
                found[f"({counted(len(rest), 'other ' * bool(named) + noun)})"] = rest
        return found

    def rows_by_set(self, sets: Sets, interactions: int) -> dict[str, list[int]]:
        """As `rows`, with every set in place of its members."""
        leading, crossed = (
            set(self.leading_interactions(len(self.terms))),
            sets.ranked(sets.crossed),
        )
        named = [name for name, places in crossed.items() if leading & set(places)][:interactions]
        rest = [at for name, places in crossed.items() if name not in named for at in places]
        found = sets.ranked(sets.mains) | {name: crossed[name] for name in named}
        if len(crossed) == len(named) + 1:
            return found | crossed
        other = f"({counted(len(rest), 'other ' * bool(named) + 'interaction')})"
        return found | ({other: rest} if rest else {})

    def table(self, rows: dict[str, list[int]], room: int = 60) -> pd.DataFrame:
        """Its shares add up to 100%. A direction is said more briefly if it overflows `room`."""
        numbers = pd.DataFrame([self.together(places) for places in rows.values()], list(rows))
        table = numbers[["share"] if self.view.settings.has_one_share else ["share", "adjusted"]]
        if self.has_limits:
            spans = [Span(row.low, row.high) for row in numbers.itertuples()]
            table = table.assign(**{f"{confidence(self.level)} interval": spans})
        if len(self.terms) == 1:
            table = table[["share"]]
        if self.has_tests:
            pairs = self.moderations([places[0] for places in rows.values() if not places[1:]])
            ways = (self._direction(places, pairs) for places in rows.values())
            words = [next((w for w in own if len(w) <= room), own[-1]) for own in ways]
            table = table.assign(p=numbers["p"], direction=words)
        return table.dropna(axis=1, how="all").rename_axis("term")

    def _direction(self, places: list[int], pairs: dict[Term, Moderation]) -> list[str]:
        evident, at = int(self.is_evident[places].sum()), places[0]
        if all(self.view.terms[at] in self.view.confounded for at in places):
            return ["not estimable"]
        if not evident:
            return ["no clear effect" if self.terms["p"].iloc[places].notna().any() else ""]
        if places[1:]:
            return [f"{evident} with evidence"]
        if at in self.patterns:
            return wording.pattern_words(self.view, at, self.patterns[at])
        if (term := self.view.terms[at]) in pairs:
            return wording.moderation_words(self.view, pairs[term])
        return ["shape unclear" if len(term) < 3 else "has evidence"]
