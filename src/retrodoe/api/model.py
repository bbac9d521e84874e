"""What a fit consists of: the part that a model file keeps, and the rows that it does not."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import pandas as pd

from retrodoe.analysis.proportionality import Proportionality
from retrodoe.analysis.row_summary import RowSummary
from retrodoe.analysis.uncertainty import Stored
from retrodoe.data.prepare import Prepared
from retrodoe.data.request import Request
from retrodoe.data.sample import Rows
from retrodoe.fitting.cross_validation import HeldOut
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.pure_error import Row
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.splits import Subset, only
from retrodoe.inference.experiments import BROKEN_DESIGN
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import Term

if TYPE_CHECKING:
    from retrodoe.analysis.variance.parts import Parts


@dataclass(frozen=True, kw_only=True)
class Withheld:
    """What a model file without cells has in their place, besides each pipeline's digest."""

    support: pd.DataFrame
    outlying_pairs: list[Term]
    warnings: tuple[str, ...]  # those that follow from the cells
    lacks_surface: bool  # then the estimate is all zeros, and the fit opens only with its rows


@dataclass(frozen=True)
class FittedModel:
    request: Request
    settings: Settings
    outcome: Outcome
    n: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # about the data
    version: str  # of the package that made the fit
    # A model file keeps these four, which are otherwise found from the rows when first wanted.
    held_out: HeldOut | None = None
    inference: Stored | None = None
    row_summary: RowSummary | None = None
    parts: "Parts | None" = None
    withheld: Withheld | None = None
    anova_rows: tuple[Row, ...] = ()  # those without a share, from a model file without cells
    proportionality: Proportionality | None = None

    @property
    def breaks_design(self) -> bool:
        return BROKEN_DESIGN in self.warnings


@dataclass(frozen=True)
class Attached:
    prepared: Prepared  # its rows are dealt into parts
    fitted_parts: Subset
    restored: FittedModel | None = None  # the model, with what its file withheld

    @cached_property
    def fitted(self) -> Rows:
        """The rows behind the final tables."""
        return self.prepared.rows.map(partial(only, self.fitted_parts))

    def in_cells(self, cells: Cells) -> Rows:
        return self.fitted if cells.thinning is None else self.fitted.excerpt
