"""A result cannot be changed, through its attributes, its tables or the data it came from."""

import numpy as np
import pandas as pd
import pytest
from core.samples import close, correlated, fixed

TABLES = ["anova", "importance", "contrasts", "orthogonality", "slopes", "axes", "cells", "rows"]


@pytest.mark.parametrize("name", ["n", "levels", "test_r2", "anova", "novel"])
def test_attributes_cannot_be_set(name):
    fit = fixed(correlated(0), "paper")
    for result in (fit, fit.project("a")):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(result, name, 1)


def test_what_is_handed_out_is_a_copy(method):
    frame = correlated(1)
    fit = fixed(frame, method)
    projection, predicted = fit.project("a + b"), fit.predict(frame).copy()
    readers = [getattr(fit, name) for name in TABLES]
    readers += [lambda: fit.effect("a"), lambda: fit.effect("a", "b"), lambda: projection.coef]
    for read in readers:
        table, before = read(), read().copy()
        table.iloc[:] = table.iloc[::-1].copy().set_axis(table.index)
        assert read().equals(before)
    fit.levels["a"] = fit.dropped["invented"] = 99
    fit.predict(frame)[:] = 0
    assert (fit.levels["a"], fit.dropped) == (4, {})
    close(fit.predict(frame), predicted, 0)


@pytest.mark.parametrize(
    "container", [dict, lambda columns: pd.DataFrame(columns, copy=False)], ids=["dict", "frame"]
)
def test_later_edits_of_the_data_do_not_reach_the_fit(method, container):
    frame = correlated(2)
    columns = {name: np.array(column) for name, column in frame.items()}
    fit = fixed(container(columns), method, weights=columns["w"])
    pd.testing.assert_frame_equal(pd.DataFrame(columns), frame)
    before = fit.project("a + b").coef
    for column in columns.values():
        column[:] = column[::-1] ** 2
    close(fit.project("a + b").coef, before)


def test_predictions_are_aligned_with_the_rows(method):
    frame = correlated(3)
    fit = fixed(frame, method)
    expected = fit.predict(frame)
    new = frame.iloc[[9, 2, 2, 5]][["c", "b", "a"]].assign(
        b=[frame.b[9], np.nan, frame.b[2], frame.b[5]]
    )
    np.testing.assert_allclose(fit.predict(new), [expected[9], np.nan, expected[2], expected[5]])
    assert fit.predict(frame[:0]).shape == (0,)
