"""A file as people keep it gives the clean file's result, in the library and in both commands."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from inputs.common import assert_same, fit, run, run_fit, table

import retrodoe as rod

FORMULA = "y ~ a + b | g"
DATA = table(90).assign(b=lambda d: d["b"] * 500.0, g=lambda d: d["g"].replace({"low": "Sév"}))
DATA.loc[10:15, "a"] = np.nan


def text(**options):
    return DATA.to_csv(index=False, **options)


def raw(content):
    return lambda path: path.write_bytes(content.encode() if isinstance(content, str) else content)


def workbook(engine):
    def write(path):
        with path.open("wb") as sink, pd.ExcelWriter(sink, engine=engine) as book:
            pd.DataFrame({"key": ["y"], "meaning": ["pay"]}).to_excel(book, sheet_name="Key")
            DATA.to_excel(book, sheet_name="Data", index=False, startrow=2)

    return write


def spss(path):
    pyreadstat.write_sav(DATA.fillna(-9), str(path), missing_ranges={"a": [-9]})


def stata(path):
    coded = DATA.astype({"a": object}).fillna("a")
    pyreadstat.write_dta(coded, str(path), missing_user_values={"a": ["a"]})


def parquet_folder(path):
    path.mkdir()
    for at, part in enumerate((DATA[:40], DATA[40:])):
        part.to_parquet(path / f"part-{at}.parquet")


GAPS = ["NA", "N/A", "#N/A", ".", "NULL", ""]
FILES = {
    "mark.csv": raw(text().encode("utf-8-sig")),
    "utf16.tsv": raw(text(sep="\t", lineterminator="\r\n").encode("utf-16")),
    "european.csv": raw(text(sep=";", decimal=",").encode("cp1252")),
    "declared.csv": raw("sep=|\r" + text(sep="|", lineterminator="\r")),
    "thousands.csv": raw(DATA.assign(b=DATA["b"].map("{:,.0f}".format)).to_csv(index=False)),
    "packed.csv.gz": raw(gzip.compress(text().encode())),
    "titled.csv": raw("Pay survey\n\n" + text().replace("\n", "\n\n", 3) + "\nSource: made up\n"),
    "spaced.csv": raw(DATA.rename(columns=str.upper).to_csv(index=False).replace(",", " , ")),
    "gaps.csv": raw(
        DATA.assign(a=DATA["a"].astype(object).fillna(pd.Series(GAPS, range(10, 16)))).to_csv()
    ),
    "repeated.csv": raw(pd.concat([DATA, DATA["w"]], axis=1).to_csv(index=False)),
    "données [1] (copy).csv": raw(text()),
    "book.xlsx": workbook("xlsxwriter"),
    "book.ods": workbook("odf"),
    "survey.sav": spss,
    "survey.dta": stata,
    "survey.xpt": lambda path: pyreadstat.write_xport(DATA, str(path)),
    "table.parquet": DATA.to_parquet,
    "folder": parquet_folder,
    "table.feather": DATA.to_feather,
}


@pytest.mark.parametrize("name", FILES)
def test_the_clean_result(name, tmp_path):
    path, model = tmp_path / name, tmp_path / "m.rod"
    FILES[name](path)
    assert_same(fit(FORMULA, path, method="paper"), fit(FORMULA, DATA, method="paper"))
    clean = fit(FORMULA, DATA)
    printed = run_fit(path, FORMULA, "--save", model).json
    assert list(printed["dropped"].values()) == [6]
    np.testing.assert_allclose([row["ss"] for row in printed["anova"]], clean.anova()["ss"])
    predictions = pd.to_numeric(run("predict", model, path).table["prediction"])
    np.testing.assert_allclose(predictions, clean.predict(DATA))


def test_standard_input(tmp_path):
    content, model = gzip.compress(text(sep=";", decimal=",").encode()), tmp_path / "m.rod"
    printed = run_fit("-", FORMULA, "--save", model, stdin=content).json
    assert any("decimal comma" in note for note in printed["notes"])
    predictions = pd.to_numeric(run("predict", model, "-", stdin=content).table["prediction"])
    np.testing.assert_allclose(predictions, fit(FORMULA, DATA).predict(DATA))


def test_a_late_fraction(tmp_path):
    data = table(10_001).astype({"b": object})
    data.loc[10_000, "b"] = 1.5
    data.to_csv(tmp_path / "late.csv", index=False)
    assert_same(fit("y ~ b", tmp_path / "late.csv", levels=20), fit("y ~ b", data, levels=20))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('y,a\n1,"1,234"\n2,"2,345"\n', "--thousands ,"),
        ("y,a,a\n1,2,3\n4,5,6\n", "'a' matches 2 columns"),
        ("y,a\n1,2\n3,4,5\n6,7\n8,9\n", "ine 3"),
        ("y,a\n1,2\n3,varies\n6,7\n8,9\n", "'varies'"),
        ("", "is empty"),
    ],
)
def test_a_refusal_is_the_same_everywhere(tmp_path, content, message):
    path, model = tmp_path / "bad.csv", fit("y ~ a", DATA).save(tmp_path / "m.rod")
    path.write_text(content)
    with pytest.raises(rod.RODError, match=message):
        fit("y ~ a", path)
    for ran in (run_fit(path, "y ~ a"), run("predict", model, path)):
        assert (ran.status, ran.out) == (2, "")
        assert message in ran.err


def test_two_sheets_that_would_both_do(tmp_path):
    path = tmp_path / "waves.xlsx"
    with pd.ExcelWriter(path) as book:
        DATA.to_excel(book, sheet_name="2019")
        DATA[:50].to_excel(book, sheet_name="2020")
    assert "'2019', '2020'" in run_fit(path, "y ~ b").err
    assert run_fit(path, "y ~ b", "--sheet", "2020").json["n"] == 50
