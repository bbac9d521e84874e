"""Share error beside that of Bayesian adaptive spline surfaces. Needs the package pybass-emu.

pyBASS is fitted with its defaults. Its own Sobol shares are for uniform, normal or Student's
inputs, so its draws are divided here, exactly, under the predictors' observed marginals.
"""

import contextlib
import io
from itertools import combinations

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.scoreboard import board, samples, scores
from benchmarks.scoreboard.check import Check
from benchmarks.scoreboard.pooling import Mean

KINDS = ("plain", "uneven")  # it has no weights, clusters, blocks or families
_THINNING = 5


def jobs(options):
    return [job for job in board.jobs(options) if job["kind"] in KINDS]


def term_variances(model, draw, owners, terms):
    """A basis function is a product of hinges. `owners` has each input column's predictor."""
    kept, state = model.samples, model.model_lookup[draw]
    count, x = kept.nbasis[draw], model.data.xx
    factors = {name: np.ones((len(x), count)) for name in owners}
    for at in range(count):
        own = state, at, slice(kept.n_int[state, at])
        for column, sign, knot in zip(kept.vs[own], kept.signs[own], kept.knots[own], strict=True):
            hinge = np.maximum(sign * (x[:, column] - knot), 0)
            factors[owners[column]][:, at] *= hinge / (hinge.max() or 1)  # inputs run from 0 to 1
    means = {name: factor.mean(axis=0) for name, factor in factors.items()}
    centred = {name: factor - means[name] for name, factor in factors.items()}
    covariances = {name: own.T @ own / len(x) for name, own in centred.items()}

    def variance(term):
        others = np.prod([mean for name, mean in means.items() if name not in term], axis=0)
        slopes = kept.beta[draw, 1 : 1 + count] * others
        return slopes @ np.prod([covariances[name] for name in term], axis=0) @ slopes

    return list(map(variance, terms))


def share_draws(frame, names, seed):
    """Draws by main effects and pairs. A factor enters as its indicators."""
    import pyBASS

    inputs = [pd.get_dummies(frame[[name]]).to_numpy(float) for name in names]
    owners = np.repeat(names, [own.shape[1] for own in inputs])
    y = ((frame["y"] - frame["y"].mean()) / frame["y"].std()).to_numpy()
    np.random.seed(seed)  # noqa: NPY002  (it draws from the global generator)
    with contextlib.redirect_stdout(io.StringIO()):
        model = pyBASS.bass(np.hstack(inputs), y)
    terms = [term for order in (1, 2) for term in combinations(names, order)]
    drawn = [term_variances(model, at, owners, terms) for at in range(0, model.nstore, _THINNING)]
    drawn = pd.DataFrame(drawn, columns=list(map(":".join, terms)))
    return drawn.div(drawn.sum(axis=1), axis=0).dropna()


def _error(shares, truth):
    """A surface that is flat in every draw has no shares, and its main effects get equal ones."""
    if not shares.sum():
        shares = pd.Series(~truth.index.str.contains(":"), truth.index, float)
    return (shares / shares.sum()).sub(truth, fill_value=0).abs().sum() / 2


def measure(half, kind, number, method):
    study = samples.study(half, kind, number)
    predictors = study.truth.predictors
    drawn = share_draws(study.frame, list(predictors), number)
    truth = scores.true_shares(study.truth, drawn.columns)
    ours = rod.fit(study.formula, study.frame).intervals()["adjusted"]
    estimates = {"ROD": ours, "mean": drawn.mean(), "median": drawn.median()}
    errors = {name: _error(shares, truth) for name, shares in estimates.items()}
    has_factor = any(own.is_factor for own in predictors.values())
    return study.traits | errors | {"predictors": "with a factor" if has_factor else "numbers"}


MEASURES = {
    "ROD": Mean("ROD"),
    "pyBASS, mean share": Mean("mean"),
    "pyBASS, median share": Mean("median"),
    "ROD over the mean's": Mean("ROD", "mean"),
    "ROD over the median's": Mean("ROD", "median"),
}
BASS = Check("bass", jobs, measure, {"Share error": MEASURES}, "predictors")
