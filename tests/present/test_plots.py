from itertools import pairwise

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import retrodoe as rod
from retrodoe.present.naming import TIMES

# The data have an empty corner on purpose, so that filled cells are drawn and reported.
pytestmark = pytest.mark.filterwarnings("ignore:Much of the reference:retrodoe.RODWarning")


def words(texts):
    return [text.get_text() for text in texts]


def terms_on(ax):
    return [text.replace(TIMES, ":") for text in words(ax.get_yticklabels())]


def hatched(ax, x, y):
    """Whether each point of the grid lies in a hatched region."""
    points = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
    (patch,) = ax.patches
    return patch.get_path().contains_points(points).reshape(len(x), len(y))


def pair_table(fit, x, y, column):
    return fit.effect(x, y)[column].to_numpy().reshape(fit.levels[x], fit.levels[y])


def test_shares(fit, ax):
    assert fit.plot(level=0.9, ax=ax) is ax
    table = fit.intervals(0.9).sort_values("share", ascending=False)
    assert terms_on(ax) == list(table.index)
    assert_allclose([bar.get_width() for bar in ax.patches], table["share"])
    assert_allclose(ax.lines[0].get_xdata(), table["adjusted"])
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["low", "high"]])
    assert "90%" in words(ax.get_legend().get_texts())[1]


def test_many_long_names_stay_apart_and_add_up(wide, ax):
    wide.plot.shares(level=None, ax=ax).figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    assert len(set(words(labels))) == 16
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(1)
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels)
    )
    assert ax.get_position().width > 0.4


