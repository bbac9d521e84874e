"""What a report says and shows of random intercepts."""

from functools import partial

from retrodoe.present import variance
from retrodoe.present.document import Block, Figure
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import levels
from retrodoe.present.view import FitView
from retrodoe.present.wording import joined


def method(view: FitView) -> list[str]:
    schema, said = view.schema, []
    if schema.groups:
        how = ", with the intercepts integrated out by adaptive quadrature" * bool(view.scale_name)
        said.append(
            f"Each group of {joined([view.names.variable(g) for g in schema.groups])} had a random "
            f"intercept, whose variance was estimated by restricted maximum likelihood{how}. "
            "Slopes were not assumed equal across groups in the intervals and tests."
        )
    if schema.contexts:
        said.append(
            "The groups' means of the predictors were in the model (Mundlak, 1978), so the effects "
            "of predictors that vary within groups are within-group effects. The context effects "
            "of those means count in the predictors' part of the variance, but in no share."
        )
    if view.has_parts:
        scale = " on the latent scale (Nakagawa et al., 2017)" * bool(view.scale_name)
        said.append(
            f"The parts of the response's variance{scale} come from a flexible regression, "
            "less what chance adds, as in an adjusted R²."
        )
    return said


def blocks(view: FitView, level: float) -> list[Block]:
    """The figure of the variance by level."""
    if not view.schema.groups or (table := variance.parts_of(view, level)) is None:
        return []
    title = f"The {'latent ' * bool(view.scale_name)}variance in {view.names.outcome}, by level"
    picture = Picture(title, levels.SIZE, partial(levels.by_level, table))
    note = "A grouping's part is what the model leaves of the differences between its groups."
    return [Figure(title, [picture], note)]
