"""Any text is a formula, a basis or a filter that works, or else an RODError."""

import contextlib
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs.common import fit, table

import retrodoe as rod

DATA = table(60).assign(
    day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.index % 7, unit="D"),
    gap=lambda d: d["w"].mask(d.index % 4 == 0),
)
LEAVES = ["a", "b", "g", "day", "gap", "`a`", "0", "2", "-1", "1e308", "1e999", "'low'", "TRUE"]
LEAVES += [".", "'2020-01-03'"]
SIGNS = ["+", "-", "*", "/", "^", ":", "==", "<", ">=", "&", "|", " and ", " in "]
CALLS = ["{}", "({})", "I({})", "C({})", "log({})", "exp({})", "scale({})", "center({})", "!{}"]
CALLS += ["poly({}, 2)", "poly({}, 3, raw=TRUE)", "pmax({}, 0)", "-{}", "[{}]"]

grammatical = st.recursive(
    st.sampled_from(LEAVES[:5]) | st.sampled_from(LEAVES),
    lambda inner: (
        st.builds(str.format, st.sampled_from(CALLS), inner)
        | st.tuples(inner, st.sampled_from(SIGNS), inner).map(" ".join)
    ),
    max_leaves=5,
)
jumbled = st.lists(st.sampled_from([*LEAVES, *SIGNS, *"()[],=~`' ", "log", "not "]), max_size=8)
texts = st.one_of(grammatical, grammatical, jumbled.map("".join), st.text(max_size=8))
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@contextlib.contextmanager
def result_or_refusal():
    with warnings.catch_warnings(), contextlib.suppress(rod.RODError):
        warnings.simplefilter("ignore", rod.RODWarning)
        yield


@seeded
@given(st.sampled_from(["y ~ {}", "y ~ w + {}", "y ~ w | {}", "{} ~ w"]), texts)
def test_formulas(frame, text):
    with result_or_refusal():
        found = fit(frame.format(text), DATA)
        assert np.isfinite(found.predict(DATA.iloc[found.rows().index])).all()


@seeded
@given(texts)
def test_filters(text):
    with result_or_refusal():
        found = fit("y ~ w", DATA, where=text)
        assert found.n + sum(found.dropped.values()) == len(DATA)


def test_bases():
    found = fit("y ~ a + b + g + day", DATA, order=1)

    @seeded
    @given(texts)
    def check(text):
        with result_or_refusal():
            assert np.isfinite(found.project(text).coef).all()

    check()
