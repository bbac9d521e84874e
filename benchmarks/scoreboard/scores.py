"""One study's results, as sums and their counts, so that any set of studies can be pooled."""

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.scoreboard import samples

MATERIAL, LEVEL = 0.02, 0.95
_NULL = 1e-12
METHODS = ("default", "main", "idw")


def interval_sums(name, table, truth, weights=1.0, unit=1.0):
    """Widths and scores are in the `unit`. An interval that is not given is only counted."""
    low, high = table["low"].to_numpy(float), table["high"].to_numpy(float)
    given, truth = np.isfinite(high - low), np.asarray(truth)
    weights = np.broadcast_to(weights, low.shape)
    over, under = np.maximum(low - truth, 0) / unit, np.maximum(truth - high, 0) / unit
    width = (high - low) / unit
    values = {
        "count": given,
        "width": width,
        "score": width + 2 / (1 - LEVEL) * (over + under),
        "too high": over > 1e-9,
        "too low": under > 1e-9,
        "covered": over + under <= 1e-9,
    }
    sums = {f"{name} {key}": weights[given] @ value[given] for key, value in values.items()}
    return pd.Series(sums | {f"{name} withheld": weights[~given].sum()})


def true_shares(truth, terms):
    """A triple that the table does not report is no part of the whole that it divides."""
    variances = truth.variances()
    variances = variances[(variances.index.str.count(":") < 2) | variances.index.isin(terms)]
    return (variances / variances.sum()).reindex(variances.index.union(terms), fill_value=0)


def _shares(table, truth):
    error = table["adjusted"].fillna(0).sub(truth, fill_value=0).abs().sum() / 2
    yield pd.Series({"share error": error})
    # To give no interval is to say that the share is anywhere.
    limits = table.reindex(truth.index).fillna({"low": 0, "high": 1})
    for name, chosen in {"shares": truth > MATERIAL, "small shares": truth <= MATERIAL}.items():
        yield interval_sums(name, limits[chosen], truth[chosen])


def _tests(p, truth):
    p, order = p.reindex(truth.index), truth.index.str.count(":")
    for name, terms in {"mains": order == 0, "pairs": order == 1}.items():
        null, real = p[terms & (truth < _NULL)].dropna(), p[terms & (truth > MATERIAL)]
        for key, own in {f"null {name}": null, f"true {name}": real}.items():
            yield pd.Series({f"{key} count": len(own), f"{key} rejected": (own < 1 - LEVEL).sum()})


def _lattice(fit, predictors):
    axes, lattice = fit.axes(), {}
    for name, predictor in predictors.items():
        knots = axes.loc[name, "knot"]
        knots = knots.str[1:] if predictor.is_factor else knots
        lattice[name] = knots.to_numpy(float), axes.loc[name, "mass"].to_numpy(float)
    return lattice


def _slopes(fit, study, lattice, effects, error):
    """A factor's contrasts together count as one slope."""
    table = fit.slopes(level=LEVEL)
    name = "linear slopes" if study.traits["truth"] == "linear" else "other slopes"
    for x, (knots, masses) in lattice.items():
        effect = effects[x,]
        if study.truth.predictors[x].is_factor:
            rows = [f"{x}[{samples.label(knot)}]" for knot in knots[1:]]
            unit = error * np.sqrt(1 / masses[1:] + 1 / masses[0])
            yield interval_sums(name, table.loc[rows], effect[1:] - effect[0], 1 / len(rows), unit)
        else:
            centred = knots - masses @ knots
            variance = masses @ centred**2
            slope = masses @ (centred * effect) / variance
            yield interval_sums(name, table.loc[[x]], [slope], unit=error / np.sqrt(variance))


def _effects(fit, study, truth):
    """Every main effect, and the two largest pairs over 2%. The unit is the error of a mean."""
    lattice = _lattice(fit, study.truth.predictors)
    pairs = truth[(truth.index.str.count(":") == 1) & (truth > MATERIAL)].nlargest(2)
    terms = [(name,) for name in lattice] + [tuple(pair.split(":")) for pair in pairs.index]
    effects, error = study.truth.effects(lattice, terms), study.noise / np.sqrt(len(study.frame))
    for term, effect in effects.items():
        band, name = fit.effect(*term, level=LEVEL), "curves" if len(term) == 1 else "pair curves"
        yield interval_sums(name, band, effect.ravel(), band["mass"].to_numpy(), error)
    yield from _slopes(fit, study, lattice, effects, error)


def assess(study, method="default"):
    options = study.options
    if method != "default":  # with a level for each value, the lattice has the truth's shares
        levels = study.frame[list(study.truth.predictors)].nunique().to_dict()
        options = options | {"completion": method, "levels": levels}
    return sums_of(rod.fit(study.formula, study.frame, **options), study)


def sums_of(fit, study):
    table = fit.intervals(level=LEVEL)
    truth = true_shares(study.truth, table.index)
    parts = [*_shares(table, truth), *_tests(fit.tests()["p"], truth), *_effects(fit, study, truth)]
    return pd.concat(parts).astype(float).groupby(level=0).sum().round(6).to_dict()
