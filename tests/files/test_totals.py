"""Rows that sum up other rows are left out, and real rows never are."""

import numpy as np
import pandas as pd
import pytest
from files.builders import delimited, people, rows_of, saved
from inputs.common import assert_same, fit, run

from retrodoe.files import delimited as text_files
from retrodoe.files import read, reading, scan, totals

CLEAN = people()
ROWS, NAMES = rows_of(CLEAN), list(CLEAN)
GROUPS = [group for _, group in CLEAN.groupby("region")]


def row(label, statistic="sum", of=CLEAN, digits=2):
    return [label, *of[NAMES[1:]].agg(statistic).round(digits)]


def grouped(label, *statistics, above=False):
    rows = []
    for group in GROUPS:
        name = label and label.format(group["region"].iloc[0])
        added = [row(name or None, s, group) for s in statistics or ["sum"]]
        rows += added + rows_of(group) if above else rows_of(group) + added
    return rows


STATISTICS = {"N": "count", "Min": "min", "Max": "max", "Mean": "mean", "Median": "median"}
LAYOUTS = {
    "last": [*ROWS, row("Total (n=60)")],
    "first": [row("United Kingdom"), *ROWS],
    "sorted in": [*ROWS[:30], row("state"), *ROWS[30:]],
    "no label": [*ROWS, row(None)],
    "an ordinary label": [*ROWS, row("west")],
    "rounded to whole numbers": [*ROWS, row("Yhteensä", digits=0)],
    "a mean in another language": [*ROWS, row("Keskiarvo", "mean")],
    "a sum with a mean in it": [*ROWS, ["All", row("", "mean")[1], *row("")[2:]]],
    "one column only": [*ROWS, [None, None, None, row("")[3]]],
    "the largest alone": [*ROWS, row("Max", "max")],
    "statistics": [*ROWS, [None] * 4, *(row(*item) for item in STATISTICS.items())],
    "statistics under a heading": [*ROWS, ["Summary", None, None, None], row("M", "mean")],
    "statistics without words": [*ROWS, row("a", "mean"), row("b", "std"), row("c", "max")],
    "statistics first": [row("Mean", "mean"), row("SD", "std"), *ROWS],
    "one that is not worked out": [*ROWS, row("Mean", "mean"), row("Skewness", "skew")],
    "out of date": [*ROWS, row("Total", of=CLEAN[:50])],
    "subtotals": [*grouped("{} Total"), row("Grand Total")],
    "subtotals under the group's name": grouped("{}"),
    "subtotals without labels": grouped(""),
    "a pivot table": [*grouped("{}", above=True), row("Grand Total")],
    "a total above subtotals": [row("Country"), *grouped("Σ")],
    "statistics of each group": grouped("{} statistics", "mean", "std"),
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_totals_are_left_out(tmp_path, name, suffix):
    path = saved(tmp_path, suffix, [NAMES, *LAYOUTS[name]])
    frame = read(path)
    pd.testing.assert_frame_equal(frame, CLEAN)
    assert "of totals or statistics" in frame.attrs["notes"][-1]
    assert len(read(path, columns=["region"])) == len(read(path, as_text=True)) == len(CLEAN)


def test_decimal_commas_a_rate_and_a_label_among_numbers(tmp_path):
    table = CLEAN.drop(columns="region").assign(rate=(CLEAN.pay / CLEAN.hours).round(2))
    table.insert(0, "id", range(101, 161))
    total = ["Zusammen", *row("")[1:], round(CLEAN.pay.sum() / CLEAN.hours.sum(), 2)]
    rows = [[str(cell).replace(".", ",") for cell in cells] for cells in [*rows_of(table), total]]
    found = read(delimited(tmp_path / "t.csv", [list(table), *rows], delimiter=";"))
    pd.testing.assert_frame_equal(found, table)


def test_subtotals_within_subtotals_and_a_group_of_one(tmp_path):
    rows = [["east", "a", 40, 2.5, 11.25], ["east", "a total", 40, 2.5, 11.25]]
    for group in GROUPS:
        region = group["region"].iloc[0]
        for town, part in (("a", group[:8]), ("b", group[8:])):
            rows += [[region, town, *cells[1:]] for cells in rows_of(part)]
            rows.append([region, *row(f"{town} total", of=part)])
        rows.append([region, *row(None, of=group)])
    found = read(delimited(tmp_path / "t.csv", [["region", "town", *NAMES[1:]], *rows]))
    assert found["pay"].tolist() == [11.25, *CLEAN["pay"]]


def test_a_mean_among_numbers_alone(tmp_path):
    rows = [cells[1:] for cells in [NAMES, *ROWS, row("", "mean")]]
    pd.testing.assert_frame_equal(read(saved(tmp_path, "csv", rows)), CLEAN[NAMES[1:]])


def test_small_counts_prove_each_other(tmp_path):
    counts = np.random.default_rng(0).integers(1, 30, (8, 5, 2))
    rows = [cells for group in counts for cells in [*group, group.sum(axis=0)]]
    found = read(delimited(tmp_path / "t.csv", [["a", "b"], *rows]))
    assert found.to_numpy().tolist() == counts.reshape(-1, 2).tolist()


@pytest.mark.parametrize("label", ["Total", "Mean", "Max", "SD", None])
@pytest.mark.parametrize("places", [[0], [30], [59], [3, 20, 41, 59]])
def test_a_label_alone_drops_nothing(tmp_path, label, places):
    table = CLEAN.copy()
    table.loc[places, "region"] = label
    frame = read(saved(tmp_path, "csv", [NAMES, *rows_of(table.fillna(""))]))
    pd.testing.assert_frame_equal(frame, table)
    said = label in ("Total", "Mean") and places in ([0], [59])
    assert [note[:10] for note in frame.attrs["notes"]] == ["Kept 1 row"] * said


def test_real_rows_that_are_average(tmp_path):
    imputed = [NAMES, *ROWS, row("south", "mean", digits=9)]
    corners = [[t, p, c] for t in (150, 200) for p in (0.2, 0.3) for c in (11, 37)]
    design = [["t", "p", "c"], *corners, [175, 0.25, 24]]
    doubling = [["dose", "cells"], *([2**k, 3 * 2**k] for k in (0, *range(9)))]
    for rows in (imputed, design):
        assert len(read(saved(tmp_path, "csv", rows))) == len(rows) - 1
    assert len(read(saved(tmp_path, "csv", doubling))) == 10


@pytest.mark.parametrize("seed", range(12))
def test_chance_drops_nothing(tmp_path, seed):
    """Correlated small counts, in short groups, are where sums come about by themselves."""
    random = np.random.default_rng(seed)
    level = random.lognormal(seed % 3, 1, (150, 1))
    table = pd.DataFrame(random.poisson(level, (150, 1 + seed))).add_prefix("n")
    table["town"] = np.repeat(random.choice(["Total", "Ely", "Rye", "All"], 50), 3)
    table.to_csv(tmp_path / "t.csv", index=False)
    assert len(read(tmp_path / "t.csv")) == 150


@pytest.mark.parametrize("most", [10**6, 1000])
def test_a_long_file_whole_and_streamed(tmp_path, monkeypatch, most):
    monkeypatch.setattr(totals, "_SMALL", 100)
    monkeypatch.setattr(totals, "_MOST", most)
    monkeypatch.setattr(text_files, "SCAN_BYTES", 30_000)
    monkeypatch.setattr(reading, "BATCH_ROWS", 1_000)
    table = people(9_000)
    rows = rows_of(table)
    for label, group in table.groupby("region") if most > 1000 else ():
        rows.insert(rows.index(rows_of(group)[-1], group.index[-1]) + 1, row(label, of=group))
    path = saved(tmp_path, "csv", [NAMES, *rows, row("Total", of=table)])
    parts = list(scan(path)())
    assert len(parts) > 1
    for found in (read(path), pd.concat(parts, ignore_index=True)):
        pd.testing.assert_frame_equal(found, table)


def test_the_fit_and_the_commands_agree(tmp_path):
    path = saved(tmp_path, "csv", [NAMES, *LAYOUTS["subtotals"]])
    found = fit("pay ~ age + hours", path)
    assert_same(found, fit("pay ~ age + hours", CLEAN))
    assert "Left out 4 rows" in found.notes[0]
    found.save(tmp_path / "model")
    assert run("predict", tmp_path / "model", path).table["region"].tolist() == list(CLEAN.region)
    assert run("columns", path, "--json").json["rows"] == len(CLEAN)


def test_a_filter_can_ask_for_the_totals(tmp_path):
    rows = [["year", "sex", "people", "pay"]]
    for year, pair in enumerate(np.random.default_rng(0).integers(1000, 9000, (30, 2, 2)), 1990):
        rows += [[year, "F", *pair[0]], [year, "M", *pair[1]], [year, "Total", *pair.sum(axis=0)]]
    path = saved(tmp_path, "csv", rows)
    filters = [None, "sex == 'Total'", "sex != 'F'", "sex != 'Total'"]
    assert [fit("pay ~ people", path, where=where).n for where in filters] == [60, 30, 30, 60]
