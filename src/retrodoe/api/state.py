"""What every part of a Fit shares: the model, the rows, and what is cached from them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from retrodoe.analysis.imputed_uncertainty import ImputedUncertainty
from retrodoe.analysis.prediction import Predictor
from retrodoe.analysis.uncertainty import Sampled, Uncertainty
from retrodoe.api.attach import attach
from retrodoe.api.frozen import Frozen
from retrodoe.api.model import Attached, FittedModel
from retrodoe.api.working import working
from retrodoe.errors import RODError
from retrodoe.fitting.imputed import ImputedPipeline
from retrodoe.fitting.procedure import Outcome, with_test
from retrodoe.inference import experiments
from retrodoe.lattice.summary import GIVE_THE_DATA

if TYPE_CHECKING:
    from retrodoe.api.shapley import Shapley


class State(Frozen):
    def __init__(self, model: FittedModel, attached: Attached | None) -> None:
        if attached and attached.restored:
            model = attached.restored
        if model.withheld and model.withheld.lacks_surface:
            raise RODError(
                "The model file does not hold this fit's surface, which would give single rows "
                f"away. {GIVE_THE_DATA}"
            )
        self._model, self._attached = model, attached
        self._pipeline, self._estimate = model.outcome.pipeline, model.outcome.estimate
        self._predictor = Predictor(self._pipeline.schema, self._estimate, model.outcome.overlap)

    def _rows(self, data: Any) -> Attached:
        if (attached := self._with_rows(data)._attached) is None:
            raise RODError(
                "This needs the rows, and a model file holds none. Pass the table that the fit "
                "was made from as data=."
            )
        return attached

    def _with_rows(self, data: Any) -> Self:
        return self if data is None else type(self)(self._model, attach(self._model, data))

    @cached_property
    def _own_uncertainty(self) -> Uncertainty:
        return self._new_uncertainty(shared=False)

    def _new_uncertainty(self, *, shared: bool) -> Uncertainty:
        model = self._model
        imputed = isinstance(self._pipeline, ImputedPipeline)
        return (ImputedUncertainty if imputed else Uncertainty)(
            model.outcome,
            model.settings,
            self._sampled,
            model.inference,
            shared=shared,
            breaks_design=model.breaks_design,
        )

    def _sampled(self) -> Sampled:
        attached = self._rows(None)
        return Sampled(attached.fitted, self._model.request.design, attached.prepared.units)

    @cached_property
    def _shapley(self) -> "Shapley":
        from retrodoe.api.shapley import Shapley

        model = self._model
        return Shapley(self._rows(None).prepared, model.request.design, model.settings.seed)

    def _uncertainty(self, data: Any) -> Uncertainty:
        return self._with_rows(data)._own_uncertainty

    @property
    def _is_small_experiment(self) -> bool:
        return experiments.is_small_experiment(self._pipeline, self._model.n)

    @cached_property
    @working
    def _tested(self) -> Outcome:
        outcome, design = self._model.outcome, self._model.request.design
        return with_test(outcome, self._rows(None).prepared, design) if outcome.pending else outcome

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self._attached.prepared.paths if self._attached else ()
