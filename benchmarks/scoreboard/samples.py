"""The studies of each kind of sample. A study is fixed by its half, its kind and its number."""

import zlib
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import retrodoe as rod
from benchmarks.scoreboard import populations
from benchmarks.scoreboard.truths import Predictor, Truth, made_up

KINDS = ("plain", "uneven", "weighted", "clustered", "panel", "experimental", "linked")
SIZES = {50: 0.08, 100: 0.2, 200: 0.22, 400: 0.22, 800: 0.14, 1_500: 0.09, 5_000: 0.05}
SHAPES = {"linear": 0.25, "additive": 0.12, "curved": 0.36, "sparse": 0.15}
SHAPES |= {"categories": 0.06, "triple": 0.06}
NOISES = {"normal": 0.4, "long tails": 0.22, "skewed": 0.22, "lognormal": 0.08, "far row": 0.08}
# Each factor's levels; a negative count is of unordered categories.
FACTORIALS = {
    "tuning": [(2, 2, 2), (-3, -3), (3, -4, 2), (2, 2, 2, 2, 2), (5, 4, 2), (-2, -3, 3, 2)],
    "report": [(2, 2, 2, 2), (-4, -2), (3, 3, 3), (-3, 2, 2, 2), (-5, 4), (4, -3, -2, 2)],
}
FRACTIONS = {"tuning": [(2,) * 6, (-5,) * 3], "report": [(2,) * 5, (2,) * 7, (-4,) * 3]}
_ABSORBED = 257  # categories


@dataclass(frozen=True)
class Study:
    frame: pd.DataFrame
    formula: str
    options: dict
    truth: Truth
    noise: float  # a row's standard deviation, on the truth's scale
    traits: dict


def _pick(random, chances):
    """A key of a dict by its chance, or one of a list evenly."""
    p = list(chances.values()) if isinstance(chances, dict) else None
    return list(chances)[random.choice(len(chances), p=p)]


def _noise(form, n, random):
    """Of variance 1, apart from a far row, whose square is 0.5 to 4 times all the others'."""
    if form == "long tails":
        return random.standard_t(5, n) * np.sqrt(3 / 5)
    if form == "skewed":
        return (random.gamma(2, size=n) - 2) / np.sqrt(2)
    if form == "lognormal":
        return (random.lognormal(0, 1.2, n) - np.exp(0.72)) / stats.lognorm.std(1.2)
    noise = random.normal(size=n)
    if form == "far row":
        noise[random.integers(n)] += np.sqrt(n) * random.uniform(0.7, 2)
    return noise


def _normal_scores(values):
    return stats.norm.ppf(stats.rankdata(values) / (len(values) + 1))


