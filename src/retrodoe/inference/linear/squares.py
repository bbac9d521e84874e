"""The sampling behaviour of every term's mean square.

With error e in a term's table f, the mean square gains 2<f, e>, which has mean zero, and <e, e>,
which is a bias. The error in the marginals adds a third part.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.inference.design.probes import Probes
from retrodoe.inference.linear.draws import Batch, Draws
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, degrees_of_freedom, term_masses

_SKETCH = 256  # a larger table is hashed to this many numbers, which keeps its inner products


@dataclass(frozen=True)
class Squares:
    """Arrays have a row for each term, and where they have columns, one for each draw."""

    observed: Floats
    bias: Floats  # the trace of the term's error covariance
    noise_df: Floats  # of the chi-squared distribution that matches <e, e>
    error_df: Floats  # of its test
    rarity: Floats  # one over the number of rows that make most of that noise; 0 if they are many
    from_noise: Floats
    from_marginals: Floats
    df: float  # of the variance estimates
    design_df: float
    one_variance: bool  # whether the noise is an experiment's residual mean square
    probes: Probes  # for the tables of effects

    @property
    def corrected(self) -> Floats:
        return self.observed - self.bias

    @property
    def null_variance(self) -> Floats:
        """Of the corrected mean square when the term is zero. The bias is an estimate too."""
        return 2 * self.bias**2 / self.noise_df * (1 + 1 / self.df)


def _sketcher(masses: Floats, most: float, random: np.random.Generator) -> sparse.csr_array:
    size = len(masses)
    buckets, signs = np.arange(size), np.ones(size)
    if size > most:
        buckets, signs = random.permutation(size) % _SKETCH, random.choice([-1.0, 1.0], size)
    return sparse.csr_array((np.sqrt(masses) * signs, (buckets, np.arange(size))))


def study_squares(draws: Draws, surface: Surface, *, own_marginals: bool) -> Squares:
    axes, terms, shape = surface.axes, list(surface.tables), draws.pipeline.cells.shape
    masses = [term_masses(term, axes).ravel() for term in terms]
    gradients = [2 * m * surface.tables[t].ravel() for t, m in zip(terms, masses, strict=True)]
    random = np.random.default_rng(0)
    # With one variance the covariance is known up to a factor, and is not blurred by hashing.
    known = draws.one_variance and not draws.by_signs
    most, noise = np.inf if known else _SKETCH, draws.of_terms()
    one_df = draws.with_simulation(noise.df)  # of its estimated covariance
    sketchers = [_sketcher(m, most, random) for m in masses]
    rows = draws.pipeline.cells.rows
    by_cut = [cut_gradients(surface, at, rows) * own_marginals for at in range(len(axes))]

    def read(batch: Batch) -> tuple[Floats, Floats, Floats, list[Floats]]:
        errors = [t.reshape(-1, t.shape[-1]) for t in batch.error.surface.tables.values()]
        below_cuts = [np.cumsum(shift, axis=0)[:-1] for shift in batch.level_weights]
        return (
            np.array(
                [np.einsum("c,cd,cd->d", m, e, e) for m, e in zip(masses, errors, strict=True)]
            ),
            np.array([g @ e for g, e in zip(gradients, errors, strict=True)]),
            np.sum([g @ shift for g, shift in zip(by_cut, below_cuts, strict=True)], axis=0),
            [sketcher @ e for sketcher, e in zip(sketchers, errors, strict=True)],
        )

    energy, from_noise, from_marginals, sketches = zip(*draws.gather(read), strict=True)
    noise_df = [
        _noise_df(
            np.hstack(own), len(m) > most, 1e15 if known else df, degrees_of_freedom(t, shape)
        )
        for t, m, df, own in zip(terms, masses, one_df, zip(*sketches, strict=True), strict=True)
    ]
    energies = np.hstack(energy)
    normal_df = np.array(noise_df)
    crowding = _crowding(energies, normal_df) * draws.by_signs
    # A dominant row's error is in a mean square and in its estimated bias alike, so their
    # difference varies less than normal theory says (Chen and Qin, 2010). That fails as far as the
    # row's residual is not its error, which is about twice a cell's leverage on the main effects.
    shared = max(1 - 2 * (sum(shape) - len(shape) + 1) / len(draws.pipeline.cells), 0)
    matched_df, probes = normal_df / (1 - shared * crowding), draws.probes()
    return Squares(
        surface.mean_squares()[:, 0],
        energies.mean(axis=1) / noise.shown,
        matched_df,
        np.minimum(matched_df * probes.most_df(draws.pipeline), noise.df),
        crowding / normal_df,
        np.hstack(from_noise) / np.sqrt(noise.shown)[:, None],
        np.hstack(from_marginals),
        draws.df,
        draws.design_df,
        draws.one_variance,
        probes,
    )


def _noise_df(sketch: Floats, hashed: bool, df: float, most: int) -> float:
    """tr(S)^2 / tr(S^2), less the bias of an estimated S (Huynh and Feldt, 1976) and of hashing."""
    gram = sketch @ sketch.T if len(sketch) < sketch.shape[1] else sketch.T @ sketch
    trace = np.trace(gram)
    if not trace > 0:
        return 1.0
    concentration = ((gram / trace) ** 2).sum()
    unbiased = (df * concentration - 1) / max(df + 1 - 2 * concentration, 1e-9) - hashed / _SKETCH
    return float(1 / np.clip(unbiased, 1 / max(most, 1), 1))


def _crowding(energies: Floats, normal_df: Floats) -> Floats:
    """From 0 to 1: how far single rows dominate the directions of each term's noise.

    Flipping the sign of such a row leaves <e, e> alone, so it then varies less than a chi-squared
    variable would. The first 15% of the shortfall is put down to simulation error.
    """
    relative = energies / np.maximum(energies.mean(axis=1, keepdims=True), 1e-300)
    return np.clip(1 - relative.var(axis=1) * normal_df / 2 / 0.85, 0, 0.99)


def cut_gradients(surface: Surface, at: int, rows: int) -> Floats:
    """Terms by cuts: how a mean square moves with the share of weight that falls below each cut."""
    axis = surface.axes[at]
    moving = _moving_cuts(axis, rows)
    with np.errstate(all="ignore"):
        way = np.where(moving, (axis.cuts - axis.means[:-1]) / np.diff(axis.means), 0.5)
    gradients = []
    for term, table in surface.tables.items():
        wider = tuple(sorted({*term, at}))
        if wider not in surface.tables:
            gradients.append(np.zeros(axis.size - 1))
            continue
        others = tuple(other for other in wider if other != at)
        masses = term_masses(others, surface.axes).ravel()
        slices = _by_level(surface.tables[wider], wider, at)
        if at in term:
            by_level = slices**2 @ masses
            # A cut that moves to restore equal populations hands the rows at it to the next level.
            recut = np.diff(slices, axis=0) ** 2 @ masses * (2 * way - 1)
        else:
            by_level, recut = 2 * slices @ (masses * table.ravel()), 0
        gradients.append(recut - np.diff(by_level) * (moving | axis.masses_are_weights))
    return np.array(gradients)


def _by_level(table: Floats, term: Term, at: int) -> Floats:
    return np.moveaxis(table, term.index(at), 0).reshape(table.shape[term.index(at)], -1)


def _moving_cuts(axis: Axis, rows: int) -> Floats:
    """Which cuts follow the sample's quantiles. A cut that sits at a heavy tie does not."""
    free = np.full(axis.size - 1, not axis.exact) & axis.populated[1:] & axis.populated[:-1]
    if axis.masses_are_weights:
        return free
    return free & (np.abs(np.cumsum(axis.weights - axis.masses)[:-1]) < 1 / np.sqrt(rows))
