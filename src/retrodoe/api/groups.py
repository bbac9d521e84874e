"""rod.fit_by: one surface for each group, on one lattice."""

import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from retrodoe.analysis.uncertainty import Uncertainty, subtract
from retrodoe.api.entry import REQUEST_OPTIONS, fit, fit_source, refuse_misspelt
from retrodoe.api.frozen import Frozen
from retrodoe.api.result import Fit
from retrodoe.api.view import view_of_groups
from retrodoe.api.working import working
from retrodoe.data.imputations.imputing import imputed
from retrodoe.data.prepare import open_data
from retrodoe.data.request import Request
from retrodoe.errors import RODError, counted, probability
from retrodoe.formula.columns import label_of
from retrodoe.inference.linear.shares import correlation_of
from retrodoe.present.sections import TableOptions
from retrodoe.present.summary import summarise_groups

if TYPE_CHECKING:
    from retrodoe.present.plots import GroupPlots

_MOST_GROUPS = 50


def fit_by(formula: str, data: Any, *, by: str, **options: Any) -> "Groups":
    """Fit each group on the lattice of all groups together.

    The groups share cuts, knots and reference measure, so their shares differ only where their
    surfaces do.

    Parameters
    ----------
    formula : str
        As for `fit`.
    data : table or path
        As for `fit`.
    by : str
        The column that says which group a row is in. It may have 2 to 50 values.
    **options
        The other options of `fit`.

    Returns
    -------
    Groups
        The fits by group label, and the tables that compare them.

    Examples
    --------
    >>> import retrodoe as rod
    >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
    >>> {label: fit.n for label, fit in groups.items()}
    {'0': 1771, '1': 1192}
    """
    refuse_misspelt(options)
    if not isinstance(by, str):
        raise RODError(f"by= takes one column's name, not {by!r}. Combine several into one column.")
    parameters = inspect.signature(fit).parameters.values()
    options = {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY} | options
    request = Request(formula, by=by, **{name: options.pop(name) for name in REQUEST_OPTIONS})
    source = imputed(request, open_data(request, data), options["seed"])
    pooled = fit_source(request, source, **options)
    groups = pooled._rows(None).prepared.groups
    if not 2 <= len(groups) <= _MOST_GROUPS:
        raise RODError(
            f"'{by}' has {counted(len(groups), 'group')}; fit_by needs 2 to {_MOST_GROUPS}. "
            "Choose another column, or group its values."
        )
    fits = {}
    for group in groups:
        shared: dict[str, Any] = options | {"reference": pooled, "levels": "auto"}
        try:
            fits[group] = fit_source(replace(request, group=group), source, **shared)
        except RODError as error:
            raise RODError(f"In the group {by} = {group}: {error}") from None
    return Groups(by, pooled, fits)


