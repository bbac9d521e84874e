"""The checking of sets=."""

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod
from retrodoe.analysis.sets import players_of
from retrodoe.data.prepare import open_data, prepare
from retrodoe.data.request import Request


@pytest.fixture(scope="module")
def schema():
    values = np.random.default_rng(0).uniform(1, 2, (30, 6))
    request = Request("y ~ a + log(b) + c + d | z")
    return prepare(request, open_data(request, pd.DataFrame(values, columns=[*"yabcdz"]))).schema


@pytest.mark.parametrize(
    ("sets", "players"),
    [
        (None, [("a", (0,)), ("log(b)", (1,)), ("c", (2,)), ("d", (3,))]),
        ({"s": ["d", "b"]}, [("a", (0,)), ("s", (1, 3)), ("c", (2,))]),
        ({"s": "d", "c": ("c", "A", "a")}, [("c", (0, 2)), ("log(b)", (1,)), ("s", (3,))]),
    ],
)
def test_a_set_stands_where_its_earliest_member_would(schema, sets, players):
    assert list(players_of(sets, schema).items()) == players


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (["a", "c"], "takes a dict"),
        ({"s": ["a", "e"]}, "In the set 's': There is no predictor 'e'"),
        ({"s": ["a", "z"]}, "'z', which is a block"),
        ({"s": ["a", "b"], "t": ["log(b)"]}, r"'log\(b\)' is in two sets, 's' and 't'"),
        ({"s": []}, "'s' is empty"),
        ({"d": ["a", "c"]}, "name of a predictor outside it"),
        ({1: ["a"]}, "name must be text"),
    ],
)
def test_a_faulty_set_is_refused(schema, sets, message):
    with pytest.raises(rod.RODError, match=message):
        players_of(sets, schema)
