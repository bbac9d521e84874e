"""The result of rod.fit. Its methods are in the modules beside this one, by job."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from retrodoe.api.result.attributes import Attributes
from retrodoe.api.result.hypotheses import Hypotheses
from retrodoe.api.result.lattice import Lattice
from retrodoe.api.result.prediction import Prediction
from retrodoe.api.result.regression import Regression
from retrodoe.api.view import view_of
from retrodoe.api.working import working
from retrodoe.errors import RODError
from retrodoe.present.sections import TableOptions
from retrodoe.present.summary import summarise

if TYPE_CHECKING:
    from retrodoe.present.plots import Plots


class Fit(Attributes, Regression, Hypotheses, Lattice, Prediction):
    """A reconstructed surface and its orthogonal decomposition. Made by `fit` or `load`.

    A loaded fit holds no rows, but gives intervals and tests. Its methods that need the rows take
    the original table as `data`.
    """

    @property
    def plot(self) -> "Plots":
        """Figures, such as ``fit.plot.shares()``. Each takes and returns Matplotlib axes."""
        from retrodoe.present.plots import Plots

        return Plots(view_of(self))

    @working
    def report(self, path: str | os.PathLike[str], *, data: Any = None) -> Path:
        """Write one offline HTML file with the findings, tables, figures and methods."""
        from retrodoe.present.report import write_report

        return write_report(view_of(self._with_rows(data)), path, TableOptions())

    @working
    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a model file for `load`. It holds no rows, but a one-row cell reveals that row."""
        from retrodoe.api.model_file import save

        inference = None
        with suppress(RODError):  # a design without a variance, or a format 1 file without rows
            inference = self._own_uncertainty.to_store()
        r2 = self._model.r2 if self._attached is None else self.r2
        return save(
            replace(self._model, outcome=self._tested, r2=r2, inference=inference),
            path,
            inputs=self._inputs,
        )

    def _repr_html_(self) -> str:
        return summarise(view_of(self)).html()

    def __repr__(self) -> str:
        return summarise(view_of(self)).text()
