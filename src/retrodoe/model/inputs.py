"""What the model, or any other completion rule, is given; and how it declines."""

from dataclasses import dataclass

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError
from retrodoe.families.family import GAUSSIAN, Family
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells


class Inadmissible(RODError):
    """A rule cannot determine every cell of a lattice. The message is the reason."""


class NoEvents(Inadmissible):
    """Some part of the rows lacks one of the outcomes, so its link has no finite value."""


@dataclass(frozen=True)
class Lattice:
    """What is to be filled. The cells' columns are the response, and then the blocks'."""

    names: tuple[str, ...]
    axes: tuple[Axis, ...]
    cells: Cells
    order: int
    block_columns: int
    family: Family = GAUSSIAN
    is_shrunk: bool = False  # whether the rows have random intercepts

    @property
    def needs_model(self) -> bool:
        """A link weights a row by its mean, and groups join rows, so no design is orthogonal."""
        return self.family.has_link or self.is_shrunk

    @property
    def is_balanced(self) -> bool:
        """Whether it is a factorial design, with the same rows and weight in every cell."""
        cells = self.cells
        # One predictor is "balanced" whenever its values are distinct, or are cut evenly.
        designed = len(self.axes) > 1 or (self.axes[0].exact and cells.rows > len(cells))
        return bool(cells.is_full and cells.is_even and designed and not self.needs_model)


@dataclass(frozen=True)
class Training:
    """The rows behind a lattice, for a rule that is tuned on them."""

    rows: Rows
    design: Survey | None
    quick: bool  # whether the fit is one fold's, which is only scored


@dataclass(frozen=True)
class BlockEstimate:
    coefficients: Floats  # block columns by one
    covariance: Floats  # for a noise variance of 1 at a weight of 1
