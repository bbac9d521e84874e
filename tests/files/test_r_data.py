"""R's files, written here by the format that "R Internals" describes."""

import gzip
import lzma
import shutil
import struct
import subprocess

import numpy as np
import pandas as pd
import pytest
from files.builders import people
from inputs.common import assert_same, fit, run_fit

from retrodoe.errors import RODError
from retrodoe.files import read

NA, END = -(2**31), struct.pack(">i", 254)


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    if text is None:
        return ints(9, -1)
    data, flags = (text, 4) if isinstance(text, bytes) else (text.encode(), 8)  # Latin-1, UTF-8
    return ints(9 | flags << 12, len(data)) + data


def pairs(items):
    return b"".join(ints(2 | 1 << 10, 1) + string(key) + item for key, item in items.items()) + END


def vector(kind, values, **attributes):
    code, body = {
        "logical": (10, lambda: ints(*values)),
        "integer": (13, lambda: ints(*values)),
        "double": (14, lambda: struct.pack(f">{len(values)}d", *values)),
        "character": (16, lambda: b"".join(map(string, values))),
        "list": (19, lambda: b"".join(values)),
    }[kind]
    named = {
        {"kind_of": "class", "row_names": "row.names"}.get(key, key): value
        if isinstance(value, bytes)
        else vector("character", value)
        for key, value in attributes.items()
    }
    flags = code | bool(named) << 9 | ("class" in named) << 8
    return ints(flags, len(values)) + body() + (pairs(named) if named else b"")


def data_frame(count, row_names=None, **columns):
    return vector(
        "list",
        list(columns.values()),
        names=list(columns),
        kind_of=["tbl_df", "tbl", "data.frame"],
        row_names=row_names or vector("integer", [NA, -count]),
    )


def rds(value):
    return b"X\n" + ints(3, 0x40300, 0x30500, 5) + b"UTF-8" + value


def workspace(**objects):
    return b"RDX3\n" + rds(pairs(objects))


CLEAN = people()
PEOPLE = {
    "region": vector("character", list(CLEAN.region)),
    "age": vector("integer", list(CLEAN.age)),
    **{name: vector("double", list(CLEAN[name])) for name in ("hours", "pay")},
}


def test_every_kind_of_column(file):
    codes = vector("double", [1, 9, 8], names=["Low", "Refused", "Skipped"])
    table = data_frame(
        3,
        x=vector("double", [1.5, np.nan, -2], label=["Pay"]),
        n=vector("integer", [1, NA, 3]),
        ok=vector("logical", [1, NA, 0]),
        town=vector("character", ["Genève", None, "Zürich".encode("latin-1")]),
        grade=vector("integer", [2, NA, 1], levels=["lo", "hi"], kind_of=["ordered", "factor"]),
        day=vector("double", [18_292, np.nan, 0], kind_of=["Date"]),
        when=vector("double", [0.5, np.nan, 0], kind_of=["POSIXct", "POSIXt"]),
        stay=vector("double", [25, np.nan, 0], units=["hours"], kind_of=["difftime"]),
        big=vector("double", np.array([2**60 + 1, -(2**63), 0]).view(float), kind_of=["integer64"]),
        like=vector("double", [1, 8, 9], labels=codes, na_values=vector("double", [8])),
    )
    frame = read(file(gzip.compress(rds(table))))
    assert frame.iloc[0].tolist() == [
        *(1.5, 1, True, "Genève", "hi", pd.Timestamp("2020-01-31")),
        *(pd.Timestamp("1970-01-01 00:00:00.5"), pd.Timedelta(hours=25), 2**60 + 1, 1),
    ]
    assert frame.iloc[1].isna().all()
    assert frame["town"][2] == "Zürich"
    assert frame["grade"].dtype == pd.CategoricalDtype(["lo", "hi"], ordered=True)
    assert frame.attrs["labels"] == {"x": "Pay"}
    assert frame.attrs["value_labels"] == {"like": {1: "Low", 9: "Refused", 8: "Skipped"}}


def test_a_fit_leaves_out_row_names(file):
    path = file(lzma.compress(rds(data_frame(60, [f"p{at}" for at in range(60)], **PEOPLE))))
    assert_same(fit("pay ~ .", path), fit("pay ~ .", CLEAN))
    assert read(path)["rownames"][1] == "p1"
    assert run_fit(path, "pay ~ age").json["n"] == 60


