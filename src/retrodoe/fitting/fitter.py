"""Cut a lattice for a subset of the rows, and fit a rule to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call

from retrodoe import progress
from retrodoe.completion.rule import rule_named
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Rows
from retrodoe.data.survey import Survey
from retrodoe.fitting.absorption import without_absorbed
from retrodoe.fitting.excerpts import Excerpted
from retrodoe.fitting.imputed import FOR_A_FOLD, ImputedPipeline, treated_alike
from retrodoe.fitting.marginals import Marginals
from retrodoe.fitting.passes import Axes, sum_into_cells
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.sizes import AutomaticLevels, Levels, check_size
from retrodoe.fitting.splits import Subset, only
from retrodoe.lattice.axis import mass_axis
from retrodoe.lattice.cells import Cells, Thinning, shape_of
from retrodoe.lattice.overlap import OVERLAP_LEVELS
from retrodoe.model.inputs import Training
from retrodoe.threads import each


@dataclass(frozen=True)
class Borrowed:
    """Another fit's axes, to be used as they are."""

    axes: Axes
    overlap_axes: Axes
    # Where these rows are among those that chose the axes: the settings that they were chosen by.
    chosen_by: Settings | None = None


class Fitter:
    def __init__(
        self,
        prepared: Prepared,
        design: Survey | None,
        settings: Settings,
        subsets: Sequence[Subset],
        borrowed: Borrowed | None,
    ) -> None:
        """Lattices can be cut for the given `subsets` of the rows, which are already dealt."""
        self.schema, self.rows, self.settings = prepared.schema, prepared.rows, settings
        self._n, self._design, self._borrowed = prepared.n, design, borrowed
        self._fine = settings.has_fine_lattice and borrowed is None
        self.marginals: Marginals | None = None
        self._adjusted: dict[tuple[int, Subset], Rows] = {}  # without the groups' effects
        self._axes: dict[tuple[Subset, Levels], Axes] = {}
        if borrowed is None:
            method, k = settings.policy, len(self.schema.predictors)
            counts = sorted({OVERLAP_LEVELS}.union(*(settings.levels or [method.level_counts])))
            distinct = list(dict.fromkeys(subsets))
            self.marginals = Marginals(self.rows, k, distinct, counts, whole=method.needs_rank_map)

    def automatic(self, subset: Subset, *, in_memory: bool | None = None) -> AutomaticLevels:
        assert self.marginals is not None
        values = [len(marginal.values) for marginal in self.marginals.of(subset)]
        ordered = [predictor.kind.ordered for predictor in self.schema.predictors]
        held = self.rows.excerpt.in_memory if in_memory is None else in_memory
        return AutomaticLevels(values, ordered, self.settings.order, self._n, held)

    def candidates(self, subset: Subset, *, in_memory: bool | None = None) -> tuple[Levels, ...]:
        if self._borrowed is not None:
            return (shape_of(self._borrowed.axes),)
        if self.settings.levels is not None:
            return self.settings.levels
        automatic = self.automatic(subset, in_memory=in_memory)
        if self._fine:
            rules = [rule_named(completion)[0] for completion in self.settings.completions]
            return (automatic.fine(keeps_means=all(rule.keeps_means for rule in rules)),)
        return self.settings.policy.candidates(self.schema, automatic)

    def cut(self, subset: Subset, levels: Levels) -> Axes:
        if self._borrowed is not None:
            return self._borrowed.axes
        if (subset, levels) not in self._axes:
            assert self.marginals is not None
            uniform, fine_for = self.settings.reference == "uniform", self._n if self._fine else 0
            axis = partial(self.settings.policy.axis, uniform=uniform, fine_for=fine_for)
            columns = zip(self.marginals.of(subset), levels, self.schema.predictors, strict=True)
            self._axes[subset, levels] = tuple(each(lambda c: axis(*c), columns, rows=self._n))
        return self._axes[subset, levels]

    def overlap_axes(self, subset: Subset) -> Axes:
        if self._borrowed is not None:
            return self._borrowed.overlap_axes
        assert self.marginals is not None
        pairs = zip(self.marginals.of(subset), self.schema.predictors, strict=True)
        jobs = [partial(mass_axis, m, OVERLAP_LEVELS, ordered=p.kind.ordered) for m, p in pairs]
        return tuple(each(call, jobs, rows=self._n))

    def cells(self, lattices: Sequence[tuple[Subset, Axes]], imputation: int = 0) -> list[Cells]:
        rows = self.rows.imputations[imputation]
        if isinstance(rows, Excerpted) and any(
            math.prod(shape_of(axes)) > rows.fraction * self._n for _, axes in lattices
        ):
            thinning = Thinning(rows.fraction, self._n)
            return [replace(c, thinning=thinning) for c in sum_into_cells(rows.excerpt, lattices)]
        if not self.schema.identifiers:
            return sum_into_cells(rows, lattices)
        for subset, _ in lattices:
            if (imputation, subset) not in self._adjusted:
                adjusted = without_absorbed(self.schema, self.settings.order, rows, subset)
                self._adjusted[imputation, subset] = adjusted
        return [sum_into_cells(self._adjusted[imputation, one[0]], [one])[0] for one in lattices]

    def fit(self, subset: Subset, levels: Levels, completion: str, *, quick: bool) -> Pipeline:
        """A lattice that is set by rule follows these rows, and not those that chose `levels`."""
        axes = self.cut(subset, self.candidates(subset)[0] if self._fine else levels)
        check_size(shape_of(axes), self.settings.order, completion)
        (cells,) = self.cells([(subset, axes)])
        return self.complete(subset, axes, cells, completion, quick=quick)

    def complete(
        self, subset: Subset, axes: Axes, cells: Cells, completion: str, *, quick: bool
    ) -> Pipeline:
        """`cells` are the first imputation's. Any others are summed and fitted in turn."""
        imputations, pipelines, trainings = self.rows.imputations, [], []
        for number, rows in enumerate(imputations[: FOR_A_FOLD if quick else None], 1):
            if number > 1:
                progress.step(f"Fitting imputation {number} of {len(imputations)}")
                (cells,) = self.cells([(subset, axes)], number - 1)
            training = Training(rows.map(partial(only, subset)), self._design, quick)
            order = self.settings.order
            pipelines.append(Pipeline.fitted(self.schema, axes, cells, order, completion, training))
            trainings.append(training)
        if len(imputations) == 1:
            return pipelines[0]
        return ImputedPipeline.of(treated_alike(pipelines, trainings))
