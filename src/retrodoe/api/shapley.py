"""What `Fit.shapley` and `Groups.shapley` share: checking the options, and keeping the work."""

from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.sets import players_of
from retrodoe.analysis.shapley import remarks, tables
from retrodoe.analysis.shapley.beside import beside
from retrodoe.analysis.shapley.studies import Studies
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError, probability, unknown, warn

_BETWEEN = "groups"


class Shapley:
    """The tables of one fit's rows. Those with the same players come from the same passes."""

    def __init__(self, prepared: Prepared, survey: Survey | None, seed: int) -> None:
        self._prepared, self._survey, self._seed = prepared, survey, seed
        self._studies: dict[object, Studies] = {}

    def study(self, sets: Any = None, linear: bool = False) -> Studies:
        if linear not in (True, False):
            raise RODError(f"linear= takes True or False, not {linear!r}.")
        players = players_of(sets, self._prepared.schema)
        key = (linear, *players.items())
        if key not in self._studies:
            self._studies[key] = Studies.of(
                self._prepared, self._survey, players, linear, self._seed
            )
        return self._studies[key]

    def table(self, name: str, level: float | None, sets: Any, linear: bool) -> pd.DataFrame:
        _check(name, list(tables.TABLES), level)
        study = self.study(sets, linear)
        for message in remarks.warnings_of(study):
            warn(message)
        table = tables.TABLES[name](study, level)
        table.attrs["notes"] = remarks.notes(study)
        return table

    def beside(self, split: pd.Series) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The table of a comparison, which does without these shares if it must, and says so."""
        try:
            return beside(self.study(), split), ()
        except RODError as error:
            table = split.to_frame("share").assign(shapley=np.nan, reason="")
            return table, (f"The shares of the observed R² are left out. {error}",)


def of_groups(
    groups: dict[str, Shapley], name: str, level: float | None, sets: Any, linear: bool
) -> pd.DataFrame:
    _check(name, [*tables.TABLES, _BETWEEN], level)
    own, studies, notes = {}, {}, []
    for group, shapley in groups.items():
        players_of(sets, shapley._prepared.schema)  # a faulty set is no one group's fault
        try:
            studies[group] = study = shapley.study(sets, linear)
        except RODError as error:
            raise RODError(f"In the group {group}: {error}") from None
        for message in remarks.warnings_of(study):
            warn(f"In the group {group}: {message}")
        notes += [f"{group}: {note}" for note in remarks.notes(study)]
        if name != _BETWEEN:
            own[group] = tables.TABLES[name](study, level)
    table = pd.concat(own, names=["group"]) if own else tables.between_groups(studies, level)
    table.attrs["notes"] = notes
    return table


def _check(name: str, names: list[str], level: float | None) -> None:
    if not isinstance(name, str) or name not in names:
        raise unknown("Shapley table", name, names)
    if level is not None:
        probability("level", level)
