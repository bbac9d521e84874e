"""Values planted in single rows must not be found in the bytes of what is passed on."""

import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from inputs.common import run

import retrodoe as rod
from retrodoe.api.model_file import container

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")

N, OUTLIER = 600, 487.3219
RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame({name: RANDOM.normal(size=N) for name in "abz"}).assign(
    g=RANDOM.choice(["u", "v", "w"], N),
    y=lambda d: d["a"] + d["a"] * d["b"] + RANDOM.normal(size=N),
    count=lambda d: RANDOM.poisson(np.exp(d["a"] / 2)),
    time=RANDOM.uniform(1, 2, N),
    name=[f"Planted-{chr(97 + at // 2 % 26)}{at // 2}" for at in range(N)],
    number=lambda d: 7_310_000.0 + d.index // 2 * 17,
    pv1=lambda d: d["y"] + d["z"] / 3,
    pv2=lambda d: d["y"] - d["z"] / 3,
)


def content(path):
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def occurs(value, found):
    if isinstance(value, str):
        return value.encode() in found
    return struct.pack("<d", value) in found or f"{value:.7g}".encode() in found


def tracks(path, values):
    """Whether some column of a stored array follows the rows' values, at any origin and scale."""
    arrays = (array for array in container.read(path)[2] if array.size)
    by_row = [side for a in arrays for side in (a, a.T) if 0.9 * N < len(side) <= N]
    columns = [side.reshape(len(side), -1)[:20, :8].T for side in by_row]
    with np.errstate(all="ignore"):
        return any(abs(np.corrcoef(one, values[:20])[0, 1]) > 0.95 for c in columns for one in c)


@pytest.mark.parametrize(
    ("formula", "options", "column"),
    [
        ("y ~ a + b", {}, ROWS["y"]),
        ("y ~ a + b | z", {"weights": "time"}, ROWS["z"]),
        ("pv ~ a + b", {"plausible": {"pv": "pv*"}}, ROWS["pv2"]),
        ("count ~ a + b", {"family": "poisson", "exposure": "time"}, ROWS["time"]),
    ],
)
def test_no_array_follows_the_rows(formula, options, column, tmp_path):
    fit = rod.fit(formula, ROWS, **options)
    assert tracks(fit.save(tmp_path / "whole.rod", cells=True), column)
    path = fit.save(tmp_path / "m.rod")
    assert not any(tracks(path, ROWS[name]) for name in ROWS.select_dtypes("number"))
    assert rod.load(path).effect("a", "b")["rows"].isna().all()
    assert "(adaptive)" in repr(rod.load(path))


@pytest.mark.parametrize(
    ("formula", "planted"),
    [
        ("y ~ a + b | name", "Planted"),
        ("y ~ a + b | C(name)", "Planted"),
        ("y ~ a + b | z + C(number)", ROWS["number"][14]),
        ("y ~ a + b | (name == 'Planted-a0')", "Planted-b"),
    ],
)
def test_no_identifier(formula, planted, tmp_path):
    rows = ROWS.replace({"name": {"Planted-c2": "planted-b1"}})  # a note quotes such twins
    fit = rod.fit(formula, rows, levels=2, completion="main")
    assert occurs(planted, content(fit.save(tmp_path / "whole.rod", cells=True)))
    path = fit.save(tmp_path / "m.rod")
    assert not occurs(planted, content(path))
    with pytest.raises(rod.RODError, match=r"data=|withheld"):
        rod.load(path).predict(rows)
    np.testing.assert_allclose(rod.load(path, data=rows).predict(rows), fit.predict(rows))


def test_no_label_of_a_row_that_was_left_out(tmp_path):
    rows = ROWS.assign(g=ROWS["g"].where(ROWS.index > 5, ROWS["name"]), y=ROWS["y"][6:])
    for formula in ("y ~ a + g", "y ~ a | C(g)"):
        fit = rod.fit(formula, rows, levels=3, completion="main")
        path = fit.save(tmp_path / "m.rod")
        assert not occurs("Planted", content(path))
        assert np.array_equal(rod.load(path).predict(rows[6:]), fit.predict(rows[6:]))


