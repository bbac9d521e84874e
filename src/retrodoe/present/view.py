"""All that this folder may know of a fit: its public tables, and a few facts that they lack."""

import math
from collections.abc import Callable, ItemsView, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import pandas as pd

from retrodoe.analysis.optimum import Section
from retrodoe.analysis.patterns import Patterns
from retrodoe.analysis.tally import Tally
from retrodoe.arrays import Floats
from retrodoe.data.request import Request
from retrodoe.data.schema import Schema, Variable
from retrodoe.fitting.settings import Settings
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.tables import Term
from retrodoe.present.naming import Names


class ProjectionTables(Protocol):
    @property
    def condition_number(self) -> float: ...
    def table(self, level: float | None) -> pd.DataFrame: ...


class ComparisonTables(Protocol):
    @property
    def scores(self) -> pd.DataFrame: ...
    @property
    def ranges(self) -> pd.DataFrame: ...
    @property
    def shapley(self) -> pd.DataFrame: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


class FitTables(Protocol):
    """The part of `rod.Fit` that is shown."""

    @property
    def formula(self) -> str: ...
    @property
    def method(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def dropped(self) -> dict[str, int]: ...
    @property
    def levels(self) -> dict[str, int]: ...
    @property
    def completion(self) -> str: ...
    @property
    def test_r2(self) -> float: ...
    @property
    def r2(self) -> float: ...
    @property
    def imputations(self) -> int: ...
    @property
    def auc(self) -> float: ...
    @property
    def cuts(self) -> pd.Series | None: ...
    @property
    def concordance(self) -> float: ...
    @property
    def dispersion(self) -> float: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    def anova(self, *, split: bool = ...) -> pd.DataFrame: ...
    def importance(self, level: float | None = ..., sets: Any = ...) -> pd.DataFrame: ...
    def effect(self, *names: str, level: float | None = ..., scale: str = ...) -> pd.DataFrame: ...
    def slopes(self, *, level: float | None) -> pd.DataFrame: ...
    def variance(self, level: float) -> pd.DataFrame: ...
    def context(self, level: float) -> pd.DataFrame: ...
    def proportionality(self) -> pd.DataFrame: ...
    def cells(self) -> pd.DataFrame: ...
    def selection(self) -> pd.DataFrame: ...
    def support(self) -> pd.DataFrame: ...
    def intervals(self, level: float) -> pd.DataFrame: ...
    def difference(
        self, first: str, second: str, level: float, *, of: str | None = ..., sets: Any = ...
    ) -> pd.DataFrame: ...
    def tests(self) -> pd.DataFrame: ...
    def project(self, basis: Any, points: str) -> ProjectionTables: ...
    def shapley(
        self, level: float, sets: Any, linear: bool, *, table: str = ...
    ) -> pd.DataFrame: ...
    def compare(self, *, level: float = ...) -> ComparisonTables: ...


class GroupTables(Protocol):
    """The part of `rod.Groups` that is shown."""

    @property
    def by(self) -> str: ...
    def __iter__(self) -> Iterator[str]: ...
    def __len__(self) -> int: ...
    def items(self) -> ItemsView[str, FitTables]: ...
    def shares(self) -> pd.DataFrame: ...
    def intervals(self, level: float) -> pd.DataFrame: ...
    def shapley(
        self, level: float, sets: Any, linear: bool, *, table: str = ...
    ) -> pd.DataFrame: ...
    def differences(self, level: float) -> pd.DataFrame: ...


@dataclass(frozen=True, kw_only=True)
class FitView:
    fit: FitTables
    request: Request
    settings: Settings
    version: str  # of the package that made the fit
    inputs: tuple[str, ...]  # the files that were read, which no output may replace
    schema: Schema
    labels: Mapping[str, str]  # for display, by column or by variable
    axes: tuple[Axis, ...]
    cells: Cells  # the occupied ones
    overlap: Overlap
    outlying_pairs: Callable[[], list[Term]]  # large interactions that lie mostly beyond the rows
    terms: tuple[Term, ...]
    shares: Floats  # by term
    confounded: tuple[Term, ...]  # those that the design cannot estimate
    intercept: float
    rule_description: str  # ends the sentence "Empty cells were filled ..."
    rule_smooths: bool  # whether the rule is made for lattices that are mostly empty
    keeps_means: bool  # whether an occupied cell's value is its mean
    is_experiment: bool  # balanced on the predictors' own values
    has_one_variance: bool  # whether tests and intervals rest on the residual mean square
    patterns: Patterns
    # Over two axes, for the goal, fixed values, bounds and level of `optimum`.
    section: Callable[[tuple[int, int], Any, Any, Any, float], Section]
    # The columns of `intervals`, for rows of weights on the terms and a confidence level.
    summed_shares: Callable[[Floats, float], pd.DataFrame]
    has_parts: bool  # of the variance, without reading a file again
    has_intervals: bool  # from the rows, or from a model file
    # About so many fitted rows, as the predictors and then the response; None for a model file.
    some_rows: Callable[[int], Floats] | None
    # By tenth of the held-out risk: `predicted`, `observed` and `rows`; None unless binomial.
    calibration: Callable[[], pd.DataFrame | None]
    tally: Callable[[], Tally | None]  # None for a model file
    nested_block: Callable[[], int | None]  # within whose categories `r2` is scored

    @property
    def scale_name(self) -> str | None:
        """Of the surface and `intercept`, if it is not that of `cells` and `some_rows`."""
        return self.schema.family.scale_name

    @property
    def exposure(self) -> str | None:
        return self.schema.family.exposure

    @property
    def dispersion(self) -> float:
        return self.fit.dispersion

    @property
    def auc(self) -> float:
        return self.fit.auc

    @cached_property
    def names(self) -> Names:
        return Names(self.schema, self.labels)

    @property
    def has_rows(self) -> bool:
        return self.some_rows is not None

    @property
    def is_cross_validated(self) -> bool:
        """Whether `r2` is shown. The paper's procedure is known by the R² of its test rows."""
        return self.settings.policy.refits_on_test_rows and not math.isnan(self.fit.r2)

    @property
    def scored_within(self) -> Variable | None:
        """The block about whose categories' means the shown score is taken."""
        block = self.nested_block() if self.is_cross_validated else None
        return self.schema.absorbed if block is None else self.schema.blocks[block]

    @property
    def order(self) -> int:
        return max(map(len, self.terms))

    def raw_shares(self) -> pd.DataFrame:
        return self.fit.anova().iloc[: len(self.terms), :0].assign(share=self.shares)


@dataclass(frozen=True)
class GroupsView:
    groups: GroupTables
    pooled: FitView
    each: Callable[[], dict[str, FitView]]
