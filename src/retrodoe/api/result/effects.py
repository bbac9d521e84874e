"""A Fit's surface in the response's units: curves, slopes, contrasts and coefficients."""

from typing import Any

import pandas as pd

from retrodoe.analysis import effects
from retrodoe.analysis.margins import Margins, on_own_scale
from retrodoe.analysis.projection import calibrate
from retrodoe.api.projected import Projection
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.errors import RODError, probability
from retrodoe.families.family import ORDINAL, on_response_scale


class Effects(State):
    def _linear(self, linear: effects.Linear, level: float | None, data: Any) -> pd.DataFrame:
        if level is None:
            return linear.table(self._estimate)
        return self._uncertainty(data).with_errors(linear, probability("level", level))

    def _margins(self, data: Any) -> Margins:
        return Margins(self._pipeline, self._estimate, lambda: self._rows(data).fitted)

    @working
    def effect(
        self, *names: str, level: float | None = None, scale: str = "link", data: Any = None
    ) -> pd.DataFrame:
        """A main effect's curve or an interaction's table, centred under the reference measure.

        Parameters
        ----------
        *names : str
            One predictor, or the members of an interaction.
        level : float, optional
            The confidence of a pointwise band, such as 0.95. By default there is none.
        scale : {"link", "response"}, default "link"
            Under a link, ``"response"`` gives the probability, rate or mean at each knot, averaged
            over the other predictors and the blocks, and not centred. A rating gets a column of
            probabilities for each category. A survival time gets hazard ratios, and matched sets
            odds ratios, against the average.
        data : table or path, optional
            The table that was fitted. A fit loaded from a model file needs it only if that is of
            release 0.1, or for blocks on the response's scale.

        Returns
        -------
        pandas.DataFrame
            By knot or category: the `effect`, its `mass` under the reference measure, and the
            `rows` there. `level` adds `se`, `low` and `high`.

        Examples
        --------
        Wages peak in mid-career.

        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> curve = fit.effect("experience")["effect"]
        >>> bool(20 < curve.idxmax() < 40)
        True
        """
        family = self._pipeline.schema.family
        if family == ORDINAL and on_response_scale(scale):
            if level is not None:
                raise RODError(
                    "A rating's averaged probabilities have no band. predict(level=) has "
                    'limits at given rows, and scale="link" a band for the cumulative log odds.'
                )
            return self._margins(data).of_categories(names)
        if family.has_baseline and on_response_scale(scale):  # a ratio to the average row
            return on_own_scale(family, self.effect(*names, level=level, data=data))
        if not (family.has_link and on_response_scale(scale)):
            return self._linear(effects.effect(self._pipeline, names), level, data)
        table = self._linear(self._margins(data).effect(names), level, data)
        return on_own_scale(family, table)

    @working
    def slopes(
        self, *, level: float | None = None, scale: str = "link", data: Any = None
    ) -> pd.DataFrame:
        """The slope of each main effect, and the blocks' coefficients.

        It is that of the line nearest the effect under the reference measure, for one unit more,
        which for a date is a day. A category is compared with the first one. The paper's method
        and the rules `main`, `idw` and `along` give the average derivative instead.

        Parameters
        ----------
        level : float, optional
            The confidence of the intervals, such as 0.95. By default there are none.
        scale : {"link", "response"}, default "link"
            ``"response"`` gives average marginal effects: the average derivative of the mean,
            probability or rate.
        data : table or path, optional
            The table that was fitted. A fit loaded from a model file needs it only if that is of
            release 0.1, or for blocks on the response's scale.

        Returns
        -------
        pandas.DataFrame
            `slope`, by predictor, category or block. `level` adds `se`, `low` and `high`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> table = fit.slopes(level=0.95)
        >>> table.index[table["low"] > 0].tolist()  # what surely raises wages
        ['educ', 'KWW']
        """
        family = self._pipeline.schema.family
        if on_response_scale(scale) and family.has_baseline:
            raise RODError(
                f"There is no mean to take a slope of in {family.words.regression} regression. The "
                f"exponential of a slope is its {family.words.ratio_of} ratio, and effect(scale="
                '"response") has the curves.'
            )
        margins = self._margins(data) if on_response_scale(scale) and family.has_link else None
        # The linear rules interpolate between levels, and report the average of those steps.
        rule = self._pipeline.rule
        of_lines = scale == "link" and (rule.smooths or not rule.keeps_means)
        linear = margins.slopes() if margins else effects.slopes(self._pipeline, of_lines=of_lines)
        return self._linear(linear, level, data)

    @working
    def contrasts(self, *names: str, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """The coefficients of the orthogonal contrasts.

        A contrast's sum of squares is its coefficient squared, times the `c` of `orthogonality`.

        Parameters
        ----------
        *names : str
            The predictors of one term. With none, every term is listed.
        level : float, optional
            The confidence of the intervals, such as 0.95. By default there are none.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file of release 0.1 needs it.

        Returns
        -------
        pandas.DataFrame
            `coef`, by term and by the contrast's degree. `level` adds `se`, `low` and `high`.

        References
        ----------
        Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
        Design: Response-Surface Reconstruction from Observational Data*. Section 2.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> c = fit.orthogonality()["c"].item()
        >>> ss = c * (fit.contrasts("educ")["coef"] ** 2).sum()
        >>> bool(abs(ss - fit.anova().loc["educ", "ss"]) < 1e-6)
        True
        """
        terms = [effects.retained_term(self._pipeline, names)[0]] if names else self._pipeline.terms
        return self._linear(effects.contrasts(self._pipeline, terms), level, data)

    def orthogonality(self) -> pd.DataFrame:
        """A numerical check that the contrasts are orthogonal: X'WX = cI.

        Returns
        -------
        pandas.DataFrame
            One row: `c`, an upper bound on the `condition_number` of X'WX, and its
            `max_off_diagonal` entry.

        References
        ----------
        Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
        Design: Response-Surface Reconstruction from Observational Data*. Theorem 1.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> round(fit.orthogonality()["condition_number"].item(), 6)
        1.0
        """
        return effects.orthogonality(self._pipeline)

    @working
    def project(self, basis: Any, points: str = "rows", *, data: Any = None) -> Projection:
        """Read the surface as a regression equation of your choice.

        The surface is regressed on the basis, and the coefficients are then calibrated: the
        distortion that the lattice would give to the basis functions themselves is undone.

        Parameters
        ----------
        basis : str or dict of callables
            A right-hand side such as ``"x + x^2"``, or functions by name that each take a frame of
            the predictors.
        points : {"rows", "centroids"}, default "rows"
            Where that regression is run: at the fitted rows with their weights, or at points that
            are spread evenly over the lattice.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file needs it.

        Returns
        -------
        Projection
            The coefficients, and a `table` with their standard errors.

        References
        ----------
        Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
        Design: Response-Surface Reconstruction from Observational Data*. Proposition 3.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> coef = fit.project("education + experience + experience^2").coef
        >>> print(f"A year of schooling adds about {coef['education']:.2f} to the log wage.")
        A year of schooling adds about 0.09 to the log wage.
        """
        fit, seed = self._with_rows(data), self._model.settings.seed
        rows = fit._rows(None).in_cells(fit._pipeline.cells)
        return Projection(fit, calibrate(fit._pipeline, fit._estimate, rows, basis, points, seed))