class Groups(Frozen, Mapping[str, Fit]):
    """The fits of `fit_by`: a mapping from each group's label to its `Fit`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
    >>> groups[0].n + groups[1].n == groups.pooled.n
    True
    """

    def __init__(self, by: str, pooled: Fit, fits: dict[str, Fit]) -> None:
        self._by, self._pooled, self._fits = by, pooled, fits

    def __getitem__(self, group: object) -> Fit:
        return self._fits[label_of(group)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def by(self) -> str:
        """The name of the column that defines the groups."""
        return self._by

    @property
    def pooled(self) -> Fit:
        """The fit of all groups together, which chose the lattice."""
        return self._pooled

    def shares(self) -> pd.DataFrame:
        """The groups' shares side by side.

        Returns
        -------
        pandas.DataFrame
            A row for each term, and a column for each group.

        Examples
        --------
        >>> import retrodoe as rod
        >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
        >>> groups.shares().idxmax().to_dict()
        {'0': 'KWW', '1': 'KWW'}
        """
        terms = len(self._pooled._pipeline.terms)
        columns = {group: fit.anova()["share"].iloc[:terms] for group, fit in self.items()}
        return pd.DataFrame(columns).rename_axis(columns=self._by)

    @cached_property
    def _uncertainties(self) -> dict[str, Uncertainty]:
        return {group: fit._new_uncertainty(shared=self._are_linked) for group, fit in self.items()}

    @property
    def _are_linked(self) -> bool:
        """Groups are independent unless they share clusters, strata, replicates or imputations."""
        return self._pooled._model.request.design is not None or self._pooled.imputations > 0

    @working
    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Every group's `Fit.intervals`, conditional on the shared lattice and measure.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.

        Returns
        -------
        pandas.DataFrame
            By group and term: `share`, `adjusted`, `low` and `high`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
        >>> (groups.intervals().xs("KWW", level="term")["low"] > 0.25).to_dict()
        {'0': True, '1': True}
        """
        level = probability("level", level)
        tables = {group: u.intervals(level) for group, u in self._uncertainties.items()}
        return pd.concat(tables, names=["group", "term"])

    @working
    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """Each term's share in one group minus that in another, with an interval.

        The intervals allow for clusters that the groups share, but not for the number of
        comparisons.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.

        Returns
        -------
        pandas.DataFrame
            By first group, second group and term: `share`, `adjusted`, `low` and `high`.

        References
        ----------
        Zou, G. Y. and Donner, A. (2008). Construction of confidence limits about effect measures:
        a general approach. *Statistics in Medicine*, 27, 1693-1702.

        Examples
        --------
        >>> import retrodoe as rod
        >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
        >>> gap = groups.differences().loc["0", "1", "educ"]
        >>> bool(gap["share"] < 0)  # schooling's estimated share is larger in the South
        True
        """
        intervals, rows = self.intervals(level), {}
        errors = {group: u.share_errors() for group, u in self._uncertainties.items()}
        for first, second in combinations(self, 2):
            for at, term in enumerate(intervals.loc[first].index):
                linked = self._are_linked and correlation_of(errors[first][at], errors[second][at])
                both = intervals.loc[[(first, term), (second, term)]]
                rows[first, second, term] = subtract(both, float(linked))
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["first", "second", "term"])

    @working
    def shapley(
        self,
        level: float | None = 0.95,
        sets: Mapping[str, Sequence[str]] | None = None,
        linear: bool = False,
        *,
        table: str = "values",
    ) -> pd.DataFrame:
        """Every group's `Fit.shapley`, each of its own variance and its own correlations.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        sets : dict of lists, optional
            Predictors that enter together.
        linear : bool, default False
            True gives LMG. By default curves and interactions of pairs count too.
        table : str, default "values"
            A table of `Fit.shapley`; or ``"groups"``, for each value in one group minus that in
            another.

        Returns
        -------
        pandas.DataFrame
            That table, with the group or the pair of groups first in its index.

        Examples
        --------
        >>> import retrodoe as rod
        >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
        >>> groups.shapley(level=None, linear=True)["r2"].unstack().round(2)
        predictor  educ   KWW
        group
        0          0.02  0.09
        1          0.08  0.15
        """
        from retrodoe.api.shapley import of_groups

        groups = {group: fit._shapley for group, fit in self.items()}
        return of_groups(groups, table, level, sets, linear)

    @property
    def plot(self) -> "GroupPlots":
        """Figures with the groups side by side, such as ``groups.plot.shares()``."""
        from retrodoe.present.plots import GroupPlots

        return GroupPlots(view_of_groups(self))

    @working
    def report(
        self,
        path: str | os.PathLike[str],
        focus: str | Sequence[str] | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
    ) -> Path:
        """Write the pooled fit's report, with a section that compares the groups.

        Parameters
        ----------
        path : str or path
            The file to write, as for `Fit.report`.
        focus : str or list of str, optional
            The predictors or sets that lead the results, and are drawn for each group.
        sets : dict of lists, optional
            Predictors that count as one in the pooled results.

        Returns
        -------
        pathlib.Path
            The file written.

        Examples
        --------
        >>> import retrodoe as rod
        >>> data = {"site": list("AABB") * 4, "dose": [0, 1] * 8, "y": [1, 5, 2, 9, 2, 7, 3, 8] * 2}
        >>> rod.fit_by("y ~ dose", data, by="site").report("sites.html").name
        'sites.html'
        """
        from retrodoe.present.report import write_report

        return write_report(view_of_groups(self), path, TableOptions(focus=focus, sets=sets))

    def _repr_html_(self) -> str:
        return summarise_groups(view_of_groups(self)).html()

    def __repr__(self) -> str:
        return summarise_groups(view_of_groups(self)).text()
