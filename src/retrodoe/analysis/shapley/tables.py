"""The tables of `Fit.shapley` and `Groups.shapley`."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from itertools import combinations

import numpy as np
import pandas as pd

from retrodoe.analysis.shapley import dominance
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.study import Study
from retrodoe.analysis.shapley.values import MOST_EXACT
from retrodoe.arrays import Floats, Ints
from retrodoe.errors import RODError

_NOTHING = 1e-12  # of R²: what rounding leaves of none


def _index(study: Study) -> pd.Index:
    return pd.Index(list(study.players), name="predictor")


def values(study: Study, level: float | None) -> pd.DataFrame:
    game, shown = study.game, study.shown
    table = pd.DataFrame({"r2": shown}, _index(study))
    if level is not None:
        table["low"], table["high"] = study.estimates().limits(level)
    singles = game.singles[study.places]
    subsets = np.array([singles, game.everyone ^ singles, game.everyone | singles])
    alone, without, everyone = game.worths(subsets)[study.kind]
    table["share"] = shown / shown.sum() if shown.sum() > _NOTHING else np.nan
    table["first"], table["last"] = np.maximum([alone, everyone - without], 0)
    if study.values.orders is not None:
        table["sampling_error"] = study.sampling_errors
    return table


def _gaps(
    estimates: Estimates, first: Ints, second: Ints, index: pd.Index, level: float | None
) -> pd.DataFrame:
    table = pd.DataFrame({"r2": estimates.shown[first] - estimates.shown[second]}, index)
    if level is not None:
        table["low"], table["high"] = estimates.difference_limits(first, second, level)
    return table


def differences(study: Study, level: float | None) -> pd.DataFrame:
    names = _index(study)
    first, second = np.triu_indices(len(names), 1)
    index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])
    return _gaps(study.estimates(), first, second, index, level)


def _every_worth(study: Study) -> Floats:
    if (players := len(study.players)) > MOST_EXACT:
        raise RODError(
            f"A dominance table needs every subset, so it takes at most {MOST_EXACT} predictors. "
            f"There are {players}: join some into sets."
        )
    return study.game.worths(np.arange(1 << players))[study.kind]


def conditional(study: Study, _: float | None) -> pd.DataFrame:
    table = dominance.conditional(_every_worth(study))[study.places]
    return pd.DataFrame(table, _index(study)).rename_axis(columns="others")


def complete(study: Study, _: float | None) -> pd.DataFrame:
    table = dominance.complete(_every_worth(study))[np.ix_(study.places, study.places)]
    return pd.DataFrame(table, _index(study), list(study.players))


TABLES: dict[str, Callable[[Study, float | None], pd.DataFrame]] = {
    "values": values,
    "differences": differences,
    "conditional": conditional,
    "complete": complete,
}


def between_groups(studies: Mapping[str, Study], level: float | None) -> pd.DataFrame:
    """For each pair of groups and each player, the first's value minus the second's."""
    tables = {}
    own = {group: study.estimates() for group, study in studies.items()}
    for pair in combinations(studies, 2):
        first, second = (studies[group] for group in pair)
        players = len(first.players)
        parts = {
            field.name: np.concatenate([getattr(own[group], field.name) for group in pair])
            for field in fields(Estimates)
        }
        # Groups that share clusters, strata or replicates do not vary independently.
        joint = first.design.covariance(first.influence[0], second.influence[0])
        places = np.concatenate([first.places, players + second.places])
        errors = np.sqrt(joint.diagonal())[places]
        wanted = np.sqrt(np.concatenate([own[group].covariance.diagonal() for group in pair]))
        scales = wanted / np.where(errors > 0, errors, np.inf)
        parts["covariance"] = joint[np.ix_(places, places)] * np.outer(scales, scales)
        rows = np.arange(players)
        tables[pair] = _gaps(Estimates(**parts), rows, players + rows, _index(first), level)
    return pd.concat(tables, names=["first", "second"])
