"""Sums of squares and shares."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from retrodoe.analysis.sets import Players
from retrodoe.arrays import Floats
from retrodoe.completion.orthogonal_array import OrthogonalArray
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.imputed import estimates_of, imputations_of
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.pure_error import Row, pure_error, to_mean_one
from retrodoe.inference.estimands import term_shares
from retrodoe.lattice.contrasts import polynomials
from retrodoe.lattice.decompose import lattice_variance
from retrodoe.lattice.surface import shares_of
from retrodoe.lattice.tables import Term, degrees_of_freedom

HIGHER_ORDER = "(higher order)"


def anova(
    pipeline: Pipeline, estimate: Estimate, *, split: bool, rest: Sequence[Row] = ()
) -> pd.DataFrame:
    """`rest` are the `rows_without_shares`, where the cells are no longer there to give them."""
    lattice = list(_lattice_rows(pipeline, estimate, split))
    rows = [*lattice, *(rest or rows_without_shares(pipeline, estimate))]
    terms, dfs, squares = zip(*rows, strict=True)
    shares = np.full(len(rows), np.nan)
    shares[: len(lattice)] = shares_of(np.array(squares[: len(lattice)]))
    if estimate.shares is not None and not pipeline.rule.is_least_squares:
        shares[: len(lattice)] = _as_the_model_has_them(pipeline, estimate.shares, lattice)
    df = np.array(dfs, np.int64 if max(dfs) < 2**63 else float)
    return pd.DataFrame({"df": df, "ss": squares, "share": shares}, pd.Index(terms, name="term"))


def _as_the_model_has_them(pipeline: Pipeline, shares: Floats, rows: Sequence[Row]) -> Floats:
    """A main effect that has two rows is divided as its sum of squares is."""
    squares, found = iter(rows), []
    for term, share in zip(pipeline.terms, shares, strict=True):
        name, _, first = next(squares)
        if name == pipeline.name_of(term):
            found.append(share)
        else:
            bend = next(squares)[2]
            found += [share * part / ((first + bend) or 1) for part in (first, bend)]
    return np.array(found)


def rows_without_shares(pipeline: Pipeline, estimate: Estimate) -> list[Row]:
    each = zip(imputations_of(pipeline), estimates_of(pipeline, estimate), strict=True)
    rest = zip(*(_other_rows(*one) for one in each), strict=True)
    return _with_absorbed(pipeline, estimate, list(map(_mean_row, rest)))


def _other_rows(pipeline: Pipeline, estimate: Estimate) -> list[Row]:
    higher = _higher_order(pipeline, list(_lattice_rows(pipeline, estimate, split=False)))
    return [*_block_rows(pipeline, estimate), higher, pure_error(pipeline)]


def _with_absorbed(pipeline: Pipeline, estimate: Estimate, rest: list[Row]) -> list[Row]:
    """The absorbed block follows the others, whose sums of squares are then beyond it too."""
    if estimate.absorbed is None or pipeline.schema.groups:
        return rest
    blocks = pipeline.schema.all_blocks
    dfs = [*(df for _, df, _ in rest[: len(blocks) - 1]), pipeline.cells.groups - 1]
    own = zip((block.label for block in blocks), dfs, estimate.absorbed.squares, strict=True)
    return [*own, *rest[len(blocks) - 1 :]]


def _mean_row(same: Sequence[Row]) -> Row:
    """Over the imputations."""
    names, dfs, squares = zip(*same, strict=True)
    df = (sum(dfs) + len(same) // 2) // len(same)
    return names[0], df, sum(squares) / len(same) if df else 0.0


def _lattice_rows(pipeline: Pipeline, estimate: Estimate, split: bool) -> Iterator[Row]:
    n, surface = pipeline.cells.fitted_rows, estimate.surface
    for term, mean_square in zip(surface.tables, surface.mean_squares()[:, 0], strict=True):
        name, df = pipeline.name_of(term), degrees_of_freedom(term, pipeline.cells.shape)
        df *= term not in pipeline.rule.confounded
        axis = pipeline.axes[term[0]]
        if split and len(term) == 1 and axis.ordered and df:
            line = polynomials(axis.nodes, axis.masses, 2)[:, 1]
            effect = surface.tables[term][:, 0]
            slope = axis.masses @ (line * effect)
            bend = axis.masses @ (effect - slope * line) ** 2 if df > 1 else 0.0
            yield f"{name} (linear)", 1, n * slope**2
            yield f"{name} (nonlinear)", df - 1, n * bend
        else:
            yield name, df, n * mean_square


def _block_rows(pipeline: Pipeline, estimate: Estimate) -> Iterator[Row]:
    """What each block explains beyond the lattice and the other blocks."""
    blocks = pipeline.schema.blocks
    absent = pipeline.absent_blocks
    for block, at in zip(blocks, block_slices(blocks), strict=True):
        coefficients = estimate.block_coefficients[at, 0]
        spread = pipeline.block_estimate.covariance[at, at]
        lost = int(absent[at].any(axis=0).sum())
        solved = (
            np.linalg.pinv(spread, 1e-12) @ coefficients
            if lost
            else np.linalg.solve(spread, coefficients)
        )
        yield block.label, block.width - lost, float(coefficients @ solved) * to_mean_one(pipeline)


def _higher_order(pipeline: Pipeline, retained: list[Row]) -> Row:
    if isinstance(rule := pipeline.rule, OrthogonalArray):  # the lack of fit, which is not kept
        df, means = rule.residual_df - pure_error(pipeline)[1], pipeline.observed_means
        left = pipeline.cells.rows * float(np.mean((means - rule.fitted(means)) ** 2))
        return HIGHER_ORDER, df, left if df else 0.0
    df = pipeline.cells.lattice_size - 1 - sum(df for _, df, _ in retained)
    if not df:
        return HIGHER_ORDER, 0, 0.0
    total = pipeline.cells.fitted_rows * lattice_variance(pipeline.completed(), pipeline.axes)[0]
    left = total - sum(square for _, _, square in retained)
    return HIGHER_ORDER, df, left if left > 1e-13 * total else 0.0  # less is rounding


def player_weights(terms: Sequence[Term], players: Players) -> dict[str, Floats]:
    """For `main`, `total` and `split`, how much each term counts for each predictor or set."""
    inside = np.array(
        [[len(set(t) & set(members)) / len(t) for t in terms] for members in players.values()]
    )
    return {"main": 1.0 * (inside == 1), "total": 1.0 * (inside > 0), "split": inside}


def importance(pipeline: Pipeline, estimate: Estimate, players: Players) -> pd.DataFrame:
    shares = term_shares(estimate)
    columns = {n: w @ shares for n, w in player_weights(pipeline.terms, players).items()}
    return pd.DataFrame(columns, pd.Index(list(players), name="predictor"))
