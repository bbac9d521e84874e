"""A table of counts against the same rows written out."""

import numpy as np
import pandas as pd
import pytest
from inputs.common import run_fit

import retrodoe as rod
from retrodoe.data.prepare import open_data, prepare
from retrodoe.data.request import Request
from retrodoe.fitting.procedure import split_of
from retrodoe.fitting.splits import select


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "a": random.normal(size=120),
            "b": random.choice(list("pqr"), 120),
            "z": random.normal(size=120),
            "w": random.uniform(0.5, 2, 120),
            "stratum": random.integers(3, size=120),
            "cluster": random.integers(12, size=120),
            "count": random.integers(0, 9, 120),
        }
    )
    frame["y"] = frame["a"] ** 2 + (frame["b"] == "q") + frame["z"] + random.normal(size=120)
    frame.loc[:4, "a"] = np.nan
    return frame


def written_out(table):
    return table.loc[table.index.repeat(table["count"])].reset_index(drop=True)


def prepared(data, formula="y ~ a + b", **options):
    request = Request(formula, **options)
    return prepare(request, open_data(request, data))


@pytest.mark.parametrize("test_size", [0, 0.2])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "paper"},
        {"method": "paper", "weights": "w", "where": "z > -1"},
        {"levels": 3, "completion": "main", "weights": "w"},
        {"levels": [2, 4], "completion": ["main", "idw"]},
        {"levels": 3, "completion": "idw", "design": rod.Survey(clusters="cluster")},
    ],
)
def test_the_tables_and_scores_are_those_of_the_rows_written_out(table, options, test_size):
    formula = "y ~ scale(a) + b | poly(z, 2)"
    short = rod.fit(formula, table, frequency="count", test_size=test_size, **options)
    long = rod.fit(formula, written_out(table), test_size=test_size, **options)
    assert (short.n, short.dropped, short.levels) == (long.n, long.dropped, long.levels)
    pd.testing.assert_frame_equal(short.cells(), long.cells())
    pd.testing.assert_frame_equal(short.anova(), long.anova())
    np.testing.assert_allclose(short.test_r2, long.test_r2)
    np.testing.assert_allclose(short.predict(table), long.predict(table))


def test_a_stream_is_dealt_as_the_same_table_in_memory(table):
    dask = pytest.importorskip("dask.dataframe")
    options = {"frequency": "count", "method": "paper"}
    held = rod.fit("y ~ a + b", table, **options)
    parted = rod.fit("y ~ a + b", dask.from_pandas(table, npartitions=4), **options)
    pd.testing.assert_frame_equal(parted.anova(), held.anova())
    assert parted.test_r2 == pytest.approx(held.test_r2)


def test_a_billion_rows_are_not_written_out(table):
    large = table.assign(count=table["count"] * 2_500_000)
    options = {"frequency": "count", "levels": 3, "completion": "main"}
    fit = rod.fit("y ~ a + b", large, **options)
    assert fit.n == large["count"][5:].sum() > 10**9
    small = rod.fit("y ~ a + b", table, **options)
    np.testing.assert_allclose(fit.predict(table), small.predict(table))


def test_the_parts_of_very_many_repeats_vary_as_random_ones_do(table):
    found = prepared(table.assign(count=10**7), frequency="count")
    split = split_of(found, 0.2, 4, None, seed=1)
    (sample,) = split.deal(found.rows, None).collect(lambda sample: sample)
    counts = np.array([select(sample, split.only(part)).frequencies for part in range(5)])
    assert (counts.sum(axis=0) == 10**7).all()
    scores = (counts - 2e6) / np.sqrt(10**7 * 0.2 * 0.8)
    assert np.abs(scores).max() < 5
    assert 0.8 < scores.std() < 1.2


def test_without_clusters_each_repeat_is_a_unit(table):
    design = rod.Survey(strata="stratum")
    short = prepared(table, frequency="count", design=design)
    long = prepared(written_out(table), design=design)
    assert short.units.sizes.tolist() == long.units.sizes.tolist()
    sample = short.rows.whole
    assert sample.unit.tolist() == long.rows.whole.unit[sample.first_repeat].tolist()


def test_thinning_takes_a_part_of_each_rows_repeats(table):
    whole = prepared(table.assign(count=table["count"] * 100), frequency="count").rows.whole
    some = whole.excerpt(0.1).thinned(0.5)
    np.testing.assert_allclose(some.frequencies, whole.frequencies / 20, atol=1)
    np.testing.assert_allclose(some.weights, some.frequencies)


@pytest.mark.parametrize("value", [-1, 2.5, np.inf, 1e13])
def test_a_frequency_is_a_count(table, value):
    counts = table["count"].astype(float).mask(table.index == 20, value)
    with pytest.raises(rod.RODError, match=r"frequency 'count' is .* in row 21, but must be"):
        rod.fit("y ~ a + b", table.assign(count=counts), frequency="count")


def test_frequencies_of_zero_or_given_twice_are_refused(table):
    with pytest.raises(rod.RODError, match="0 in every row"):
        rod.fit("y ~ a + b", table.assign(count=0), frequency="count")
    with pytest.raises(rod.RODError, match="count twice"):
        rod.fit("y ~ a + b", table, frequency="count", weights="count")


def test_the_dot_leaves_the_frequency_out(table):
    found = prepared(table[["y", "a", "b", "count"]], "y ~ .", frequency="count")
    assert found.schema.names == ["a", "b"]


@pytest.fixture(scope="module")
def people():
    random = np.random.default_rng(0)
    shape = {"y": 2, "a": 3, "b": 4, "c": 5}
    drawn = {name: random.binomial(size - 1, 0.3, 1500) for name, size in shape.items()}
    return pd.DataFrame(drawn).assign(w=random.integers(1, 500, 1500))


def counted(people, name="persons"):
    return people[["y", "a", "b", "c"]].value_counts().rename(name).reset_index()


def test_counts_as_weights_stop_the_fit_with_both_remedies(people, tmp_path):
    counted(people).to_csv(path := tmp_path / "table.csv", index=False)
    with pytest.raises(rod.RODError, match=r'frequency="persons".*frequency=False'):
        prepared(path, "y ~ a + b + c", weights="persons")
    as_weights = run_fit(path, "y ~ a + b + c", "--weights", "persons", "--no-frequency").json
    as_counts = run_fit(path, "y ~ a + b + c", "--frequency", "persons").json
    assert (as_weights["n"], as_weights["frequency"]) == (len(counted(people)), None)
    assert (as_counts["n"], as_counts["frequency"]) == (1500, "persons")


def test_a_table_is_known_though_the_formula_leaves_a_variable_out(people):
    with_zeros = counted(people).set_index(["y", "a", "b", "c"])
    with_zeros = with_zeros.reindex(
        pd.MultiIndex.from_product(with_zeros.index.levels), fill_value=0
    )
    for data, name in ((with_zeros.reset_index(), "persons"), (counted(people, "Freq"), "Freq")):
        with pytest.raises(rod.RODError, match="counts of a frequency table"):
            prepared(data, weights=name)


def test_whole_survey_weights_and_the_sizes_behind_means_pass(people):
    for rows in (40, 1500):
        assert prepared(people[:rows], "y ~ a + b + c", weights="w").n == rows
    means = people.groupby(["a", "b", "c"])["y"].agg(y="mean", n="size").reset_index()
    for data in (means, means.assign(y=means["y"].round())):
        assert prepared(data, "y ~ a + b + c", weights="n").n == len(means)
    assert prepared(means, weights="n").n == len(means)