def test_effect_curve_and_band(fit, ax):
    table = fit.effect("b", level=0.95)
    fit.plot.effect("b", ax=ax)
    assert_allclose(ax.lines[0].get_xydata(), table.reset_index()[["b", "effect"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.unique(table[["low", "high"]]))


def test_effects_stand_largest_first_on_one_scale(known):
    axes = known.plot.effects(top=3, ax=Figure().subplots(2, 2))
    assert [ax.get_xlabel() for ax in axes] == ["down", "hill", "sex"]
    assert len({ax.get_ylim() for ax in axes}) == 1
    assert_allclose(axes[1].lines[0].get_ydata(), known.effect("hill")["effect"])


@pytest.mark.parametrize("count", [4, 9, 30])
def test_categories_are_sorted_by_effect_and_named_in_full(count):
    from matplotlib import pyplot

    rng = np.random.default_rng(count)
    names = np.array([f"Borough number {at} on the far side of the river" for at in range(count)])
    effects, codes, x = rng.permutation(count), np.arange(900) % count, rng.normal(size=900)
    frame = {"place": names[codes], "x": x, "y": effects[codes] + x * (codes == 1) + 0.01 * x**3}
    fit = rod.fit("y ~ place + x", frame, levels={"x": 6}, completion="main", test_size=0)
    ax, heat = fit.plot.effect("place", level=None), fit.plot.heatmap("x", "place")
    for labels in (ax.get_xticklabels(), heat.get_yticklabels()):
        labels[0].figure.draw_without_rendering()
        assert [" ".join(text.split()) for text in words(labels)] == list(names[effects.argsort()])
        pyplot.close(labels[0].figure)
    assert (np.diff(ax.lines[0].get_ydata()) > 0).all()
    assert (np.diff(heat.collections[0].get_array().mean(axis=1)) > 0).all()
    assert ax.bbox.height > 1.5 * ax.figure.dpi


@pytest.mark.parametrize("pair", [("down", "sex"), ("sex", "down")])
def test_a_pair_with_a_binary_predictor_is_drawn_as_lines(known, ax, pair):
    known.plot.interaction(*pair, ax=ax)
    assert words(ax.get_legend().get_texts()) == ["female", "male"]
    lines = [line for line in ax.lines if line.get_linewidth() > 1]
    for line, slope, shift in zip(lines, (-1, -3), (-0.6, 0.6), strict=True):
        x, y = line.get_xydata()[np.abs(line.get_xdata()) < 1.5].T
        assert_allclose(np.polyfit(x, y, 1), [slope, shift], atol=0.25)
    assert len(ax.collections) == 2  # their bands


def test_groups_are_not_shifted_along_a_number(frame):
    frame = frame.assign(dose=10 + 10 * (frame["down"] > 0))
    groups = rod.fit_by("y ~ dose", frame, by="sex", levels=2, completion="main")
    both = rod.fit("y ~ dose + sex", frame, levels=2, completion="main")
    first, second = Figure().subplots(2)
    for ax in (
        groups.plot.effect("dose", ax=first),
        both.plot.interaction("dose", "sex", ax=second),
    ):
        assert_allclose([line.get_xdata() for line in ax.lines[:2]], [[10, 20]] * 2)


def test_a_signed_map_is_white_at_zero(fit):
    first, second = Figure().subplots(2)
    fit.plot.heatmap("a", "b", interaction=True, ax=first)
    for ax in (first, fit.plot.interaction("a", "b", ax=second)):
        below, zero, above = ax.collections[0].to_rgba(np.array([-9, 0, 9]))[:, :3]
        assert zero.min() > 0.95
        assert below.argmax() == 2
        assert above.argmax() == 0


def test_categories_dates_and_codes_are_shown_as_people_know_them(data):
    frame = data.assign(
        day=pd.Timestamp("2010-01-01") + pd.to_timedelta((data["a"] * 900).round(), unit="D"),
        code=1 + (data["b"] > 0),
    )
    frame.attrs["value_labels"] = {"code": {1: "renter", 2: "owner"}}
    fit = rod.fit("y ~ kind + day + code", frame, levels=5, order=1)
    axes = Figure().subplots(3)
    for name, ax in zip(fit.levels, axes, strict=True):
        fit.plot.effect(name, level=None, ax=ax)
    assert words(axes[0].get_xticklabels()) == list(
        fit.effect("kind")["effect"].sort_values().index
    )
    assert all(2000 <= int(year) <= 2020 for year in words(axes[1].get_xticklabels()))
    assert_allclose(axes[1].lines[0].get_xdata(), mpl.dates.date2num(fit.effect("day").index))
    assert words(axes[2].get_xticklabels()) == ["renter", "owner"]


@pytest.mark.parametrize(
    ("skew", "scale"),
    [
        (lambda a: a, "x"),
        (lambda a: np.exp(2 * a), "x (log scale)"),
        (lambda a: np.maximum(np.exp(2 * a) - 1, 0), "x (tails compressed)"),
        (lambda a: 1e6 + a**5, "x (tails compressed)"),
    ],
)
def test_a_skewed_predictor_is_spread_out(data, ax, skew, scale):
    fit = rod.fit("y ~ x", data.assign(x=skew(data["a"])), levels=16)
    fit.plot.effect("x", level=None, ax=ax)
    assert ax.get_xlabel() == scale
    assert_allclose(ax.lines[0].get_xdata(), fit.effect("x").index)
    middle = [[value, 0] for value in skew(data["a"]).quantile([0.1, 0.9])]
    assert np.ptp((ax.transData - ax.transAxes).transform(middle)[:, 0]) > 0.2
    assert len(set(words(ax.get_xticklabels()))) == len(ax.get_xticks()) >= 3


@pytest.mark.parametrize(("x", "y"), [("a", "b"), ("b", "a")])
def test_heatmap_sums_the_terms_and_hatches_the_empty_cells(fit, ax, x, y):
    fit.plot.heatmap(x, y, ax=ax)
    first, second = fit.effect(x)["effect"], fit.effect(y)["effect"]
    mains = np.add.outer(first.to_numpy(), second.to_numpy())
    assert_allclose(ax.collections[0].get_array().T, mains + pair_table(fit, x, y, "effect"))
    assert (hatched(ax, first.index, second.index) == (pair_table(fit, x, y, "rows") == 0)).all()


def test_a_fine_lattice_hatches_only_the_real_gaps(data, ax):
    fit = rod.fit("y ~ a + b", data, levels=128, completion="main", test_size=0)
    fit.plot.heatmap("a", "b", interaction=True, ax=ax)
    assert_allclose(ax.collections[0].get_array().T, pair_table(fit, "a", "b", "effect"))
    assert (hatched(ax, [-1.5, 1.5], [-1.5, 1.5]) == [[False, True], [True, False]]).all()
    empty = (pair_table(fit, "a", "b", "rows") == 0).sum()
    assert f"{empty:,} of 16,384" in words(ax.get_legend().get_texts())[-1]


def test_the_method_can_be_pictured_on_a_fine_lattice(data):
    fit = rod.fit("y ~ a + b", data, levels=64, completion="main", test_size=0)
    completed = fit.plot.method(ax=Figure().subplots(4))[2]
    assert (
        completed.get_title("left")
        == f"(c) {len(fit.cells().query('~observed')):,} cells filled in; gaps hatched"
    )


def test_levels_that_ties_leave_empty_keep_their_width(data, ax):
    tied = data.assign(a=data["a"].clip(lower=0))
    fit = rod.fit("y ~ a + b", tied, method="paper", levels=6, completion="idw")
    empty = pair_table(fit, "a", "b", "rows") == 0
    assert empty.all(axis=1).any()
    fit.plot.heatmap("a", "b", ax=ax)
    assert (hatched(ax, range(6), range(6)) == empty).all()
    assert ax.get_xlabel() == "a (rank scale)"


def test_support(fit, ax):
    fit.plot.support("b", "a", ax=ax)
    assert_allclose(ax.collections[0].get_array().filled(0).T, pair_table(fit, "b", "a", "rows"))


def test_surface(fit):
    ax = Figure().add_subplot(projection="3d")
    assert fit.plot.surface("a", "b", interaction=True, ax=ax) is ax
    values, empty = pair_table(fit, "a", "b", "effect"), pair_table(fit, "a", "b", "rows") == 0
    assert_allclose(ax.zz_dataLim.intervalx, [values.min(), values.max()])
    faces = np.outer([1, 2, 2, 2, 2, 1], [1, 2, 2, 2, 1])  # a cell at the edge has fewer
    assert (ax.collections[0].get_facecolor() == 1).all(axis=1).sum() == faces[empty].sum()


def test_selection(fit, ax):
    table = fit.selection()
    line, _, chosen = fit.plot.selection(ax=ax).lines
    assert_allclose(line.get_xydata(), table[["levels", "score"]])
    assert_allclose(chosen.get_xydata(), table[table["selected"]][["levels", "score"]])


def test_compare(fit, ax):
    fit.plot.compare(ax=ax)
    table = fit.compare().ranges.loc[terms_on(ax)]
    assert_allclose(ax.lines[0].get_xdata(), table["share"])
    for name, bars in zip(("ols", "poly"), ax.containers, strict=True):
        ends = [bar.get_bbox().intervalx for bar in bars]
        assert_allclose(ends, table[[f"{name}_min", f"{name}_max"]].dropna())


def test_method(fit, data):
    rows, means, completed, surface = fit.plot.method(ax=Figure().subplots(2, 2))
    cells = fit.cells()
    assert_allclose(rows.collections[0].get_offsets(), data[["a", "b"]])
    assert_allclose(means.collections[0].get_array().T.compressed(), cells.query("observed").value)
    assert_allclose(completed.collections[0].get_array().T.ravel(), cells["value"])
    knots = fit.effect("a", "b").index.to_frame(index=False)
    assert_allclose(surface.collections[0].get_array(), fit.predict(knots))


def test_the_triangulated_surface_follows_a_log_scale(data):
    frame = data.assign(a=np.exp(2 * data["a"]))
    fit = rod.fit("y ~ a + b", frame, levels=40, completion="main", test_size=0)
    canvas = FigureCanvasAgg(Figure(dpi=150))
    ax = fit.plot.method(ax=canvas.figure.subplots(2, 2))[3]
    canvas.draw()
    assert ax.get_xscale() == "log"
    knot = fit.effect("a", "b").index[[40 + 1]]
    x, y = ax.transData.transform(knot[0]).astype(int)
    colour = ax.collections[0].to_rgba(fit.predict(knot.to_frame())[0], bytes=True)
    assert_allclose(np.asarray(canvas.buffer_rgba())[-1 - y, x].astype(int), colour, atol=20)


def test_a_level_of_one_row_is_marked(data, ax):
    frame = data.assign(x=np.where(data.index == 0, 9, data.index % 3))
    fit = rod.fit("y ~ x", frame, levels=4, test_size=0)
    fit.plot.effect("x", level=None, ax=ax)
    assert words(ax.get_legend().get_texts())[0] == "Few rows"
    assert list(ax.lines[1].get_xdata()) == [9]


def test_groups(groups):
    shares, curves = Figure().subplots(2)
    groups.plot(ax=shares)
    groups.plot.effect("a", ax=curves)
    terms = terms_on(shares)
    assert words(shares.get_legend().get_texts()) == list(groups)
    for at, (group, fit) in enumerate(groups.items()):
        assert_allclose(shares.lines[at].get_xdata(), groups.intervals().adjusted[group][terms])
        assert_allclose(curves.lines[at].get_ydata(), fit.effect("a")["effect"])
    assert len({line.get_marker() for line in curves.lines[:3]}) == 3


def test_dollars_and_underscores_are_drawn_as_typed(hostile, tmp_path):
    x, y = hostile.pooled.levels
    figure = Figure(figsize=(12, 8))
    axes = figure.subplots(1, 3)
    hostile.plot.effect(y, level=None, ax=axes[0])
    hostile.pooled.plot.heatmap(x, y, ax=axes[1])
    hostile.pooled.plot.shares(level=None, ax=axes[2])
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(tmp_path / "f.svg")
    drawn = (tmp_path / "f.svg").read_text()
    assert all(name in drawn for name in (">_$a$ [31m<", ">$_$<", "$y^$", r"$\frac{$"))


def test_without_axes_a_new_figure_is_made_and_a_refusal_makes_none(fit, data, ax):
    from matplotlib import pyplot

    fixed = rod.fit("y ~ a + kind", data, levels=3, order=1)
    refused = {
        "no predictor 'c'": lambda: fit.plot.effect("c"),
        "same predictor": lambda: fit.plot.heatmap("a", "a"),
        "top must be": lambda: fit.plot.shares(top=0),
        "level must": lambda: fit.plot.shares(level=95),
        "needs 3-D axes": lambda: fit.plot.surface("a", "b", ax=ax),
        "one Matplotlib Axes": lambda: fit.plot.shares(ax=ax.figure),
        "four panels": lambda: fit.plot.method(ax=ax),
        "No candidate was scored": fixed.plot.selection,
        "ordered categories": fixed.plot.method,
        "order=2": lambda: fixed.plot.heatmap("a", "kind", interaction=True),
    }
    for message, draw in refused.items():
        with pytest.raises(rod.RODError, match=message):
            draw()
    assert not pyplot.get_fignums()
    figure = fixed.plot.heatmap("a", "kind").figure
    assert pyplot.get_fignums() == [figure.number]
    pyplot.close(figure)


def test_a_loaded_fit_draws_what_needs_no_rows(fit, tmp_path, ax):
    loaded = rod.load(fit.save(tmp_path / "m.rod"))
    assert loaded.plot.shares(ax=ax).collections  # the intervals
    with pytest.raises(rod.RODError, match=r"rod\.load\(path, data="):
        loaded.plot.compare()
