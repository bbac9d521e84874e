"""What a Fit says of itself: its rows, its R² and its warnings."""

from functools import cached_property

import numpy as np

from retrodoe.analysis.regimes import outcome_warnings
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.completion.pooled import Pooled
from retrodoe.data.responses import event_of
from retrodoe.fitting.cross_validation import HeldOut, cross_validate
from retrodoe.fitting.imputed import ImputedPipeline, imputations_of
from retrodoe.fitting.splits import TEST
from retrodoe.inference import experiments


class Attributes(State):
    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._model.request.formula

    @property
    def method(self) -> str:
        """``"adaptive"`` or ``"paper"``."""
        return self._model.settings.method

    @property
    def labels(self) -> dict[str, str]:
        """The display names that reports use: those given, and otherwise the data file's."""
        request = self._model.request
        return {**request.file_labels, **(request.labels or {})}

    @property
    def family(self) -> str:
        """The name of the one that was given, or that the response implied."""
        return self._model.request.family

    @property
    def event(self) -> str | None:
        """The value of a binary response whose probability is modelled; else None."""
        schema = self._pipeline.schema
        return event_of(schema.response) if schema.family.is_binary else None

    @property
    def dispersion(self) -> float:
        """The variance of counts or proportions, over what their family gives: Pearson's estimate.

        Intervals and tests allow for it. For a gamma response it is the squared coefficient of
        variation. It is NaN for the other families, and for a yes or no.
        """
        rules = [pipeline.rule for pipeline in imputations_of(self._pipeline)]
        links = [rule.average.link for rule in rules if isinstance(rule, Pooled) and rule.average]
        return float(np.mean([link.dispersion for link in links if link] or np.nan))

    @property
    def n(self) -> int:
        """The number of rows used, test rows included. A person's imputed copies count once."""
        return self._model.n

    @property
    def imputations(self) -> int:
        """The number of imputations or plausible values that were pooled, or 0."""
        pipeline = self._pipeline
        return len(pipeline.imputations) if isinstance(pipeline, ImputedPipeline) else 0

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
        """The name of the rule that filled the empty cells."""
        return self._pipeline.rule.spelling

    @property
    def test_r2(self) -> float:
        """Weighted R² on the held-out rows, of a fit made without them.

        It is NaN if there are none, and for an orthogonal design of up to 100 rows.
        """
        if self._is_small_experiment:
            return np.nan
        known = self._model.outcome.test_r2
        return self._tested.test_r2 if np.isnan(known) else known

    @property
    def r2(self) -> float:
        """Weighted R² on all rows, by five-fold cross-validation that keeps clusters together.

        It is computed when first read. From 50,000 test rows up it is `test_r2`. It is NaN for an
        orthogonal design of up to 100 rows, which is judged by its tests. Under any family but
        the Gaussian, every R² is the part of the deviance that is explained.
        """
        return self._held_out.r2

    @property
    def auc(self) -> float:
        """The area under the ROC curve, on the held-out rows of `r2`; NaN unless binomial."""
        risks = self._held_out.risks if self._pipeline.schema.family.gives_risks else None
        return np.nan if risks is None else risks.auc

    @property
    def concordance(self) -> float:
        """The part of the pairs of held-out rows whose outcomes the fit ranks rightly.

        It is Harrell's C for a survival time, a rating or matched sets, and otherwise `auc`.
        """
        return self._held_out.concordance if self._pipeline.schema.family.has_baseline else self.auc

    @cached_property
    @working
    def _held_out(self) -> HeldOut:
        model = self._model
        if self._is_small_experiment or model.breaks_design:
            return HeldOut()
        if model.held_out is not None or self._attached is None:
            return model.held_out or HeldOut()
        prepared = self._attached.prepared
        if not model.settings.needs_folds(model.n):
            tested, rows = self._tested.tested, model.outcome.split.only(TEST)
            return HeldOut() if tested is None else HeldOut.of(prepared, [(rows, [tested])])
        return cross_validate(prepared, model.request.design, model.settings, model.outcome)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was guessed about the file, and what the data's size changed."""
        return (*self._model.notes, *experiments.pooling_notes(self._pipeline))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know before quoting the shares."""
        if self._model.breaks_design:  # any other would describe the split, and not the data
            return self._model.warnings
        withheld = self._model.withheld
        found = withheld.warnings if withheld else outcome_warnings(self._model.outcome)
        return (*self._model.warnings, *found)
