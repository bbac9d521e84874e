"""The result of rod.fit. Its methods are in the modules beside this one, by job."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from retrodoe.api.result.attributes import Attributes
from retrodoe.api.result.baselines import Baselines
from retrodoe.api.result.hypotheses import Hypotheses
from retrodoe.api.result.lattice import Lattice
from retrodoe.api.result.optimum import Optimising
from retrodoe.api.result.regression import Regression
from retrodoe.api.result.variance import Variance
from retrodoe.api.view import view_of
from retrodoe.api.working import working
from retrodoe.errors import RODError
from retrodoe.present.sections import TableOptions
from retrodoe.present.summary import summarise

if TYPE_CHECKING:
    from retrodoe.present.plots import Plots


class Fit(Attributes, Variance, Regression, Hypotheses, Lattice, Optimising, Baselines):
    """A reconstructed surface and its orthogonal decomposition. Made by `fit` or `load`.

    It is immutable. Printing it gives a summary. A loaded fit holds no rows, but gives intervals
    and tests; its methods that need the rows take the original table as `data`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> fit.n, fit.dropped
    (2963, {'missing KWW': 47})
    """

    @property
    def plot(self) -> "Plots":
        """Figures, such as ``fit.plot.shares()``. Each takes and returns Matplotlib axes."""
        from retrodoe.present.plots import Plots

        return Plots(view_of(self))

    @working
    def report(
        self,
        path: str | os.PathLike[str],
        focus: str | Sequence[str] | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
        *,
        data: Any = None,
    ) -> Path:
        """Write the findings, tables, figures and methods to one file.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.docx`` gives a Word document with tables in APA style. Any other
            gives one HTML page, which works offline.
        focus : str or list of str, optional
            The predictors or sets that the study is about. They lead the results, in the
            response's units, with a table of their coefficients.
        sets : dict of lists, optional
            ``{"status": ["educ", "income"]}`` reports one share in place of its members'.
        data : table or path, optional
            The table that was fitted. Without it, the report of a loaded fit leaves out what needs
            the rows.

        Returns
        -------
        pathlib.Path
            The file written.

        Examples
        --------
        >>> import retrodoe as rod
        >>> data = {"dose": ["low"] * 4 + ["high"] * 4, "y": [1, 2, 4, 3, 6, 7, 10, 8]}
        >>> rod.fit("y ~ dose", data).report("dose.html").name
        'dose.html'
        """
        from retrodoe.present.report import write_report

        options = TableOptions(focus=focus, sets=sets)
        return write_report(view_of(self._with_rows(data)), path, options)

    @working
    def save(self, path: str | os.PathLike[str], cells: bool = False) -> Path:
        """Write a model file for `load`.

        By default it holds the surface and its inference, and no row, cell or group.
        What needs those takes ``data=`` after loading.

        Parameters
        ----------
        path : str or path
            The file to write, by custom ending in ``.rod``. The fit's own input is refused.
        cells : bool, default False
            Whether to store the occupied cells, and a panel's identifiers and effects. Most rows
            can be read back from such a file, so treat it as you treat the data.

        Returns
        -------
        pathlib.Path
            The file written.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> rod.load(fit.save("wages.rod")).formula
        'lwage ~ educ + KWW + south'
        """
        from retrodoe.api.model_file import save
        from retrodoe.api.withholding import without_cells

        if cells and self._model.withheld:
            raise RODError(
                "This fit was loaded from a file without cells. To save them, load it with the "
                "table that it was made from: rod.load(path, data=data)."
            )
        inference = None
        with suppress(RODError):  # a design without a variance, or a format 1 file without rows
            inference = self._own_uncertainty.to_store()
        held_out = self._model.held_out if self._attached is None else self._held_out
        model = replace(self._model, outcome=self._tested, held_out=held_out, inference=inference)
        model = replace(model, row_summary=self._row_summary())
        with suppress(RODError):  # too few rows for the regression
            model = replace(model, parts=self._parts if self._has_parts else None)
        return save(model if cells else without_cells(model), path, inputs=self._inputs)

    def _repr_html_(self) -> str:
        return summarise(view_of(self)).html()

    def __repr__(self) -> str:
        return summarise(view_of(self)).text()
