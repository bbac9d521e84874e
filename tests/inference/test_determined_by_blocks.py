"""Terms that the blocks determine, under the default model."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import retrodoe as rod


def noisy(frame, mean="a"):
    x, noise = np.random.default_rng(1).normal(size=(2, len(frame)))
    return frame.assign(x=x, y=frame.eval(mean) + noise)


@pytest.mark.parametrize("people", [22, 190, 380])
def test_an_unbalanced_crossover_has_no_test_of_what_its_subjects_determine(people):
    """Only rounding is left of the interaction, whether or not they are absorbed."""
    frame = pd.DataFrame(product(range(people), range(2)), columns=["person", "period"])
    frame = noisy(frame.assign(a=(frame.period + (frame.person > 0.55 * people)) % 2))
    fit = rod.fit("y ~ a + period | C(person)", frame)
    with pytest.warns(rod.RODWarning, match="no test for 'a:period'"):
        tests = fit.tests()
    theirs = smf.ols("y ~ a + period + C(person)", frame).fit().tvalues["a"]
    assert tests.loc["a", "statistic"] ** 0.5 == pytest.approx(theirs, rel=0.1)
    assert np.isnan(tests.loc["a:period", "p"])


@pytest.mark.parametrize("people", [12, 100])
@pytest.mark.parametrize(
    "terms", ["age + year | C(person)", "age + x | C(person) + C(year)", "age + year + x | born"]
)
def test_age_period_and_cohort_are_refused_together(terms, people):
    frame = pd.DataFrame(product(range(people), range(3)), columns=["person", "year"])
    frame = noisy(frame.eval("born = -(20 + person * 7 % 31)").eval("age = year - born"), "age")
    with pytest.raises(rod.RODError, match=r"told apart from .*; leave one of them out"):
        rod.fit(f"y ~ {terms}", frame)
