"""Weights in every step."""

import numpy as np
import pytest
from core.literal import r_squared
from core.samples import close, correlated, extrapolates, fixed, lattice, shares

import retrodoe as rod


def weighted_and_repeated(method, levels, rule, frame):
    frame = frame.assign(w=np.ceil(frame.w))
    repeated = frame.loc[frame.index.repeat(frame.w.astype(int))]
    return fixed(frame, method, levels, rule, weights="w"), fixed(repeated, method, levels, rule)


@pytest.mark.parametrize("rule", ["main", "idw", "along:a"])
def test_integer_weights_are_repeated_rows(method, rule):
    frame = correlated(0)
    weighted, repeated = weighted_and_repeated(method, 5, rule, frame)
    close(shares(weighted), shares(repeated))
    close(weighted.anova()["ss"] / weighted.n, repeated.anova()["ss"] / repeated.n)
    close(weighted.predict(1.3 * frame), repeated.predict(1.3 * frame))
    close(weighted.slopes(), repeated.slopes())
    close(weighted.project("a + b + c").coef, repeated.project("a + b + c").coef)


def test_integer_weights_are_repeated_rows_where_pairwise_has_nothing_to_fill():
    """Elsewhere they differ by design: a repeated row is more precise than a heavy one."""
    frame = correlated(1, 400, rho=0)
    weighted, repeated = weighted_and_repeated("adaptive", 3, "pairwise", frame)
    assert weighted.cells()["observed"].all()
    close(shares(weighted), shares(repeated))
    close(weighted.predict(frame), repeated.predict(frame))


@pytest.mark.parametrize("scale", [1e-150, 7, 1e150])
def test_the_scale_of_the_weights_does_not_matter(method, scale):
    frame = correlated(2)
    first = fixed(frame, method, weights="w")
    second = fixed(frame, method, weights=scale * frame.w.to_numpy())
    close(second.anova()["ss"], first.anova()["ss"], 1e-7)
    close(lattice(second), lattice(first), 1e-7)


def test_equal_weights_are_no_weights(method):
    frame = correlated(3).assign(w=0.3)
    close(fixed(frame, method, weights="w").anova()["ss"], fixed(frame, method).anova()["ss"], 1e-7)


def test_weight_zero_is_absence(method):
    frame = correlated(4, k=2)
    frame.loc[::5, ["a", "y", "w"]] = [1e6, -1e6, 0]
    first, second = (
        rod.fit("y ~ a + b", rows, method=method, levels=[3, 6], weights="w")
        for rows in (frame, frame[frame.w > 0])
    )
    assert (first.n, sum(first.dropped.values())) == (120, 30)
    close(first.anova()[["df", "ss"]], second.anova()[["df", "ss"]])
    close(first.test_r2, second.test_r2)
    close(first.predict(frame[frame.w > 0]), second.predict(frame[frame.w > 0]))


@extrapolates
def test_score_is_weighted(method):
    fit, new = fixed(correlated(5), method, weights="w"), correlated(6)
    close(fit.score(new), r_squared(new.y, fit.predict(new), new.w))
    close(fit.score(new, weights=1 / new.w), r_squared(new.y, fit.predict(new), 1 / new.w))
