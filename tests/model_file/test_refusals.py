"""A cut, altered, foreign or newer file is refused with the reason."""

import contextlib
import copy
import pickle
import struct
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import retrodoe as rod
from retrodoe import limits
from retrodoe.api.model_file import container, schema
from retrodoe.formula import evaluate
from retrodoe.formula.expression import GROUPWISE, STATEFUL

KEPT = Path(__file__).with_name("version_1")
WHOLE = (KEPT / "adaptive.rod").read_bytes()
seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("model") / "m.rod"


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "empty"),
        (WHOLE[:5], "cut short"),
        (WHOLE[:100], "cut short"),
        (WHOLE[:-1], "cut short"),
        (WHOLE + b"\n", "altered"),
        (WHOLE.replace(b'"low"', b'"top"'), "altered"),
        (WHOLE.replace(b"\r\n", b"\n"), "not a retrodoe model"),
        (WHOLE[:8] + struct.pack("<I", 4) + WHOLE[12:], "format 4, which is newer.*Upgrade"),
        (WHOLE[:12] + struct.pack("<Q", 2**63) + WHOLE[20:], "cut short"),
        (pickle.dumps({"a": 1}), "not a retrodoe model"),
        (b"y,a\n1,2\n", "not a retrodoe model"),
    ],
    ids=range(11),
)
def test_reasons(path, content, reason):
    path.write_bytes(content)
    with pytest.raises(rod.RODError, match=reason):
        rod.load(path)


def test_what_is_no_file(tmp_path):
    for path, reason in [(tmp_path / "absent", "no file"), (tmp_path, "Cannot read"), (3, "name")]:
        with pytest.raises(rod.RODError, match=reason):
            rod.load(path)


def test_the_size_limit_holds_both_ways(path, monkeypatch):
    loaded = rod.load(KEPT / "adaptive.rod")
    monkeypatch.setattr(limits, "MODEL_FILE_BYTES", 1000)
    path.write_bytes(WHOLE)
    for attempt in (rod.load, loaded.save):
        with pytest.raises(rod.RODError, match="the limit is 1,000"):
            attempt(path)
    assert path.read_bytes() == WHOLE


def test_the_format_knows_every_operation_of_formulas():
    assert set(schema._ARITY) == {
        *evaluate._FUNCTIONS,
        *STATEFUL,
        "Surv",
        *GROUPWISE,
        "powers",
        "and",
        "or",
    }


@seeded
@given(st.integers(0, len(WHOLE) - 1) | st.integers(0, 40), st.integers(1, 255))
def test_any_changed_byte_is_noticed(path, at, bits):
    path.write_bytes(WHOLE[:at] + bytes([WHOLE[at] ^ bits]) + WHOLE[at + 1 :])
    with pytest.raises(rod.RODError):
        rod.load(path)


# The tests below write a correct checksum, so that only the validation stands in the way.


@pytest.mark.parametrize(
    ("route", "value", "reason"),
    [
        (("cells", "codes"), 200, "must lie on the lattice"),
        (("cells", "codes"), 0, "lists a cell twice"),
        (("cells", "means"), np.nan, "must be finite"),
        (("cells", "weights"), 0, "must be positive"),
        (("axes", 0, "cuts"), np.nan, "rising order"),
        (("axes", 2, "knots"), 3, "beyond its categories"),
        (("prior", 0, "variances"), -1, "must be positive"),
        (("estimate", "tables", 0, 1), np.inf, "must be finite"),
    ],
)
def test_arrays_are_validated(path, route, value, reason, monkeypatch):
    version, document, arrays = container.read(KEPT / "adaptive.rod")
    monkeypatch.setattr(container, "VERSION", version)
    place = document["outcome"]
    for step in route:
        place = place[step]
    arrays[place][...] = value
    container.write(path, document, arrays)
    with pytest.raises(rod.RODError, match=reason):
        rod.load(path)


def routes(value, route=()):
    yield route
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from routes(value[key], (*route, key))


ODD = [None, True, -1, 0, 1, 2, 255, 10**30, 0.5, "", "nan", "eval", "C", "poly", "category", "a"]
ODD += [[], {}, [0], [1, 0], ["column", "g"], ["exp", ["number", 1]]]


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("cells", [None, True, False], ids=["format 1", "cells", "default"])
@pytest.mark.parametrize("name", ["adaptive", "paper"])
def test_any_document_gives_a_fit_or_a_refusal(path, name, cells, monkeypatch):
    source = KEPT / f"{name}.rod"
    if cells:
        source = rod.load(source, data=KEPT / "data.csv").save(path, cells=True)
    elif cells is False:
        formula = rod.load(source).formula
        source = rod.fit(formula, KEPT / "data.csv", method=name, levels=2).save(path)
        assert rod.load(source).n
    version, document, arrays = container.read(source)
    monkeypatch.setattr(container, "VERSION", version)
    del document["arrays"]
    parts = ("rule",) if cells else ("rule", "cells", "digest", "overlap")
    added = {key: document.get(key) for key in ("inference", "withheld")}
    added["outcome"] = {key: document["outcome"].get(key) for key in parts}
    new = pd.read_csv(KEPT / "data.csv").iloc[:20]

    @settings(seeded, max_examples=100)
    @given(
        st.sampled_from(list(routes(document if version == 1 else added))[1:]),
        st.sampled_from(ODD) | st.integers(0, len(arrays)),
    )
    def check(route, value):
        changed = place = copy.deepcopy(document)
        for step in route[:-1]:
            place = place[step]
        place[route[-1]] = value
        container.write(path, changed, arrays)
        with warnings.catch_warnings(), contextlib.suppress(rod.RODError):
            warnings.simplefilter("ignore", rod.RODWarning)
            loaded = rod.load(path)
            assert len(loaded.predict(new)) == len(loaded.outside(new)) == len(new)
            assert len(loaded.anova())
            assert len(loaded.intervals()) == len(loaded.tests())
            assert len(loaded.slopes(level=0.9))

    check()
