"""The result of rod.fit."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from retrodoe.analysis import anova, effects, provenance, support
from retrodoe.analysis.comparison.scores import Resampling
from retrodoe.analysis.comparison.tables import compare
from retrodoe.analysis.inference import experiments, testing
from retrodoe.analysis.inference.regimes import signal_warnings
from retrodoe.analysis.inference.uncertainty import Sampled, Uncertainty
from retrodoe.analysis.prediction import Predictor
from retrodoe.analysis.projection import calibrate
from retrodoe.analysis.sets import players_of
from retrodoe.api.attach import attach
from retrodoe.api.by_row import by_row
from retrodoe.api.compared import Comparison
from retrodoe.api.frozen import Frozen
from retrodoe.api.model import Attached, FittedModel
from retrodoe.api.projected import Projection
from retrodoe.api.shapley import Shapley
from retrodoe.api.view import view_of
from retrodoe.api.working import working
from retrodoe.arrays import Flags, Floats
from retrodoe.data.new_rows import load_frame
from retrodoe.errors import RODError, probability, whole_number
from retrodoe.fitting.cross_validation import cross_validated_r2
from retrodoe.fitting.procedure import Outcome, with_test
from retrodoe.present.sections import TableOptions
from retrodoe.present.summary import summarise

if TYPE_CHECKING:
    from retrodoe.present.plots import Plots

_ENOUGH_TEST_ROWS = 50_000  # their R² is then within about 0.004, and folds would add only time


class Fit(Frozen):
    """A reconstructed surface and its orthogonal decomposition. Made by `fit` or `load`.

    A loaded fit holds no rows, but gives intervals and tests. Its methods that need the rows take
    the original table as `data`.
    """

    def __init__(self, model: FittedModel, attached: Attached | None) -> None:
        self._model, self._attached = model, attached
        self._pipeline, self._estimate = model.outcome.pipeline, model.outcome.estimate
        self._predictor = Predictor(self._pipeline.schema, self._estimate, model.outcome.overlap)

    def _rows(self, data: Any) -> Attached:
        if data is not None:
            return attach(self._model, data)
        if self._attached is None:
            raise RODError(
                "This needs the rows, and a model file holds none. Pass the table that the fit "
                "was made from as data=."
            )
        return self._attached

    def _with_rows(self, data: Any) -> "Fit":
        return self if data is None else Fit(self._model, self._rows(data))

    @cached_property
    def _own_uncertainty(self) -> Uncertainty:
        return self._new_uncertainty(shared=False)

    def _new_uncertainty(self, *, shared: bool) -> Uncertainty:
        model = self._model
        return Uncertainty(
            model.outcome, model.settings, self._sampled, model.inference, shared=shared
        )

    def _sampled(self) -> Sampled:
        attached = self._rows(None)
        return Sampled(attached.fitted, self._model.request.design, attached.prepared.units)

    @cached_property
    def _shapley(self) -> Shapley:
        model = self._model
        return Shapley(self._rows(None).prepared, model.request.design, model.settings.seed)

    def _uncertainty(self, data: Any) -> Uncertainty:
        return self._with_rows(data)._own_uncertainty

    def _linear(self, linear: effects.Linear, level: float | None, data: Any) -> pd.DataFrame:
        if level is None:
            return linear.table(self._estimate)
        return self._uncertainty(data).with_errors(linear, probability("level", level))

    @property
    def formula(self) -> str:
        return self._model.request.formula

    @property
    def method(self) -> str:
        return self._model.settings.method

    @property
    def n(self) -> int:
        """The number of rows used, test rows included."""
        return self._model.n

    @property
    def dropped(self) -> dict[str, int]:
        """Rows left out, by reason. A row counts once, under the first reason found."""
        return dict(self._model.dropped)

    @property
    def levels(self) -> dict[str, int]:
        """The number of levels on each predictor's axis."""
        return dict(zip(self._pipeline.schema.names, self._pipeline.cells.shape, strict=True))

    @property
    def completion(self) -> str:
        return self._pipeline.rule.spelling

    @property
    def test_r2(self) -> float:
        """Weighted R² on the held-out rows, of a fit made without them.

        It is NaN if there are none, and for a balanced design of up to 100 rows.
        """
        return np.nan if self._is_small_experiment else self._tested.test_r2

    @property
    def _is_small_experiment(self) -> bool:
        return experiments.is_small_experiment(self._pipeline, self.n)

    @cached_property
    @working
    def _tested(self) -> Outcome:
        outcome, design = self._model.outcome, self._model.request.design
        return with_test(outcome, self._rows(None).prepared, design) if outcome.pending else outcome

    @cached_property
    @working
    def r2(self) -> float:
        """Weighted R² on all rows, by five-fold cross-validation that keeps clusters together.

        It is computed when first read. From 50,000 test rows up it is `test_r2`. It is NaN for a
        balanced design of up to 100 rows, which is judged by its tests.
        """
        model = self._model
        if self._is_small_experiment:
            return np.nan
        if model.r2 is not None or self._attached is None:
            return np.nan if model.r2 is None else model.r2
        if model.n * model.settings.test_size >= _ENOUGH_TEST_ROWS:
            return self.test_r2
        prepared = self._attached.prepared
        return cross_validated_r2(prepared, model.request.design, model.settings, model.outcome)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was guessed about the file, and what the data's size changed."""
        return (*self._model.notes, *experiments.pooling_notes(self._pipeline))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know before quoting the shares."""
        outcome = self._model.outcome
        found = [*signal_warnings(outcome), *support.extrapolation_warnings(outcome)]
        return (*self._model.warnings, *found)

    @working
    def anova(self, *, split: bool = False) -> pd.DataFrame:
        """`df`, `ss` and `share` for each term, then blocks, higher order and pure error.

        A term's SS is the number of fitted rows times its mean square under the reference
        measure. `split` parts each ordered main effect into its linear and nonlinear families.
        """
        return anova.anova(self._pipeline, self._estimate, split=split)

    @working
    def importance(
        self,
        level: float | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
        *,
        data: Any = None,
    ) -> pd.DataFrame:
        """Each predictor's `main` share, its `total` with all its interactions, and its share
        with each interaction `split` evenly among its members. The last sums to 1.

        `level` adds `low` and `high` for `split`, and `main_low`, `main_high`, `total_low` and
        `total_high`. ``sets={"status": ["educ", "income"]}`` puts one row in place of its members;
        interactions among them then count as `main`.
        """
        players = players_of(sets, self._pipeline.schema)
        table = anova.importance(self._pipeline, self._estimate, players)
        if level is None:
            return table
        limits = self._uncertainty(data).importance_limits(players, probability("level", level))
        return table.assign(**limits)

    @working
    def contrasts(self, *names: str, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """Contrast coefficients, of one term or of all. A contrast's SS is c times its square."""
        terms = [effects.retained_term(self._pipeline, names)[0]] if names else self._pipeline.terms
        return self._linear(effects.contrasts(self._pipeline, terms), level, data)

    def orthogonality(self) -> pd.DataFrame:
        """c, and the condition number and largest off-diagonal entry of X'WX as computed."""
        return effects.orthogonality(self._pipeline)

    @working
    def effect(self, *names: str, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """A term's centred values at its knots. `level` adds `se` and a pointwise band."""
        return self._linear(effects.effect(self._pipeline, names), level, data)

    @working
    def slopes(self, *, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """Average marginal effects under the reference measure, and the blocks' coefficients.

        A category is compared with the first one. `level` adds `se`, `low` and `high`.
        """
        return self._linear(effects.slopes(self._pipeline), level, data)

    def axes(self) -> pd.DataFrame:
        """Each level's range, knot, rank, `z` on the paper's scale, reference mass and weight."""
        return provenance.axes_table(self._pipeline)

    @working
    def cells(self, *, filled: bool | None = None) -> pd.DataFrame:
        """Each cell's value and its source, its observed `mean` and how much of that was `kept`.

        Filled cells are listed too, unless there are over two million or `filled` is False.
        """
        return provenance.cells_table(self._pipeline, filled)

    @working
    def rows(self, *, data: Any = None) -> pd.DataFrame:
        """Each used row's part of the split, its reconstruction weight, and its levels."""
        prepared = self._rows(data).prepared
        return provenance.rows_table(self._model.outcome, prepared.rows, prepared.index)

    def selection(self) -> pd.DataFrame:
        """Every candidate tried, with its validation R² or the reason it was rejected."""
        return provenance.selection_table(self._model.outcome.candidates)

    @working
    def support(self) -> pd.DataFrame:
        """What each term rests on.

        `observed` is the part of its reference measure that has rows. `unseen` is the part where
        two predictors are never seen together, beyond what chance explains, and `ss_unseen` the
        part of its SS there. `share_min` and `share_max` span the admissible completion rules.
        """
        return support.support(self._model.outcome)

    @working
    def predict(self, new: Any) -> Floats:
        """The surface plus the blocks, for each row; NaN where an input is missing."""
        return by_row(new, self._pipeline.schema, self._predictor.inputs, self._predictor.predict)

    @working
    def outside(self, new: Any) -> Flags:
        """Whether each row is beyond a predictor's range, or a combination never seen."""
        schema = self._pipeline.schema
        return by_row(new, schema, schema.predictors, self._predictor.outside)

    @working
    def score(self, new: Any, *, weights: Any = None) -> float:
        """Weighted R² on new rows. The weights default to the column that the fit used."""
        frame = load_frame(new, self._pipeline.schema, None)
        return self._predictor.score(frame, weights, self._model.request.weights)

    @working
    def project(self, basis: Any, points: str = "rows", *, data: Any = None) -> Projection:
        """Calibrated coefficients of the surface on a declared basis.

        `basis` is a right-hand side such as ``"x + x^2"``, or a dict of functions that each take
        a frame of the predictors. `points` is ``"rows"`` or ``"centroids"``.
        """
        fit, seed = self._with_rows(data), self._model.settings.seed
        rows = fit._rows(None).fitted
        return Projection(fit, calibrate(self._pipeline, self._estimate, rows, basis, points, seed))

    @working
    def intervals(self, level: float = 0.95, *, data: Any = None) -> pd.DataFrame:
        """Each term's `share`, with an interval for the population's.

        By default `adjusted` is the same as `share`. A rule that keeps the cell means keeps their
        noise too, and `adjusted` is then the share without it, which can be slightly negative.
        """
        return self._uncertainty(data).intervals(probability("level", level))

    @working
    def difference(
        self,
        first: str,
        second: str,
        level: float = 0.95,
        *,
        of: str | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """The share of `first` minus that of `second`, with an interval.

        They are terms. With `of`, which is ``"split"``, ``"main"`` or ``"total"``, they are rows
        of `importance`: predictors or `sets`. With `sets` alone, `of` is ``"split"``.
        """
        names, weights = effects.compared_shares(self._pipeline, (first, second), of, sets)
        row = self._uncertainty(data).difference(weights, probability("level", level))
        return pd.DataFrame([row], pd.Index([" - ".join(names)], name="difference"))

    @working
    def tests(
        self,
        fdr: float = 0.05,
        *,
        classical: bool = False,
        bases: Sequence[Any] | Mapping[str, Any] | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """A test of each term, with Benjamini-Hochberg control within each order of term.

        `classical` gives the textbook F, which is valid on balanced designs only. `bases`, a list
        or a dict by name, tests the calibrated coefficients of those bases instead, as one family.
        """
        fdr = probability("fdr", fdr)
        if bases is None and classical:
            return testing.classical_tests(self._pipeline, self._estimate, fdr)
        if bases is None:
            return self._uncertainty(data).tests(fdr)
        if classical or not bases or isinstance(bases, str):
            raise RODError("bases= takes a list of bases, and does not go with classical=True.")
        if not isinstance(bases, Mapping):
            bases = {
                b if isinstance(b, str) else f"basis {at + 1}": b for at, b in enumerate(bases)
            }
        fit = self._with_rows(data)
        tables = {name: fit.project(basis).table() for name, basis in bases.items()}
        return testing.coefficient_tests(tables, fdr)

    @working
    def shapley(
        self,
        level: float | None = 0.95,
        sets: Mapping[str, Sequence[str]] | None = None,
        linear: bool = False,
        *,
        table: str = "values",
        data: Any = None,
    ) -> pd.DataFrame:
        """The part of the observed R² that each predictor accounts for, over all orders of entry.

        Unlike `importance`, this credits a predictor for what it shares with correlated ones. It
        uses all the rows, and not the lattice. Blocks are always in.

        Parameters
        ----------
        level
            Of the intervals. None leaves them out.
        sets
            Predictors that enter together, such as ``{"status": ["educ", "income"]}``. A set's
            value is not the sum of its members' values.
        linear
            True gives LMG, or general dominance. By default curves and interactions of pairs
            count too, and R² is adjusted for their number.
        table
            ``"values"``; ``"differences"`` between each two; or the ``"conditional"`` or
            ``"complete"`` dominance table.

        Returns
        -------
        pandas.DataFrame
            By predictor or set: `r2` with `low` and `high`, its `share` of their sum, and what it
            adds `first` and `last`. Where orders were sampled, their `sampling_error` too.
            ``attrs["notes"]`` says which curves and interactions were counted.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> fit.shapley(linear=True)["r2"].round(3).to_dict()
        {'education': 0.125, 'experience': 0.088}
        """
        return self._with_rows(data)._shapley.table(table, level, sets, linear)

    @working
    def compare(
        self, *, level: float = 0.95, resamples: int = 2000, data: Any = None
    ) -> Comparison:
        """Against linear (OLS) and full quadratic (POLY) regression on the same rows.

        The result has `scores`, held-out R² with paired bootstrap intervals, and `ranges`, the
        shares that sequential sums of squares give over all term orders, beside this fit's.
        Its `shapley` has each predictor's share of the observed R² beside its share here.
        """
        model, design = self._model, self._model.request.design
        resampling = Resampling(
            level=probability("level", level),
            count=whole_number("resamples", resamples, 2, 1_000_000),
            seed=model.settings.seed,
            ignores_replicates=bool(design and design.replicate_weights),
        )
        fit = self._with_rows(data)
        scores, ranges, notes = compare(self._tested, fit._rows(None).prepared, resampling)
        both, more = fit._shapley.beside(self.importance()["split"])
        return Comparison(scores, ranges, notes + more, resampling.level, both)

    @property
    def plot(self) -> "Plots":
        """Figures, such as ``fit.plot.shares()``. Each takes and returns Matplotlib axes."""
        from retrodoe.present.plots import Plots

        return Plots(view_of(self))

    @working
    def report(self, path: str | os.PathLike[str], *, data: Any = None) -> Path:
        """Write one offline HTML file with the findings, tables, figures and methods."""
        from retrodoe.present.report import write_report

        return write_report(view_of(self._with_rows(data)), path, TableOptions())

    @working
    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a model file for `load`. It holds no rows, but a one-row cell reveals that row."""
        from retrodoe.api.model_file import save

        inference = None
        with suppress(RODError):  # a design without a variance, or a format 1 file without rows
            inference = self._own_uncertainty.to_store()
        r2 = self._model.r2 if self._attached is None else self.r2
        return save(
            replace(self._model, outcome=self._tested, r2=r2, inference=inference),
            path,
            inputs=self._inputs,
        )

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self._attached.prepared.paths if self._attached else ()

    def _repr_html_(self) -> str:
        return summarise(view_of(self)).html()

    def __repr__(self) -> str:
        return summarise(view_of(self)).text()
