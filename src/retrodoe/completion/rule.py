"""What every completion rule provides, and the registry that finds one by its name."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.fields import Arrays, Field
from retrodoe.lattice.cells import Shape
from retrodoe.lattice.decompose import Completed
from retrodoe.lattice.tables import Term
from retrodoe.model.inputs import BlockEstimate, Lattice, Training

RULES: dict[str, type["Rule"]] = {}


class Rule(ABC):
    """A linear map, frozen for one set of occupied cells. Arrays are cells by response columns.

    A subclass that sets `name` is registered, and can then be chosen, fitted, saved and reported.
    """

    name: ClassVar[str]
    description: ClassVar[str]  # ends "Empty cells were filled ..."; {} is the named predictor
    names_a_predictor: ClassVar[bool] = False  # as in "along:age"
    smooths: ClassVar[bool] = False  # whether it is made for fine lattices, nearly all empty
    keeps_means: ClassVar[bool] = True  # such a rule cannot serve a link: a mean of 0 has no log
    confounded: tuple[Term, ...] = ()  # retained terms that the design cannot estimate, taken as 0
    # Estimates of the terms' true mean squares, where the surface's own are shrunk or noisy.
    squares: Mapping[Term, float] | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            RULES[cls.name] = cls

    def __init__(self, lattice: Lattice, predictor: str = "") -> None:
        """Raises Inadmissible if the rule cannot fill this lattice."""
        self.lattice, self.predictor = lattice, predictor

    @classmethod  # noqa: B027  (most rules fill any size)
    def check_size(cls, shape: Shape) -> None:
        """Raise Inadmissible for a lattice that is too large, before its cells are summed."""

    @classmethod
    def fit(cls, lattice: Lattice, predictor: str, training: Training) -> "Rule":
        return cls(lattice, predictor)

    def saved(self, arrays: Arrays) -> Any:
        """What `fit` learnt, as part of a model file's document. It may hold nothing by cell."""
        return None

    @classmethod
    def restore(cls, lattice: Lattice, predictor: str, saved: Field) -> "Rule":
        """The lattice's cells may be only a `CellSummary`."""
        return cls(lattice, predictor)

    def on(self, lattice: Lattice) -> "Rule":
        """The same rule, as a model file would restore it for these cells or for their summary."""
        arrays = Arrays()
        saved = Field(self.saved(arrays), arrays.stored)
        return self.restore(lattice, self.predictor, saved)

    @property
    def spelling(self) -> str:
        return f"{self.name}:{self.predictor}" if self.names_a_predictor else self.name

    @property
    def is_least_squares(self) -> bool:
        """Whether no term's table depends on a guess at empty cells, or is shrunk."""
        return self.lattice.cells.is_full and self.keeps_means

    @property
    def kept(self) -> Floats:
        """For each occupied cell, the part of its mean's departure from the rule that stays."""
        return np.ones(len(self.lattice.cells))

    @property
    def block_estimate(self) -> BlockEstimate | None:
        """For the observed response, if the rule's fit has made one."""
        return None

    @abstractmethod
    def complete(self, means: Floats) -> Completed:
        """Give every cell a value."""

    def complete_observed(self, means: Floats) -> Completed:
        """The same for the response that the rule was fitted to, which need not be linear."""
        return self.complete(means)

    @abstractmethod
    def expect(self, means: Floats) -> Floats:
        """A reference for each occupied cell, from which its mean deviates by its full noise.

        It is the rule's own estimate there, corrected for the pull of the cell itself.
        """

    def unshrunk(self, pairs: Collection[Term]) -> "Rule":
        """A rule that passes every main effect and these pairs, as calibration needs."""
        return self


def spellings(predictors: Sequence[str]) -> list[str]:
    """Every way to name a rule."""
    return [
        f"{name}:{predictor}" if rule.names_a_predictor else name
        for name, rule in RULES.items()
        for predictor in (predictors if rule.names_a_predictor else [""])
    ]


def rule_named(spelling: str) -> tuple[type[Rule], str]:
    """The rule, and the predictor that it names."""
    name, _, predictor = spelling.partition(":")
    return RULES[name], predictor