def test_no_value_that_a_note_or_a_warning_quotes(tmp_path):
    rows = ROWS[["g", "y"]].assign(a=ROWS["a"].round(), pay=(3e4 + 5e3 * ROWS["z"]).round())
    rows.loc[0, ["y", "a", "pay"]] = OUTLIER, 0, 31_415
    text = rows.assign(pay=rows["pay"].map("{:,.0f}".format).str.replace(",", " "))
    source = tmp_path / "rows.csv"
    source.write_text(text.to_csv(index=False) + "\nNote: ask Planted about this\n")
    fit, planted = rod.fit("y ~ a + g | pay", source), (OUTLIER, "31 415", "Planted")
    said = " ".join([*fit.notes, *fit.warnings]).encode()
    assert all(occurs(value, said) for value in planted)
    paths = [
        fit.save(tmp_path / "m.rod"),
        *(fit.report(tmp_path / n) for n in ("r.html", "r.docx")),
    ]
    for path in paths:
        assert [value for value in planted if occurs(value, content(path))] == []
        assert b"One row holds over a third" in content(path)
    assert len(rod.load(paths[0]).notes) == len(fit.notes)


def test_a_report_from_a_panel_s_file(tmp_path):
    fit = rod.fit("y ~ a + b + g | name", ROWS.assign(y=ROWS["y"] + ROWS["a"] * (ROWS["g"] == "u")))
    page = content(rod.load(fit.save(tmp_path / "m.rod")).report(tmp_path / "r.html"))
    assert b"The interaction a" in page
    assert not occurs("could not be computed", page)
    assert not occurs("Planted", page)


def test_the_command_predicts_a_panel_with_its_data(tmp_path):
    source, model = tmp_path / "rows.csv", tmp_path / "m.rod"
    ROWS.to_csv(source, index=False)
    fit = rod.fit("y ~ a | name", source, levels=3, completion="main")
    fit.save(model)
    refused = run("predict", model, source)
    assert (refused.status, "--data" in refused.err) == (2, True)
    predicted = run("predict", model, source, "--data", source).table["prediction"].astype(float)
    np.testing.assert_allclose(predicted, fit.predict(source))


def test_a_linear_fit_s_errors_are_stored_as_their_covariance_alone(tmp_path):
    fit = rod.fit("y ~ a + g", ROWS[:100], levels=3, completion="main", order=1)
    stored = rod.load(fit.save(tmp_path / "m.rod"))._model.inference
    errors = np.vstack(list(stored.main_errors.surface.tables.values()))
    assert errors[:, 0].any()
    assert not np.triu(errors, 1).any()
    assert not np.triu(
        np.vstack([stored.squares.from_noise, stored.squares.from_marginals]), 1
    ).any()


def test_a_table_of_counts_is_saved_and_listed(tmp_path):
    table = ROWS.assign(a=ROWS["a"] > 0).groupby(["a", "g", "count"]).size().reset_index(name="n")
    options = {"frequency": "n", "method": "paper", "levels": 2, "missing": {"count": []}}
    fit = rod.fit("count ~ a + g", table, **options)
    loaded = rod.load(fit.save(tmp_path / "m.rod"), data=table)
    assert (loaded.n, loaded._model.request) == (N, fit._model.request)
    rows = loaded.rows()
    assert rows["weight"].sum() == pytest.approx(loaded.cells()["rows"].sum())
    assert set(rows["part"][table["n"] > 30]) == {"several"}
    assert "several" not in set(rows["part"][table["n"] == 1])


def test_no_identifier_in_a_combination(tmp_path):
    rows = pd.concat([ROWS, ROWS.assign(a=ROWS["z"], y=ROWS["pv1"])]).assign(
        wave=lambda d: d.index % 2
    )
    fit = rod.fit("y ~ a | name^wave", rows, levels=2, completion="main")
    assert occurs("Planted", content(fit.save(tmp_path / "whole.rod", cells=True)))
    path = fit.save(tmp_path / "m.rod")
    assert not occurs("Planted", content(path))
    np.testing.assert_allclose(rod.load(path, data=rows).predict(rows), fit.predict(rows))
