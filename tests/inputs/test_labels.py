"""Value labels: codes for arithmetic, labels for display."""

import numpy as np
import pyreadstat
import pytest
from inputs.common import assert_same, fit

import retrodoe as rod

CODES = {"low": 1, "mid": 2, "high": 3}
LABELS = {code: label for label, code in CODES.items()}


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path, data):
    def write(labels=LABELS, codes=CODES, **others):
        path = tmp_path / f"labelled.{request.param}"
        writer = getattr(pyreadstat, f"write_{request.param}")
        coded = data.assign(g=data["g"].map(codes))
        writer(coded, str(path), variable_value_labels={"g": labels, **others})
        return path

    return write


def test_a_label_at_the_top_code_leaves_a_number(labelled, data, method):
    found = fit("y ~ a + b", labelled(b={12: "12 or more"}), method=method)
    assert_same(found, fit("y ~ a + b", data, method=method))
    assert not found.notes


def test_a_factor_shows_labels_and_takes_codes_or_labels(labelled, data, method):
    found = fit("y ~ a + C(g)", labelled(), method=method)
    assert_same(found, fit("y ~ a + g", data, method=method))
    assert list(found.effect("g").index) == list(CODES)
    np.testing.assert_array_equal(found.predict(labelled()), found.predict(data))


def test_labelled_codes_used_as_numbers_are_noted(labelled):
    assert "write C(g)" in fit("y ~ a | g", labelled()).notes[0]


@pytest.mark.parametrize("order", [["high", "low", "mid"], [3, 1, 2], ["3", "low", "2"]])
def test_an_order_by_labels_or_codes(labelled, data, order):
    found = fit("y ~ g", labelled(), categories={"g": order})
    clean = fit("y ~ g", data, categories={"g": ["high", "low", "mid"]})
    assert found.effect("g")["effect"].equals(clean.effect("g")["effect"])


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 3]], ids=["labels", "codes"])
def test_labels_that_are_other_numbers(labelled, data, order):
    found = fit("y ~ g", labelled({1: "0", 2: "1", 3: "2"}), categories={"g": order})
    clean = fit("y ~ g", data, categories={"g": list(CODES)})
    assert list(found.effect("g").index) == ["0", "1", "2"]
    np.testing.assert_array_equal(found.effect("g")["effect"], clean.effect("g")["effect"])


@pytest.mark.parametrize(
    "options", [{"where": "g != 'mid'"}, {"where": "g != 2"}, {"missing": {"g": "mid"}}]
)
def test_filters_and_missing_codes_take_labels(labelled, data, options):
    assert_same(fit("y ~ a + g", labelled(), **options), fit("y ~ a + g", data[data["g"] != "mid"]))


def test_one_label_on_two_codes(labelled):
    path = labelled({1: "other", 2: "other", 3: "high"})
    assert list(fit("y ~ C(g)", path).effect("g").index) == ["other (1)", "other (2)", "high (3)"]
    with pytest.raises(rod.RODError, match="'other' labels the codes '1', '2'"):
        fit("y ~ a", path, where="g == 'other'")


def test_groups_are_named_by_their_labels(labelled, data):
    groups = rod.fit_by("y ~ a", labelled(), by="g", where="g >= 2", levels=3, test_size=0)
    assert {name: found.n for name, found in groups.items()} == {
        name: (data["g"] == name).sum() for name in ("mid", "high")
    }


def test_new_data_with_other_codes_are_refused(labelled):
    found = fit("y ~ a + C(g)", labelled())
    recoded = labelled({3: "low", 2: "mid", 1: "high"}, {"low": 3, "mid": 2, "high": 1})
    with pytest.raises(rod.RODError, match="but it was"):
        found.predict(recoded)
