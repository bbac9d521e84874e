"""What a fit consists of: the part that a model file keeps, and the rows that it does not."""

from dataclasses import dataclass
from functools import cached_property, partial

from retrodoe.data.prepare import Prepared
from retrodoe.data.request import Request
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.splits import Subset, select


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


@dataclass(frozen=True)
class Attached:
    prepared: Prepared  # its rows are dealt into parts
    fitted_parts: Subset

    @cached_property
    def fitted(self) -> Rows:
        """The rows behind the final tables."""
        return self.prepared.rows.map(partial(_only, self.fitted_parts))


def _only(parts: Subset, sample: Sample, _: int) -> Sample:
    return select(sample, parts)