def test_the_columns_pick_a_workspaces_data_frame(file):
    other = data_frame(2, z=vector("integer", [1, 2]))
    model = vector("list", [data_frame(60, **PEOPLE)], names=["model"], kind_of=["lm"])
    path = file(workspace(m=model, k=vector("double", [1]), d=data_frame(60, **PEOPLE), e=other))
    pd.testing.assert_frame_equal(read(path, columns=list(CLEAN)), CLEAN)
    assert read(path, sheet="e")["z"].tolist() == [1, 2]
    with pytest.raises(RODError, match=r"several data frames. Choose from 'd', 'e'.*--sheet d"):
        read(path)


def test_refusals(file):
    nested = rds(data_frame(2, z=vector("integer", [1, 2]), m=vector("integer", [1, 2, 3, 4])))
    assert len(read(file(nested), columns=["z"])) == 2
    for content, columns, message in [
        (nested, ["m"], "'m' holds a list, a matrix"),
        (rds(vector("double", [1, 2])), None, "no data frame"),
        (nested[:-30], None, "cut short"),
    ]:
        with pytest.raises(RODError, match=message):
            read(file(content), columns=columns)


def short_form(name, state):
    return ints(238, 2, 1) + string(name) + END + state + END


def test_sequences_periods_and_codes_of_another_type(file):
    slots = {"minute": [30, 15], "hour": [1, 0], "day": [0, 2], "month": [0, 0], "year": [0, 1]}
    slots = {name: vector("double", values) for name, values in slots.items()}
    table = data_frame(
        2,
        down=short_form("compact_intseq", vector("double", [2, 2020, -1])),
        took=vector("double", [15, 5], kind_of=["Period"], **slots),
        care=vector("double", [0, 1], labels=vector("character", ["0", "1"], names=["no", "yes"])),
        code=vector("character", ["1", "2"], labels=vector("double", [1], names=["first"])),
    )
    frame = read(file(rds(table)))
    assert frame["down"].tolist() == [2020, 2019]
    assert frame["took"].dt.total_seconds().tolist() == [5415, 367.25 * 86_400 + 905]
    assert frame.attrs["value_labels"] == {"care": {0: "no", 1: "yes"}, "code": {"1": "first"}}


def test_a_workspace_of_many_objects_of_every_kind(file):
    others = {
        "base": ints(250),
        "unbound": ints(252),
        "package": ints(248, 0, 1) + string("package:stats"),
        "raw": ints(24, 3) + b"abc",
        "weak": ints(23),
        "foreign": short_form("vroom_chr", END),
        **{f"k{at}": vector("double", [at]) for at in range(1500)},
    }
    frame = read(file(workspace(**others, d=data_frame(60, **PEOPLE))))
    pd.testing.assert_frame_equal(frame, CLEAN)


def test_a_sequence_past_the_limit_is_never_made(file):
    count = 2**31 - 1
    table = data_frame(count, n=short_form("compact_intseq", vector("double", [count, 1, 1])))
    with pytest.raises(RODError, match="unpacks from"):
        read(file(rds(table)))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_workspaces_as_r_writes_them(tmp_path):
    script = r"""
        d <- data.frame(y = c(0, 1, NA, 0), x = 4:1, t = c("a b", "", NA, "?\n"), s = 1:4 / 3)
        model <- glm(y ~ x, binomial, d)
        compiled <- compiler::cmpfun(function(a, ...) if (a) sum(...) else switch(a, b = 1))
        things <- list(as.raw(1:3), 1i, new.env(), .BaseNamespaceEnv, getClass("numeric"))
        for (version in 2:3) for (ascii in c(FALSE, TRUE, NA)) save(
            model, compiled, things, d, version = version, ascii = ascii, compress = FALSE,
            file = paste0(version, ascii, ".RData"))
    """
    (tmp_path / "make.R").write_text(script)
    subprocess.run(["Rscript", "make.R"], cwd=tmp_path, check=True, capture_output=True)
    paths = list(tmp_path.glob("*.RData"))
    assert len(paths) == 6
    for path in paths:
        frame = read(path, as_text=True)
        assert frame["x"].tolist() == [4, 3, 2, 1]
        assert frame["y"].fillna(-1).tolist() == [0, 1, -1, 0]
        assert frame["t"].fillna("-").tolist() == ["a b", "", "-", "?\n"]
        assert frame["s"].tolist() == pytest.approx(np.arange(1, 5) / 3, rel=1e-15)
