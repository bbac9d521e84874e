"""One set of rows and players, from the choice of features to estimates and their covariance."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from retrodoe.analysis.sets import Players
from retrodoe.analysis.shapley.deviance import DevianceGame, working_excerpt
from retrodoe.analysis.shapley.excerpt import excerpt_of, free_rows, weighting_effect
from retrodoe.analysis.shapley.features import Features
from retrodoe.analysis.shapley.game import ADJUSTED, RAW, Game
from retrodoe.analysis.shapley.influence import influence
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.selection import Choice, Selection
from retrodoe.analysis.shapley.trial import Regression
from retrodoe.analysis.shapley.values import Values, shapley_values
from retrodoe.analysis.shapley.variance import clustering_of, design_of
from retrodoe.arrays import Floats, Ints
from retrodoe.data.partitions import InMemory
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError, counted
from retrodoe.inference.design.interface import Design

MOST_COLUMNS = 1_000  # of the linear regression, blocks aside


@dataclass(frozen=True)
class Study:
    """Players are numbered by their predictors' names, so the formula's order cannot matter."""

    prepared: Prepared
    survey: Survey | None
    players: Players  # in formula order
    places: Ints  # each one's number in the game
    linear: bool
    seed: int
    choice: Choice
    gram: Floats  # of the features
    game: Game

    @classmethod
    def of(
        cls, prepared: Prepared, survey: Survey | None, players: Players, linear: bool, seed: int
    ) -> "Study":
        check_size(prepared)
        choice, excerpt, observed = choose(prepared, survey, linear=linear)
        return cls.on(prepared, survey, players, linear, seed, choice, excerpt, observed=observed)

    @classmethod
    def on(
        cls,
        prepared: Prepared,
        survey: Survey | None,
        players: Players,
        linear: bool,
        seed: int,
        choice: Choice,
        excerpt: Sample,
        costs: Floats | None = None,
        observed: Sample | None = None,
    ) -> "Study":
        """`costs` are found, unless they are known. Under a link, `observed` are the same rows."""
        schema, design = prepared.schema, clustering_of(survey, prepared)
        order = _by_name(schema)
        firsts = [min(map(order.index, members)) for members in players.values()]
        places = np.argsort(np.argsort(firsts))
        bits = {
            at: 1 << int(p) for p, own in zip(places, players.values(), strict=True) for at in own
        }
        # An event can be the same in every row, so under a link the working response stands in.
        rows = prepared.rows if observed is None else InMemory(replace(observed, y=excerpt.y))
        features = choice.features
        gram, weight, squares = features.gram(rows)
        centring = features.centring(gram)
        if not (total := float(centring @ gram @ centring)) > 1e-12 * gram[-1, -1]:
            raise RODError(f"'{schema.response.label}' is constant, so there is no R² to share.")
        needs = np.array([sum({bits[at] for at, _ in c}) for c in features.columns], np.int64)
        clustering = _clustering(features, excerpt, design)
        game: Game
        if observed is not None:
            costs = 1 + excerpt.n * clustering / weighting_effect(excerpt)
            plain = Game.of(gram / total, needs, costs, len(players), excerpt.n)
            game = DevianceGame.like(plain, features, schema.family, observed)
            choice = replace(choice, near_misses=choice.near_misses * game.worth_of(excerpt))
        else:
            costs = prepared.n * (squares / weight**2 + clustering) if costs is None else costs
            game = Game.of(gram / total, needs, costs, len(players), _free_rows(prepared))
        return cls(prepared, survey, players, places, linear, seed, choice, gram, game)

    @property
    def features(self) -> Features:
        return self.choice.features

    @property
    def kind(self) -> int:
        """Of the worth that is reported."""
        return RAW if self.linear else ADJUSTED

    @cached_property
    def values(self) -> Values:
        if isinstance(self.game, DevianceGame):
            return self.game.values(self.seed)
        return shapley_values(self.game, self.seed)

    @cached_property
    def shown(self) -> Floats:
        """The values in formula order. Any that chance made negative are taken from the rest."""
        values = self.values.values[self.kind, self.places]
        positive = np.maximum(values, 0)
        return positive * (max(values.sum(), 0) / positive.sum()) if positive.any() else positive

    @property
    def sampling_errors(self) -> Floats:
        return self.values.errors[self.kind, self.places]

    @cached_property
    def design(self) -> Design:
        prepared = self.prepared
        return design_of(self.survey, prepared).without_fitted_strata(
            prepared.schema, prepared.rows
        )

    @cached_property
    def influence(self) -> tuple[Any, Floats]:
        if isinstance(self.game, DevianceGame):
            return self.game.influence(self.values, self.design)
        rows, n = self.prepared.rows, self.prepared.n
        return influence(self.features, self.gram, self.game, self.values, rows, n, self.design)

    def estimates(self) -> Estimates:
        """In formula order."""
        game, places, (summary, df) = self.game, self.places, self.influence
        raw, adjusted = self.values.values[:, places]
        unexplained = game.unexplained()
        covariance = self.design.covariance(summary)[np.ix_(places, places)]
        covariance *= game.restoring**2
        # The choice of terms balances what it misses against the noise that it fits, so the noise
        # in a player's curves and interactions also measures how much may be missing from them.
        owned = (game.needs & game.singles[places, None] > 0) / np.bitwise_count(game.needs)
        is_flexible = ~self.features.lines & (game.floors[:-1] > 0)  # and varies at this level
        omitted = owned @ (game.costs * is_flexible) * unexplained / game.free
        covariance += np.diag(self.sampling_errors**2 + omitted**2)
        chance = np.maximum(game.restoring * raw - adjusted, 0)
        near = [self.choice.near_misses[list(members)].sum() for members in self.players.values()]
        missed = near + 2 * omitted  # Akaike's penalty is twice the noise
        return Estimates(self.shown, adjusted, chance, missed, covariance, df[places])

    def worths(self, subsets: Ints) -> Floats:
        return np.asarray(self.game.worths(subsets)[self.kind])

    def ranks_of_lines(self, subsets: Ints) -> Floats:
        """In the game without its curves and interactions."""
        return replace(self.game, needs=self.game.needs * self.features.lines).ranks(subsets)


def _by_name(schema: Schema) -> list[int]:
    return sorted(range(len(schema.names)), key=schema.names.__getitem__)


def choose(
    prepared: Prepared, survey: Survey | None, *, linear: bool
) -> tuple[Choice, Sample, Sample | None]:
    """The features, and the excerpt on which they were chosen.

    Under a link that has the linear regression's working response, and the observed one follows.
    """
    schema, order = prepared.schema, _by_name(prepared.schema)
    excerpt, observed = excerpt_of(prepared.rows, prepared.n), None
    if schema.family.has_link:
        excerpt, observed = working_excerpt(schema, excerpt, order), excerpt
    choice = Choice(Features.linear(schema, excerpt, order), np.zeros(len(order)), [])
    if not linear:
        choice = Selection(choice.features, excerpt, clustering_of(survey, prepared)).choose()
    return choice, excerpt, observed


def _free_rows(prepared: Prepared) -> int:
    return (
        prepared.rows.imputations[0].total(free_rows) if prepared.schema.identifiers else prepared.n
    )


def check_size(prepared: Prepared, what: str = "Shapley shares") -> None:
    schema = prepared.schema
    width = sum(predictor.width for predictor in schema.predictors)
    remedy = "Group some categories, or leave some predictors out."
    if width > MOST_COLUMNS:
        raise RODError(
            f"{what} need a regression of {width:,} columns, and the limit is "
            f"{MOST_COLUMNS:,}. {remedy}"
        )
    width += 1 + sum(block.width for block in schema.blocks)
    if width >= _free_rows(prepared):
        raise RODError(
            f"{what} need a regression of {width:,} columns, which would fit "
            f"{counted(prepared.n, 'row')} exactly whatever the response. {remedy}"
        )


def _clustering(features: Features, excerpt: Sample, design: Design) -> Floats:
    """What clusters add to the part of the noise that each column fits, averaged over its term."""
    excess = np.zeros(len(features.columns))
    if design.independent:
        return excess
    weighted = features(excerpt) * np.sqrt(excerpt.weights)
    fixed = Regression.of(weighted[: features.fixed_width], weighted[-1], excerpt, design)
    columns = fixed.unexplained(weighted[features.fixed_width : -1])
    effects = fixed.extended(weighted[features.fixed_width : -1]).design_effects(columns)
    terms = defaultdict(list)
    for place, column in enumerate(features.columns):
        terms[tuple(at for at, _ in column)].append(place)
    for places in terms.values():
        excess[places] = max(effects[places].mean() - weighting_effect(excerpt), 0)
    return excess / excerpt.n
