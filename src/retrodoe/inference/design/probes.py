"""The degrees of freedom of a fixed list of contrasts, from which any table's rows take theirs.

A fit that is loaded from a file has no rows, and so no hat matrix, but it keeps these.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.errors import listing, warn
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term

LEAST_SHOWN = 0.5  # of a variance, below which there is no interval
_KNOTS = 5  # of a smooth curve
_CENTRES = np.linspace(0, _KNOTS, 2 * _KNOTS + 1)  # of the errors of a smooth curve


def _is_smooth(pipeline: Pipeline, axis: Axis) -> bool:
    return has_model(pipeline) and axis.ordered and axis.size > _KNOTS


def probe_weights(pipeline: Pipeline) -> list[Floats]:
    """Probes by levels for each axis, and last probes by block columns.

    An axis has its slopes, then its centred effect at each level, or at a few of a smooth curve's.
    """
    found = []
    for predictor, axis in zip(pipeline.schema.predictors, pipeline.axes, strict=True):
        each, centred = np.eye(axis.size), axis.knots - axis.masses @ axis.knots
        line = axis.masses * centred / max(axis.masses @ centred**2, 1e-300)
        slopes = each[1:] - each[0] if predictor.is_category else line[None]
        if _is_smooth(pipeline, axis):
            each = each[np.linspace(0, axis.size - 1, _KNOTS).round().astype(int)]
        found.append(np.vstack([slopes, each - axis.masses]))
    of_blocks = [np.zeros((0, 0))]
    for block in pipeline.schema.blocks:
        coding = block.block_columns(np.arange(block.width + 1.0)) if block.is_category else None
        of_blocks.append(np.eye(block.width) if coding is None else coding[1:] - coding[0])
    return [*found, linalg.block_diag(*of_blocks)]


def read_probes(pipeline: Pipeline, estimate: Estimate) -> Floats:
    """Probes by responses."""
    effects = [estimate.surface.tables[at,] for at in range(len(pipeline.axes))]
    pairs = zip(probe_weights(pipeline), [*effects, estimate.block_coefficients], strict=True)
    return np.vstack([weights @ own for weights, own in pairs])


@dataclass(frozen=True)
class Probes:
    df: Floats  # in the order of `probe_weights`
    shown: Floats  # the part of each one's variance that the residuals show
    interaction_df: Floats  # of a typical entry, for each of the pipeline's interactions

    @classmethod
    def alike(cls, pipeline: Pipeline, df: float) -> "Probes":
        count = sum(map(len, probe_weights(pipeline)))
        interactions = len(pipeline.terms) - len(pipeline.axes)
        return cls(np.full(count, float(df)), np.ones(count), np.full(interactions, float(df)))

    def most_df(self, pipeline: Pipeline) -> Floats:
        """For each term, of one of its contrasts."""
        by_axis = np.split(self.df, np.cumsum(list(map(len, probe_weights(pipeline)))))
        return np.append(list(map(np.max, by_axis[: len(pipeline.axes)])), self.interaction_df)

    def of_table(self, pipeline: Pipeline, linear: Linear) -> tuple[Floats, Floats]:
        """Each row's df, and the part of its variance that is shown.

        A row takes those of the probe that it correlates with most, if every level's mean has an
        error of its own; so a probe gets exactly its own. An interaction's rows take its df.
        """
        linear, hidden = linear.on_link or linear, self._hidden_levels(pipeline)
        errors = _unit_errors(pipeline, linear)
        rows, probes = _unit(linear.read(errors)), _unit(read_probes(pipeline, errors))
        likeness = np.abs(rows @ probes.T)
        nearest, is_probe = likeness.argmax(axis=1), likeness.max(axis=1) > 1 - 1e-9
        by_column = (
            0 * _CENTRES if _is_smooth(pipeline, axis) else own
            for axis, own in zip(pipeline.axes, hidden, strict=True)
        )
        is_hidden = np.concatenate([*by_column, np.zeros(len(errors.block_coefficients))])
        shown = np.where(is_probe, self.shown[nearest], 1 - rows**2 @ is_hidden)
        whole, over_df, unseen = linear.read(self._marked(pipeline, linear, hidden)).T
        with np.errstate(all="ignore"):
            is_joint = ~rows.any(axis=1) & (np.abs(whole) > 0)
            df = np.where(is_joint, whole / over_df, self.df[nearest])
        return df, np.where(is_joint, unseen == 0, shown)

    def _hidden_levels(self, pipeline: Pipeline) -> list[Floats]:
        """For each axis, 1 at the levels whose own noise is not shown."""
        ends = np.cumsum(list(map(len, probe_weights(pipeline))))
        return [
            np.zeros(axis.size)
            if _is_smooth(pipeline, axis)
            else (self.shown[end - axis.size : end] < LEAST_SHOWN) * axis.populated * 1.0
            for axis, end in zip(pipeline.axes, ends, strict=False)
        ]

    def _marked(self, pipeline: Pipeline, linear: Linear, hidden: list[Floats]) -> Estimate:
        """Any pattern in the interactions; the same over their df; and its hidden entries alone."""
        random, axes, tables = np.random.default_rng(0), pipeline.axes, {}
        df = dict(zip(pipeline.terms[len(axes) :], self.interaction_df, strict=True))
        for term in linear.terms:
            pattern = (1 + random.random([axes[at].size for at in term])) * (term in df)
            is_hidden = sum(np.ix_(*(hidden[at] for at in term)))
            tables[term] = np.stack([pattern, pattern / df.get(term, 1), pattern * is_hidden], -1)
        blocks = np.zeros((len(pipeline.block_centre), 3))
        return Estimate(Surface(axes, np.zeros(3), tables), blocks, pipeline.block_centre)


def _unit(rows: Floats) -> Floats:
    rows = np.nan_to_num(rows)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def _unit_errors(pipeline: Pipeline, linear: Linear) -> Estimate:
    """A response for each level and each block column. A smooth curve's neighbours share theirs."""
    axes, factors = pipeline.axes, []
    for axis in axes:
        ranks = np.linspace(0, _KNOTS, axis.size)
        own = np.diag(axis.populated / np.sqrt(np.maximum(axis.weights, 1e-300)))
        if _is_smooth(pipeline, axis):
            own = np.exp(-((ranks[:, None] - _CENTRES) ** 2))
        factors.append(own - axis.masses @ own)
    whole = linalg.block_diag(*factors, np.eye(len(pipeline.block_centre)))
    *mains, blocks = np.split(whole, np.cumsum([axis.size for axis in axes]))
    tables: dict[Term, Floats] = {(at,): table for at, table in enumerate(mains)}
    for term in (term for term in linear.terms if term[1:]):
        tables[term] = np.broadcast_to(0.0, (*(axes[at].size for at in term), whole.shape[1]))
    return Estimate(Surface(axes, np.zeros(whole.shape[1]), tables), blocks, pipeline.block_centre)


def shown_errors(se: Floats, shown: Floats, labels: list[str]) -> Floats:
    """Raised for the part of each variance that is not shown; NaN where that is most of it."""
    if (is_hidden := (shown < LEAST_SHOWN) & ~np.isnan(se)).any():
        warn(
            f"There is no interval for {listing(np.array(labels)[is_hidden].tolist())}: it rests "
            "on one row, or one cluster, which is fitted exactly and so shows nothing of the "
            "noise. Merge rare categories."
        )
    return np.where(is_hidden, np.nan, se / np.sqrt(np.maximum(shown, LEAST_SHOWN)))
