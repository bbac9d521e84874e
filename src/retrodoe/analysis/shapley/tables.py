"""The tables of `Fit.shapley` and `Groups.shapley`."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from itertools import combinations

import numpy as np
import pandas as pd

from retrodoe.analysis.shapley import dominance
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.studies import Studies, pooled
from retrodoe.analysis.shapley.study import Study
from retrodoe.analysis.shapley.values import MOST_EXACT
from retrodoe.arrays import Floats, Ints
from retrodoe.errors import RODError

_NOTHING = 1e-12  # of R²: what rounding leaves of none


def _index(study: Studies) -> pd.Index:
    return pd.Index(list(study.players), name="predictor")


def values(study: Studies, level: float | None) -> pd.DataFrame:
    shown, singles = study.shown, study.singles
    table = pd.DataFrame({"r2": shown}, _index(study))
    if level is not None:
        table["low"], table["high"] = study.estimates().limits(level)
    subsets = np.array([singles, singles.sum() ^ singles, singles.sum() | singles])
    alone, without, everyone = study.worths(subsets)
    table["share"] = shown / shown.sum() if shown.sum() > _NOTHING else np.nan
    table["first"], table["last"] = np.maximum([alone, everyone - without], 0)
    for name, own in study.levels.items():
        table[name] = own.shown
        if level is not None:
            table[f"{name}_low"], table[f"{name}_high"] = own.estimates().limits(level)
    if study.orders:
        table["sampling_error"] = study.sampling_errors
    return table


def _gaps(
    estimates: Estimates, first: Ints, second: Ints, index: pd.Index, level: float | None
) -> pd.DataFrame:
    table = pd.DataFrame({"r2": estimates.shown[first] - estimates.shown[second]}, index)
    if level is not None:
        table["low"], table["high"] = estimates.difference_limits(first, second, level)
    return table


def differences(study: Studies, level: float | None) -> pd.DataFrame:
    names = _index(study)
    first, second = np.triu_indices(len(names), 1)
    index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])
    return _gaps(study.estimates(), first, second, index, level)


def _every_worth(study: Studies) -> Floats:
    if (players := len(study.players)) > MOST_EXACT:
        raise RODError(
            f"A dominance table needs every subset, so it takes at most {MOST_EXACT} predictors. "
            f"There are {players}: join some into sets."
        )
    return study.worths(np.arange(1 << players))


def conditional(study: Studies, _: float | None) -> pd.DataFrame:
    table = dominance.conditional(_every_worth(study))[study.places]
    return pd.DataFrame(table, _index(study)).rename_axis(columns="others")


def complete(study: Studies, _: float | None) -> pd.DataFrame:
    table = dominance.complete(_every_worth(study))[np.ix_(study.places, study.places)]
    return pd.DataFrame(table, _index(study), list(study.players))


TABLES: dict[str, Callable[[Studies, float | None], pd.DataFrame]] = {
    "values": values,
    "differences": differences,
    "conditional": conditional,
    "complete": complete,
}


def between_groups(studies: Mapping[str, Studies], level: float | None) -> pd.DataFrame:
    """For each pair of groups and each player, the first's value minus the second's."""
    tables = {}
    own = {group: [one.estimates() for one in study.each] for group, study in studies.items()}
    for pair in combinations(studies, 2):
        first, second = (zip(studies[group].each, own[group], strict=True) for group in pair)
        joint = pooled(list(map(_side_by_side, first, second)))
        rows = np.arange(len(index := _index(studies[pair[0]])))
        tables[pair] = _gaps(joint, rows, len(rows) + rows, index, level)
    return pd.concat(tables, names=["first", "second"])


def _side_by_side(*groups: tuple[Study, Estimates]) -> Estimates:
    (first, second), own = zip(*groups, strict=True)
    parts = {
        field.name: np.concatenate([getattr(estimates, field.name) for estimates in own])
        for field in fields(Estimates)
    }
    # Groups that share clusters, strata or replicates do not vary independently.
    joint = first.design.covariance(first.influence[0], second.influence[0])
    places = np.concatenate([first.places, len(first.players) + second.places])
    errors = np.sqrt(joint.diagonal())[places]
    wanted = np.sqrt(np.concatenate([estimates.covariance.diagonal() for estimates in own]))
    scales = wanted / np.where(errors > 0, errors, np.inf)
    parts["covariance"] = joint[np.ix_(places, places)] * np.outer(scales, scales)
    return Estimates(**parts)
