"""The Mincer results as Markdown, beside the paper's figures for its 2018 extract."""

import math

from replication.markdown import section, table
from replication.mincer.analysis import LEVELS, RESAMPLES, Study

_PAPER_SCORES = {
    "OLS-ME": "0.1141 (0.0913, 0.1375)",
    "OLS-Mincer": "0.1586 (0.1345, 0.1840)",
    "POLY": "0.1799 (0.1555, 0.2053)",
    "ROD": "0.1824 (0.1548, 0.2104)",
}
_PAPER_COEFFICIENTS = {
    "OLS": "0.0974, 0.0576, -0.00109, 26.51",
    "POLY": "0.1083, 0.0661, -0.00125, 26.43",
    "ROD": "0.1136, 0.0620, -0.00117, 26.56",
}
_PAPER_SHARES = {
    "schooling (linear)": ("58.19", "61.04 to 70.39", "0.00 to 64.28"),
    "schooling (nonlinear)": ("2.86", "", "0.46 to 65.83"),
    "experience (linear)": ("0.71", "1.06 to 24.21", "0.09 to 45.65"),
    "experience (nonlinear)": ("27.40", "5.39 to 32.54", "4.91 to 64.27"),
    "schooling:experience": ("10.84", "", "0.38 to 52.22"),
}


def report(study: Study, description: str) -> list[str]:
    parts, filled = study.parts.value_counts(), ~study.fit.cells()["observed"]
    opening = (
        f"{description} {parts['train']:,} rows train, {parts['validation']:,} validate and "
        f"{parts['test']:,} test. Of L = {LEVELS[0]} to {LEVELS[-1]}, validation chose "
        f"{study.fit.levels['schooling']}; {filled.sum():,} of its {len(filled):,} cells are "
        "filled. The paper's columns are for its own extract: 21,226 men in 2018, L = 19, and 209 "
        "of 361 cells filled."
    )
    warnings = [f"Warning: {warning}" for warning in study.fit.warnings]
    return [opening, *warnings, _scores(study), _coefficients(study), _shares(study)]


def _scores(study: Study) -> str:
    rows = [
        [
            s.Index,
            f"{s.r2:.4f} ({s.low:.4f}, {s.high:.4f})",
            "" if s.Index == "ROD" else f"{s.gap:+.4f} ({s.gap_low:+.4f}, {s.gap_high:+.4f})",
            _PAPER_SCORES[s.Index],
        ]
        for s in study.scores.itertuples()
    ]
    note = f"The 95% intervals come from {RESAMPLES:,} paired resamples of the test rows."
    header = ["Model", "R²", "ROD minus it", "Paper's R²"]
    return section("Weighted test R²", note, table(header, rows))


def _coefficients(study: Study) -> str:
    rows = [
        [
            c.Index,
            *(f"{c.schooling:.4f}", f"{c.experience:.4f}", f"{c.square:.5f}"),
            f"{c.peak:.2f}" if c.square < 0 else "none",
            _PAPER_COEFFICIENTS[c.Index],
        ]
        for c in study.coefficients.itertuples()
    ]
    note = "OLS is fitted directly. POLY and ROD are projected at the same simplex centroids."
    header = ["Model", "Schooling", "Experience", "Experience²", "Peak experience", "Paper's four"]
    return section("Coefficients on the Mincer basis", note, table(header, rows))


def _shares(study: Study) -> str:
    def span(low: float, high: float) -> str:
        return "" if math.isnan(low) else f"{100 * abs(low):.2f} to {100 * high:.2f}"

    rows = [
        [
            s.Index,
            *(f"{100 * s.share:.2f}", span(s.ols_min, s.ols_max), span(s.poly_min, s.poly_max)),
            *_PAPER_SHARES[s.Index],
        ]
        for s in study.shares.itertuples()
    ]
    note = "In percent, over all 6 orderings of OLS-Mincer and all 120 of POLY."
    header = ["Family", "ROD", "OLS", "POLY", "Paper's ROD", "Paper's OLS", "Paper's POLY"]
    return section("Shares and sequential ranges", note, table(header, rows))