class _Draw:
    """A population with its truth, and the ways to sample it. Each gives the fit's options."""

    def __init__(self, half, kind, is_real, coarse, random):
        self.random, self.n = random, _pick(random, SIZES)
        self.family = _pick(random, ["binomial", "poisson"]) if kind == "linked" else "gaussian"
        self.blocks, self.added, self.traits = "", {}, {}
        if kind == "experimental":
            self._design(half)
        elif is_real:
            self._real(half)
        else:
            self._table(half, coarse)
        self.names = [name for name in self.truth.predictors if name not in self.added]
        typical = self.truth.mean(self._rows(random.integers(len(self.source.frame), size=2_000)))
        self.centre, self.signal = typical.mean(), typical.std()
        if is_real:
            self.residuals = self.source.y - self.truth.mean(self.source.frame)
            self.residuals -= self.residuals.mean()
            self.noise = self.residuals.std()
        else:
            self.traits["noise"] = _pick(random, NOISES)
            self.noise = self.signal * np.sqrt(1 / _pick(random, [0.1, 0.2, 0.3, 0.45, 0.7]) - 1)
        # The sampling depends on one predictor.
        self.lead = _normal_scores(self.source.frame[_pick(random, self.names)])

    def _real(self, half):
        """An added predictor, drawn by lot, is the null term."""
        tables = populations.RESPONSES[half]
        table = _pick(self.random, [t for t in tables if tables[t][0] == self.family])
        self.source, self.n = populations.with_response(half, table), min(self.n, 1_500)
        self.added["z"] = Predictor.of(np.arange(_pick(self.random, [2, 5, 30])))
        self.truth = Truth(self.source.predictors | self.added, self.source.truth.tables)
        self.traits |= {"table": table, "truth": "real", "noise": "real"}

    def _table(self, half, coarse):
        random, table = self.random, _pick(self.random, list(populations.TABLES[half]))
        self.source, shape = populations.of_predictors(half, table, coarse), _pick(random, SHAPES)
        k = 3 if coarse else _pick(random, {3: 0.25, 4: 0.3, 5: 0.25, 6: 0.12, 7: 0.08})
        chosen = random.permutation(list(self.source.predictors))[:k]
        predictors = {name: p for name, p in self.source.predictors.items() if name in chosen}
        if coarse:
            shape, self.n = "curved" if shape == "categories" else shape, max(self.n, 400)
        if shape == "categories":
            self.n = max(self.n, 200)
            self.added["g"] = Predictor.of(np.arange(min(self.n // 10, 100)), True)
        self.truth = made_up(predictors | self.added, shape, random)
        self.traits |= {"table": table, "truth": shape}

    def _design(self, half):
        """In a fraction the last factor is the sum of the others, modulo their levels."""
        random = self.random
        self.variant = _pick(random, {"factorial": 0.45, "blocked": 0.3, "fraction": 0.25})
        levels = _pick(random, (FRACTIONS if self.variant == "fraction" else FACTORIALS)[half])
        cells = np.array(list(product(*(range(abs(count)) for count in levels))), float)
        shapes = ["linear", "curved", "curved", "sparse"]
        if self.variant == "fraction":
            cells = cells[cells.sum(axis=1) % abs(levels[0]) == 0]
            shapes = shapes if len(levels) > 3 else ["linear"]  # a Latin square aliases its pairs
        frame = pd.DataFrame(cells).rename(columns=lambda at: f"x{at + 1}")
        predictors = {x: Predictor.of(frame[x], m < 0) for x, m in zip(frame, levels, strict=True)}
        self.source, shape = populations.Population(frame, predictors), _pick(random, shapes)
        self.truth = made_up(predictors, shape, random)
        self.traits |= {"table": " x ".join(str(abs(count)) for count in levels), "truth": shape}

    def _rows(self, rows):
        frame = self.source.frame[self.names].iloc[rows].reset_index(drop=True)
        added = {name: self.random.choice(p.knots, len(rows)) for name, p in self.added.items()}
        return frame.assign(**added)

    def _take(self, rows):
        """Sets the sample's predictors, and gives its noise in units of its standard deviation."""
        self.frame = self._rows(rows)
        if self.source.y is not None:
            return self.residuals[rows] / self.noise
        return _noise(self.traits["noise"], len(rows), self.random)

    def _respond(self, noise):
        self.frame["y"] = self.truth.mean(self.frame) + self.noise * noise

    def _anywhere(self):
        return self.random.integers(len(self.lead), size=self.n)

    def _together(self, unit):
        """A unit's rows come from a stretch of a circle along which the lead tends to rise."""
        circle = np.argsort(self.lead + self.random.normal(size=len(self.lead)))
        places = self.random.random(unit.max() + 1)[unit] + 0.2 * self.random.random(len(unit))
        return circle[(places % 1 * len(circle)).astype(int)]

    def plain(self):
        self._respond(self._take(self._anywhere()))
        return "independent", {}

    def uneven(self):
        variant = _pick(
            self.random, {"by a predictor": 0.55, "by the mean": 0.3, "at the ends": 0.15}
        )
        rows = self._anywhere()
        noise = self._take(rows)
        driver = {
            "by a predictor": self.lead[rows] * self.random.choice([-1, 1]),
            "by the mean": _normal_scores(self.truth.mean(self.frame)),
            "at the ends": 1.5 * np.abs(self.lead[rows]),
        }[variant]
        spread = np.exp(self.random.uniform(0.3, 0.7) * driver)
        self._respond(noise * spread / np.sqrt(np.mean(spread**2)))
        return variant, {}

    def weighted(self):
        random = self.random
        variant = _pick(
            random, {"by a predictor": 0.5, "by the response": 0.3, "by precision": 0.2}
        )
        if variant == "by precision" and self.source.y is None:
            weights = random.lognormal(0, 1, self.n)
            self._respond(self._take(self._anywhere()) * np.sqrt(weights.mean() / weights))
        else:
            # Rows are drawn from a large first sample, which has their responses.
            rows = random.integers(len(self.lead), size=20 * self.n)
            noise = self._take(rows)
            logs = 0.5 * self.lead[rows] + random.uniform(0.2, 0.6) * random.normal(size=len(rows))
            if variant == "by the response":
                logs += 0.4 * np.tanh(noise)
            else:
                variant = "by a predictor"
            chances = np.exp(logs) / np.exp(logs).sum()
            kept = random.random(len(rows)) < self.n * chances
            self.frame, weights = self.frame[kept].reset_index(drop=True), 1 / chances[kept]
            noise = noise[kept]
            if self.traits["noise"] == "far row":
                noise = _noise("far row", len(noise), random)
                variant = "by a predictor"
            self._respond(noise)
        self.frame["w"] = weights
        return variant, {"weights": "w"}

    def clustered(self):
        random = self.random
        is_few, is_constant = (
            random.random() < 0.3,
            random.random() < 0.45 and self.source.y is None,
        )
        count = random.integers(8, 15) if is_few else min(random.integers(20, 80), self.n // 3)
        sizes = random.lognormal(0, random.uniform(0, 0.7), count)
        unit = np.r_[np.arange(count), random.choice(count, self.n - count, p=sizes / sizes.sum())]
        noise = self._take(self._together(unit))
        if is_constant:
            name = _pick(random, self.names)
            self.frame[name] = self.frame[name].to_numpy()[unit]
        shared = random.normal(size=count)[unit]
        if random.random() < 0.3:  # a slope varies between clusters too
            slope = _normal_scores(self.frame[_pick(random, self.names)])
            shared = 0.8 * shared + 0.6 * slope * random.normal(size=count)[unit]
        part = random.uniform(0.05, 0.35)
        self._respond(np.sqrt(1 - part) * noise + np.sqrt(part) * shared)
        self.frame["unit"] = unit
        variant = ("few" if is_few else "many") + ", constant predictor" * int(is_constant)
        return variant, {"design": rod.Survey(clusters="unit")}

    def panel(self):
        """A unit's level follows its mean of a predictor, so a fit without it would be far off."""
        random = self.random
        variant = _pick(random, {"independent": 0.25, "persistent": 0.45, "absorbed": 0.3})
        if variant == "absorbed":
            periods = random.integers(2, 6)
            count = max(self.n // periods, _ABSORBED + random.integers(100))
        else:
            periods = random.integers(3, 11)
            count = np.clip(self.n // periods, 12, 120)
            periods = max(periods, self.n // count)
        unit, period = np.divmod(np.arange(count * periods), periods)
        self.n = len(unit)
        # Without clusters, shares are conditional on the units, which must then not differ.
        rows = self._anywhere() if variant == "independent" else self._together(unit)
        noise, options = self._take(rows), {}
        if variant != "independent":
            drift = random.normal(size=(count, periods)).cumsum(axis=1).ravel()
            noise = 0.8 * noise + 0.6 * drift / np.sqrt(periods / 2)
            options = {"design": rod.Survey(clusters="unit")}
        level = 2 * np.bincount(unit, self.lead[rows]) / periods + random.normal(size=count)
        self.blocks = " | C(unit)"
        if periods <= 10 and random.random() < 0.5:
            self.blocks += " + C(period)"
            noise = noise + 0.5 * random.normal(size=periods)[period]
        self._respond(noise + level[unit])
        self.frame = self.frame.assign(unit=unit, period=period)
        return variant, options

    def experimental(self):
        cells = len(self.source.frame)
        n = _pick(self.random, {50: 0.45, 100: 0.3, 200: 0.15, 400: 0.1})
        copies = max(round(n / cells), 2 if self.variant == "blocked" else 1)
        block, rows = np.divmod(np.arange(copies * cells), cells)
        noise = self._take(rows)
        if self.variant == "blocked":
            self.blocks, self.frame["block"] = " | C(block)", block
            noise += self.random.normal(size=copies)[block]
        self._respond(noise)
        return self.variant, {}

    def linked(self):
        random, options, variant = self.random, {"family": self.family}, self.family
        self.n = max(self.n, 100)
        rows = self._anywhere()
        self.frame = self._rows(rows)
        if self.source.y is not None:
            y = self.source.y[rows]
        else:
            is_binary = self.family == "binomial"
            centred = self.truth.mean(self.frame) - self.centre
            spread = random.uniform(0.7, 1.6) if is_binary else random.uniform(0.3, 0.7)
            # A far row must not get a count of millions.
            factor = min(spread / self.signal, np.inf if is_binary else 3.5 / centred.max())
            self.truth, self.traits["noise"] = self.truth.times(factor), "of the family"
            if is_binary:
                y = 1.0 * (random.random(self.n) < expit(factor * centred - random.uniform(0, 2)))
            else:
                mean = np.exp(factor * centred + random.uniform(-0.7, 1.5))
                if random.random() < 0.3:
                    self.frame["t"], options["exposure"] = random.lognormal(0, 0.5, self.n), "t"
                    mean = mean * self.frame["t"]
                if random.random() < 0.5:
                    mean, variant = mean * random.gamma(2, 0.5, self.n), "overdispersed"
                y = random.poisson(mean)
        self.frame["y"] = y
        self.noise = np.std(y) / (np.var(y) if self.family == "binomial" else np.mean(y))
        return variant, options


def label(code):
    return f"c{int(code):03d}"


def study(half, kind, number, coarse=False):
    """One in four has a real response, where the kind allows. For `coarse`, see `populations`."""
    random = np.random.default_rng(zlib.crc32(f"{half} {kind} {number}".encode()))
    is_real = number % 4 == 3 and kind not in ("uneven", "experimental") and not coarse
    while True:  # nobody would model a column that is all but constant
        draw = _Draw(half, kind, is_real, coarse, random)
        variant, options = getattr(draw, kind)()
        frame, predictors = draw.frame, draw.truth.predictors
        if all(len(frame) - frame[name].value_counts().max() >= 4 for name in [*predictors, "y"]):
            break
    factors = {name: frame[name].map(label) for name, p in predictors.items() if p.is_factor}
    size = min(SIZES, key=lambda size: abs(np.log(size / len(frame))))
    traits = draw.traits | {"variant": f"{kind}: {variant}", "size": size}
    formula = f"y ~ {' + '.join(predictors)}{draw.blocks}"
    return Study(frame.assign(**factors), formula, options, draw.truth, draw.noise, traits)
